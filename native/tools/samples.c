/* Writes pages as .npy or netpbm, a few tiles at a time. */
#include "tools.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

enum { SLAB_BYTES = 8 << 20 };

/* A page's metadata says this of its samples. See docs/reference/files.md. */
typedef struct {
    uint32_t maximum; /* It is 0 if the samples may take their type's whole range. */
    bool is_inverted, has_other_colours;
} Meaning;

static bool is_text(const void *bytes, size_t size, const char *text) {
    return size == strlen(text) && memcmp(bytes, text, size) == 0;
}

static bool note_meaning(void *meanings, uint64_t page, const char *name, size_t name_size,
                         const void *value, size_t size) {
    Meaning *meaning = (Meaning *)meanings + page;
    char digits[6] = "";
    if (is_text(name, name_size, "maximum") && size < sizeof digits) {
        meaning->maximum = (uint32_t)strtoul(memcpy(digits, value, size), NULL, 10);
    } else if (is_text(name, name_size, "colour")) {
        meaning->is_inverted = is_text(value, size, "min-is-white");
        meaning->has_other_colours = !meaning->is_inverted && !is_text(value, size, "bands");
    }
    return true;
}

static void *stop_if_null(void *memory) {
    if (!memory) {
        stop("out of memory");
    }
    return memory;
}

static void write_text(const char *text) { write_output(NULL, text, strlen(text)); }

static void write_npy_header(const Selection *selection) {
    const NllPage *page = nll_page(selection->file, selection->first);
    char text[512];
    int used = snprintf(text, sizeof text,
                        "{'descr': '%c%c%" PRIu32 "', 'fortran_order': False, 'shape': (",
                        page->sample_bytes == 1 ? '|'
                        : page->big_endian      ? '>'
                                                : '<',
                        *nll_type_name(page->type), page->sample_bytes);
    for (int axis = selection->count > 1 ? -1 : 0; axis < (int)page->axis_count; axis++) {
        used += snprintf(text + used, sizeof text - (size_t)used, "%" PRIu64 ", ",
                         axis < 0 ? selection->count : page->shape[axis]);
    }
    /* The samples start on a multiple of 64 bytes. */
    const int spaces = 63 - (10 + used + 3) % 64;
    used += snprintf(text + used, sizeof text - (size_t)used, "),}%*s\n", spaces, "");
    const uint8_t start[] = {0x93, 'N', 'U', 'M',           'P',
                             'Y',  1,   0,   (uint8_t)used, (uint8_t)(used >> 8)};
    write_output(NULL, start, sizeof start);
    write_text(text);
}

/* netpbm holds a page as one such image for each slice. */
typedef struct {
    uint64_t height, width, channels;
    uint32_t maximum;
} Picture;

static Picture picture_of(const Selection *selection, const NllPage *page, Meaning meaning,
                          Format format) {
    const char *plane = strstr(page->axes, "YX");
    if (page->type != NLL_BOOL && page->type != NLL_UINT8 && page->type != NLL_UINT16) {
        stop("%s: netpbm cannot hold %s; write .npy", selection->name, nll_type_name(page->type));
    }
    if (!plane || (plane[2] && strcmp(plane, "YXC") != 0)) {
        stop("%s: netpbm cannot hold the axes %s; write .npy", selection->name, page->axes);
    }
    const uint64_t *shape = page->shape + (plane - page->axes);
    const uint32_t top = page->type == NLL_BOOL ? 1 : page->type == NLL_UINT8 ? 255 : 65535;
    const Picture picture = {shape[0], shape[1], plane[2] ? shape[2] : 1,
                             meaning.maximum && meaning.maximum < top ? meaning.maximum : top};
    if (meaning.has_other_colours) {
        stop("%s: its colours are neither grey nor RGB; write .npy", selection->name);
    }
    if (format == PNM && picture.channels != 1 && picture.channels != 3) {
        stop("%s: PGM and PPM cannot hold %" PRIu64 " channels; write .pam or .npy",
             selection->name, picture.channels);
    }
    return picture;
}

static void write_netpbm_header(const Picture *picture, Format format, bool is_bitmap) {
    static const char *const kinds[] = {"GRAYSCALE", "GRAYSCALE_ALPHA", "RGB", "RGB_ALPHA"};
    char text[256];
    if (format == PAM) {
        (void)snprintf(text, sizeof text,
                       "P7\nWIDTH %" PRIu64 "\nHEIGHT %" PRIu64 "\nDEPTH %" PRIu64
                       "\nMAXVAL %" PRIu32 "\nTUPLTYPE %s\nENDHDR\n",
                       picture->width, picture->height, picture->channels, picture->maximum,
                       picture->channels <= 4 ? kinds[picture->channels - 1] : "BANDS");
    } else if (is_bitmap) {
        (void)snprintf(text, sizeof text, "P4\n%" PRIu64 " %" PRIu64 "\n", picture->width,
                       picture->height);
    } else {
        (void)snprintf(text, sizeof text, "P%d\n%" PRIu64 " %" PRIu64 "\n%" PRIu32 "\n",
                       picture->channels == 1 ? 5 : 6, picture->width, picture->height,
                       picture->maximum);
    }
    write_text(text);
}

/* Coding may move a sample past its page's maximum. Bringing it back moves it towards its original,
 * which was in range and was not no-data. */
static void hold_to_maximum(const NllPage *page, uint32_t maximum, uint8_t *samples, size_t size) {
    const size_t width = page->sample_bytes;
    uint32_t nodata = page->has_nodata ? 0 : UINT32_MAX;
    memcpy(&nodata, page->nodata, page->has_nodata ? width : 0);
    const uint32_t ceiling = maximum - (nodata == maximum);
    for (size_t at = 0; at < size; at += width) {
        const uint32_t sample =
            width == 1 ? samples[at] : samples[at] | (uint32_t)samples[at + 1] << 8;
        if (sample > maximum && sample != nodata) {
            memcpy(samples + at, &ceiling, width);
        }
    }
}

static void write_npy_samples(const NllPage *page, uint8_t *samples, size_t size) {
    const size_t width = page->sample_bytes;
    for (uint8_t *at = samples; page->big_endian && at < samples + size; at += width) {
        for (size_t i = 0; i < width / 2; i++) {
            const uint8_t low = at[i];
            at[i] = at[width - 1 - i];
            at[width - 1 - i] = low;
        }
    }
    write_output(NULL, samples, size);
}

/* Converts a row in place, and writes it. */
static void write_netpbm_row(const NllPage *page, const Picture *picture, bool is_inverted,
                             bool is_bitmap, uint8_t *row) {
    const size_t count = (size_t)(picture->width * picture->channels);
    size_t used = picture->maximum == 255 && page->sample_bytes == 1 && !is_inverted ? count : 0;
    for (size_t i = used; i < count; i++) {
        uint32_t sample =
            page->sample_bytes == 1 ? row[i] : row[2 * i] | (uint32_t)row[2 * i + 1] << 8;
        sample = sample < picture->maximum ? sample : picture->maximum;
        sample = is_inverted && i % picture->channels == 0 ? picture->maximum - sample : sample;
        if (is_bitmap) {
            used = i / 8 + 1;
            row[i / 8] = (uint8_t)((i % 8 ? row[i / 8] : 0) | !sample << (7 - i % 8));
            continue;
        }
        if (picture->maximum > 255) {
            row[used++] = (uint8_t)(sample >> 8);
        }
        row[used++] = (uint8_t)sample;
    }
    write_output(NULL, row, used);
}

/* Returns the next run of whole tiles along the first axis. */
static NllRegion slab_from(const Selection *selection, uint64_t number, uint64_t start) {
    const NllPage *page = nll_page(selection->file, number);
    const uint64_t last = start + SLAB_BYTES / (page->bytes / page->shape[0]);
    NllRegion slab = {{last < page->shape[0] ? last : page->shape[0] - 1}, {0}}, tile;
    nll_tile_at(selection->file, number, slab.start, &tile, NULL);
    memcpy(slab.shape, page->shape, sizeof slab.shape);
    slab.start[0] = start;
    slab.shape[0] = tile.start[0] + tile.shape[0] - start;
    return slab;
}

static void write_page(const Selection *selection, uint64_t number, Meaning meaning,
                       Format format) {
    const NllPage *page = nll_page(selection->file, number);
    const Picture picture =
        format == NPY ? (Picture){0} : picture_of(selection, page, meaning, format);
    const bool is_bitmap = format == PNM && page->type == NLL_BOOL && picture.channels == 1;
    const size_t row_bytes = (size_t)(picture.width * picture.channels) * page->sample_bytes;
    for (uint64_t start = 0, row = 0; start < page->shape[0];) {
        const NllRegion slab = slab_from(selection, number, start);
        const uint64_t size = page->bytes / page->shape[0] * slab.shape[0];
        uint8_t *samples = stop_if_null(size <= PTRDIFF_MAX ? malloc((size_t)size) : NULL);
        NllError error;
        if (nll_decode_page(selection->file, number, &slab, samples, (size_t)size, &error)) {
            stop("%s: %s", selection->name, error.message);
        }
        if (meaning.maximum && (page->type == NLL_UINT8 || page->type == NLL_UINT16)) {
            hold_to_maximum(page, meaning.maximum, samples, (size_t)size);
        }
        if (format == NPY) {
            write_npy_samples(page, samples, (size_t)size);
        }
        for (size_t at = 0; format != NPY && at < size; at += row_bytes) {
            if (row++ % picture.height == 0) {
                write_netpbm_header(&picture, format, is_bitmap);
            }
            write_netpbm_row(page, &picture, meaning.is_inverted, is_bitmap, samples + at);
        }
        free(samples);
        start += slab.shape[0];
    }
}

static bool are_alike(const NllPage *a, const NllPage *b) {
    return a->type == b->type && a->big_endian == b->big_endian && a->axis_count == b->axis_count &&
           memcmp(a->shape, b->shape, a->axis_count * sizeof *a->shape) == 0;
}

void write_samples(const Selection *selection, Format format) {
    NllFile *file = selection->file;
    const uint64_t first = selection->first, end = first + selection->count;
    Meaning *meanings = stop_if_null(calloc((size_t)nll_info(file)->pages, sizeof *meanings));
    NllError error;
    if (nll_metadata(file, note_meaning, meanings, &error)) {
        stop("%s: %s", selection->name, error.message);
    }
    if (format == NPY) {
        for (uint64_t page = first; page < end; page++) {
            if (!are_alike(nll_page(file, first), nll_page(file, page))) {
                stop("%s: its pages differ in shape or type; choose one with --page",
                     selection->name);
            }
        }
        write_npy_header(selection);
    }
    for (uint64_t page = first; page < end; page++) {
        write_page(selection, page, meanings[page], format);
    }
    free(meanings);
}
