/* Lays out a hole's samples as a PNG or a TIFF does before it deflates them. */
#include "recipe.h"

#include <stdlib.h>
#include <string.h>

enum { NO_FILTER, SUB, UP, AVERAGE, PAETH, FILTERS };
enum { NO_PREDICTOR = 1, DIFFERENCES, FLOATING_POINT };
enum { TIFF_DEFLATE = 8, OLD_TIFF_DEFLATE = 32946 };

typedef struct {
    uint8_t top, down, left, across;
} Pass;

/* The first pass is the whole image, and the others are Adam7's. */
static const Pass passes[] = {{0, 1, 0, 1}, {0, 8, 0, 8}, {0, 8, 4, 8}, {4, 8, 0, 4},
                              {0, 4, 2, 4}, {2, 4, 0, 2}, {0, 2, 1, 2}, {1, 2, 0, 1}};

static uint64_t count_steps(uint64_t length, uint64_t first, uint64_t step) {
    return length > first ? pieces_of(length - first, step) : 0;
}

static uint64_t bytes_of_pixels(const NllHole *hole, uint64_t count) {
    const uint64_t bits = hole->bits ? hole->bits : 8 * hole->sample_bytes;
    return pieces_of(product_of(product_of(count, hole->channels), bits), 8);
}

/* Returns whether the coding is this name, and then so many numbers. */
static bool is_coding(const NllHole *hole, const char *name, uint64_t *numbers, size_t count) {
    size_t at = strlen(name);
    if (hole->coding_size < at || memcmp(hole->coding, name, at) != 0) {
        return false;
    }
    for (size_t i = 0; i < count; i++) {
        if (at == hole->coding_size || hole->coding[at++] != ' ') {
            return false;
        }
        const size_t start = at;
        for (numbers[i] = 0; at < hole->coding_size && at < start + 10 && hole->coding[at] >= '0' &&
                             hole->coding[at] <= '9';
             at++) {
            numbers[i] = 10 * numbers[i] + (uint64_t)(hole->coding[at] - '0');
        }
        if (at == start) {
            return false;
        }
    }
    return at == hole->coding_size;
}

Scanlines plan_scanlines(const NllHole *hole, const uint8_t *samples, NllError *error) {
    Scanlines lines = {hole, samples, .rows = hole->rows, .columns = hole->columns};
    uint64_t numbers[2 + NLL_MAX_AXES] = {0};
    bool suits = false;
    lines.is_png = is_coding(hole, "png", numbers, 1);
    if (lines.is_png) {
        lines.is_interlaced = numbers[0];
        suits = !hole->bits || (hole->channels == 1 && 8 % hole->bits == 0);
        for (size_t i = lines.is_interlaced; i < (lines.is_interlaced ? 8U : 1U); i++) {
            const Pass pass = passes[i];
            const uint64_t bytes =
                bytes_of_pixels(hole, count_steps(hole->columns, pass.left, pass.across));
            const uint64_t rows = bytes ? count_steps(hole->rows, pass.top, pass.down) : 0;
            lines.size = sum_of(lines.size, product_of(rows, bytes + 1));
        }
    } else if (is_coding(hole, "tiff", numbers, 4)) {
        lines.predictor = numbers[1];
        lines.rows = max_of(lines.rows, numbers[2]);
        lines.columns = max_of(lines.columns, numbers[3]);
        lines.size = product_of(lines.rows, bytes_of_pixels(hole, lines.columns));
        suits = (numbers[0] == TIFF_DEFLATE || numbers[0] == OLD_TIFF_DEFLATE) &&
                lines.predictor >= NO_PREDICTOR &&
                lines.predictor <= (hole->bits ? NO_PREDICTOR : FLOATING_POINT);
    } else if (is_coding(hole, "hdf5", numbers, 2 + hole->axis_count)) {
        suits = plan_chunk(&lines, numbers);
    }
    if (!suits) {
        set_error(error, NLL_ERROR_DAMAGED, "a hole's coding has no recipe");
    }
    if (!lines.is_chunk) {
        lines.pixel_bytes = bytes_of_pixels(hole, 1);
        lines.row_bytes = bytes_of_pixels(hole, lines.columns) + lines.is_png;
    }
    return lines;
}

/* Returns where a sample has its byte of this rank, from the most significant. */
static size_t place_of_byte(const NllHole *hole, size_t rank) {
    return hole->big_endian ? rank : hole->sample_bytes - 1 - rank;
}

static void subtract_left_samples(const NllHole *hole, uint8_t *row, size_t size) {
    const size_t width = hole->sample_bytes, pixel = (size_t)hole->channels * width;
    for (size_t at = size; at > pixel;) {
        at -= width;
        for (size_t rank = width, borrow = 0; rank--;) {
            uint8_t *byte = row + at + place_of_byte(hole, rank);
            const size_t taken = *(byte - pixel) + borrow;
            borrow = *byte < taken;
            *byte = (uint8_t)(*byte - taken);
        }
    }
}

static void lay_out_tiff(const Scanlines *lines, uint8_t *out) {
    const NllHole *hole = lines->hole;
    const size_t given = (size_t)bytes_of_pixels(hole, hole->columns);
    const size_t size = (size_t)lines->row_bytes, width = hole->sample_bytes;
    for (size_t y = 0; y < hole->rows; y++) {
        const uint8_t *samples = lines->samples + y * given;
        uint8_t *row = out + y * size;
        if (lines->predictor != FLOATING_POINT) {
            memcpy(row, samples, given);
            subtract_left_samples(hole, row, lines->predictor == DIFFERENCES ? size : 0);
            continue;
        }
        for (size_t rank = 0; rank < width; rank++) {
            for (size_t i = 0; i < given / width; i++) {
                row[rank * (size / width) + i] = samples[i * width + place_of_byte(hole, rank)];
            }
        }
        for (size_t i = size; i-- > hole->channels;) {
            row[i] = (uint8_t)(row[i] - row[i - hole->channels]);
        }
    }
}

/* Writes one row of a pass, with big-endian samples. `row` must hold zeros. */
static void gather_row(const Scanlines *lines, Pass pass, size_t y, uint8_t *row) {
    const NllHole *hole = lines->hole;
    const uint8_t *samples = lines->samples + y * ((size_t)lines->row_bytes - 1);
    const size_t bits = hole->bits, pixel = (size_t)lines->pixel_bytes, width = hole->sample_bytes;
    for (size_t x = pass.left, i = 0; x < hole->columns; x += pass.across, i++) {
        if (bits) {
            const uint32_t value =
                (uint32_t)samples[x * bits / 8] >> (8 - bits - x * bits % 8) & ((1U << bits) - 1);
            row[i * bits / 8] |= (uint8_t)(value << (8 - bits - i * bits % 8));
        }
        for (size_t at = 0; !bits && at < pixel; at += width) {
            for (size_t rank = 0; rank < width; rank++) {
                row[i * pixel + at + rank] = samples[x * pixel + at + place_of_byte(hole, rank)];
            }
        }
    }
}

static inline int filter_guess(uint32_t filter, int left, int above, int corner) {
    if (filter != PAETH) {
        return filter == SUB       ? left
               : filter == UP      ? above
               : filter == AVERAGE ? (left + above) / 2
                                   : 0;
    }
    const int to_left = abs(above - corner), to_above = abs(left - corner);
    const int to_corner = abs(left + above - 2 * corner);
    return to_left <= to_above && to_left <= to_corner ? left
           : to_above <= to_corner                     ? above
                                                       : corner;
}

/* Both rows have a pixel of zeros before them. Returns the sum of the signed bytes' sizes. */
static uint64_t filter_row(uint32_t filter, const uint8_t *row, const uint8_t *above, size_t pixel,
                           size_t size, uint8_t *out) {
    uint64_t sum = 0;
    for (size_t i = 0; i < size; i++) {
        out[i] =
            (uint8_t)(row[pixel + i] - filter_guess(filter, row[i], above[pixel + i], above[i]));
        sum += out[i] < 128 ? out[i] : 256U - out[i];
    }
    return sum;
}

/* Returns the filter that libpng's rule of thumb takes. `out` is only room to work in. */
static uint32_t likeliest_filter(const uint8_t *row, const uint8_t *above, size_t pixel,
                                 size_t size, uint8_t *out) {
    uint32_t best = NO_FILTER;
    uint64_t least = UINT64_MAX;
    for (uint32_t filter = NO_FILTER; filter < FILTERS; filter++) {
        const uint64_t sum = filter_row(filter, row, above, pixel, size, out);
        best = sum < least ? filter : best;
        least = min_of(least, sum);
    }
    return best;
}

static void code_png(NllRecipe *recipe, const Scanlines *lines, const uint8_t *actual,
                     uint8_t *out) {
    const NllHole *hole = lines->hole;
    Images *images = &recipe->images;
    const size_t pixel = (size_t)lines->pixel_bytes, room = pixel + (size_t)lines->row_bytes;
    Arena arena = {0};
    uint8_t *above = allocate(&arena, room, 1, recipe->error);
    uint8_t *row = allocate(&arena, room, 1, recipe->error);
    uint32_t filter = NO_FILTER;
    size_t at = 0;
    for (size_t i = lines->is_interlaced; row && i < (lines->is_interlaced ? 8U : 1U); i++) {
        const Pass pass = passes[i];
        const size_t size =
            (size_t)bytes_of_pixels(hole, count_steps(hole->columns, pass.left, pass.across));
        memset(row, 0, room);
        for (size_t y = pass.top; size && y < hole->rows; y += pass.down, at += 1 + size) {
            memcpy(above, row, room);
            memset(row, 0, room);
            gather_row(lines, pass, y, row + pixel);
            const uint32_t guess = likeliest_filter(row, above, pixel, size, out + at + 1);
            const uint32_t given = actual ? actual[at] % FILTERS : 0;
            const bool is_other = code_flag(
                coder_of(recipe), &images->is_other_filter[guess == filter], given != guess);
            filter = is_other
                         ? code_tree(coder_of(recipe), images->filters[filter], 3, given) % FILTERS
                         : guess;
            out[at] = (uint8_t)filter;
            filter_row(filter, row, above, pixel, size, out + at + 1);
        }
    }
    arena_free(arena);
}

void code_scanlines(NllRecipe *recipe, const Scanlines *lines, const uint8_t *actual,
                    uint8_t *out) {
    if (lines->is_png) {
        code_png(recipe, lines, actual, out);
    } else if (lines->is_chunk) {
        lay_out_chunk(lines, out);
    } else {
        lay_out_tiff(lines, out);
    }
}
