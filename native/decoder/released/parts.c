/* Reads the parts of a tile of format 2. See docs/spec/volumes.md, "Layers" and "A part". */
#include "decoder/tiles.h"
#include "format/bits.h"
#include "format/unpack.h"

enum { BYTES, PLANES, CODES };
enum { MAX_COMMON = 254, MAX_LISTED = 256, MAX_LOW_BITS = 48 };

/* Reads a value map and the record that follows it. */
static uint16_t *read_levels(Bytes bytes, Levels levels, uint32_t top, const Job *job) {
    const ValueMap map = read_value_map(&bytes, levels.channels);
    levels.top = top;
    levels.maps = &map;
    levels.map_count = 1;
    return read_record(bytes, &levels, job);
}

static uint8_t *read_classes(Bytes *part, const Levels *levels, const Job *job) {
    const size_t count = count_of(levels);
    const size_t listed = take_count(part, 0, MAX_LISTED, "the number of listed samples");
    uint8_t *classes = allocate(job->scratch, count, 1, part->error);
    const uint16_t *coded = listed ? NULL : read_levels(take_sized(part), *levels, 255, job);
    for (size_t i = 0; classes && coded && i < count; i++) {
        classes[i] = (uint8_t)coded[i];
    }
    for (uint64_t i = 0, at = 0; classes && i < listed; i++, at++) {
        at += take_varint(part);
        if (at >= count) {
            set_error(part->error, NLL_ERROR_DAMAGED, "a listed sample is outside its part");
            break;
        }
        classes[at] = (uint8_t)take_fixed(part, 1);
    }
    return has_no_error(part) ? classes : NULL;
}

/* Writes the samples that have a class, and returns how many have none. */
static size_t place_classes(Bytes common, Bytes rare, const uint8_t *classes, size_t count,
                            size_t width, const Job *job, uint8_t *samples) {
    const size_t last = common.left / width + 1;
    size_t rare_count = 0, coded = 0;
    for (size_t i = 0; i < count; i++) {
        rare_count += classes[i] == last;
        coded += !classes[i];
        if (classes[i] > last) {
            return DAMAGED(rare.error, "a class is out of range");
        }
    }
    const uint8_t *next =
        rare.left || rare_count ? unpack_planes(rare, rare_count, width, job) : NULL;
    for (size_t i = 0; i < count && has_no_error(&rare); i++) {
        if (next && classes[i] == last) {
            copy_sample(samples + i * width, next, width);
            next += width;
        } else if (classes[i]) {
            put_sample(samples, i, width, get_sample(common.at, classes[i] - 1U, width));
        }
    }
    return coded;
}

static uint64_t sample_of(const CodeMap *map, uint64_t code, uint64_t correction, NllError *error) {
    return bits_from_rank(map->type, corrected(rank_at(map, code, error), correction));
}

/* Without low bits there are few codes, so each one's sample is worked out once. */
static void place_short_codes(const CodeMap *map, Bytes extra, const uint16_t *codes,
                              const Levels *levels, const Job *job, uint8_t *samples) {
    const size_t count = count_of(levels), width = width_of(map->type);
    const uint8_t *missing = levels->missing;
    size_t end = 0, distinct = 0;
    for (size_t i = 0; i < count; i++) {
        end = (size_t)max_of(end, codes[i] + 1U);
    }
    uint64_t *table = allocate(job->scratch, end, sizeof *table, extra.error);
    for (size_t i = 0; table && i < count; i++) {
        if (!missing || !missing[i]) {
            distinct += !table[codes[i]];
            table[codes[i]] = 1;
        }
    }
    const uint8_t *corrections = extra.left ? unpack_planes(extra, distinct, width, job) : NULL;
    for (size_t code = 0, used = 0; table && code < end; code++) {
        if (table[code]) {
            const uint64_t correction = corrections ? get_sample(corrections, used++, width) : 0;
            table[code] = sample_of(map, code, correction, extra.error);
        }
    }
    for (size_t i = 0; table && i < count; i++) {
        if (!missing || !missing[i]) {
            put_sample(samples, i, width, table[codes[i]]);
        }
    }
}

static void read_coded(Bytes part, const NllPage *page, const Levels *levels, size_t coded,
                       const Job *job, uint8_t *samples) {
    const CodeMap map = read_code_map(&part, page, job);
    const uint64_t bits = take_within(&part, 0, MAX_LOW_BITS, "the number of low bits");
    const Bytes extra = take_sized(&part);
    const uint16_t *high = read_levels(part, *levels, UINT16_MAX, job);
    if (high && !bits) {
        place_short_codes(&map, extra, high, levels, job, samples);
    } else if (high) {
        const size_t width = width_for(bits);
        const uint8_t *lows = unpack_planes(extra, coded, width, job);
        for (size_t i = 0, used = 0; lows && used < coded; i++) {
            if (!levels->missing || !levels->missing[i]) {
                const uint64_t low = get_sample(lows, used++, width);
                const uint64_t code = (uint64_t)high[i] << bits | low;
                put_sample(samples, i, page->sample_bytes, sample_of(&map, code, 0, part.error));
            }
        }
    }
}

static void read_classes_and_codes(Bytes part, const NllPage *page, Levels levels, const Job *job,
                                   uint8_t *samples) {
    const size_t width = page->sample_bytes;
    const size_t common_count = take_count(&part, 0, MAX_COMMON, "the number of common values");
    const Bytes common = take_bytes(&part, common_count * width);
    const Bytes rare = take_sized(&part);
    size_t coded = count_of(&levels);
    if (common.left || rare.left) {
        levels.missing = read_classes(&part, &levels, job);
        coded = levels.missing
                    ? place_classes(common, rare, levels.missing, coded, width, job, samples)
                    : 0;
    }
    if (coded && has_no_error(&part)) {
        read_coded(part, page, &levels, coded, job, samples);
    } else {
        check_finished(&part, "the classes");
    }
}

/* Reads the part that holds these `channels` of the tile into their places. */
static void read_part(Bytes part, const NllPage *page, const uint64_t *shape, Levels levels,
                      const uint16_t *channels, Job job, uint8_t *tile) {
    Arena scratch = {0};
    job.scratch = &scratch;
    const size_t count = count_of(&levels), width = page->sample_bytes;
    const uint64_t method = take_fixed(&part, 1);
    uint8_t *samples = method == PLANES ? unpack_planes(part, count, width, &job)
                                        : allocate(&scratch, count, width, part.error);
    if (samples && method == BYTES) {
        unpack_with(job.call->context, NLL_ZSTANDARD, part, samples, count * width);
    } else if (samples && method == CODES) {
        read_classes_and_codes(part, page, levels, &job, samples);
    } else if (method > CODES) {
        set_error(part.error, NLL_ERROR_DAMAGED, "a part's method is unknown");
    }

    /* Folding keeps the order of the pixels, so it shows only in the size of a layer. */
    const size_t pixel = method == CODES ? width * levels.channels : width;
    const size_t layer = method == CODES ? width : width * levels.height * levels.width;
    const Strides to = row_major(shape, page->axis_count, width);
    Strides from = {{0}};
    uint64_t box[NLL_MAX_AXES];
    size_t slice = layer * levels.slice_channels, channel = 0;
    for (uint32_t axis = page->axis_count; axis-- > 0;) {
        const char letter = page->axes[axis];
        box[axis] = letter == 'C' ? 1 : shape[axis];
        if (letter == 'C') {
            channel = (size_t)to.of[axis];
        } else if (letter == 'X' || letter == 'Y') {
            from.of[axis] = (ptrdiff_t)(letter == 'X' ? pixel : pixel * levels.width);
        } else {
            from.of[axis] = (ptrdiff_t)slice;
            slice *= (size_t)shape[axis];
        }
    }
    for (size_t i = 0; samples && has_no_error(&part) && i < levels.slice_channels; i++) {
        copy_box(tile + channels[i] * channel, &to, samples + i * layer, &from, box,
                 page->axis_count, width);
    }
    arena_free(scratch);
}

bool read_parts_of_format_2(Bytes record, const Grid *grid, const NllRegion *place, const Job *job,
                            uint8_t *samples) {
    const Layers tile = layers_of(grid->page.axes, place->shape);
    for (Parts parts = parts_of(grid, place); has_no_error(&record) && next_part(&parts);) {
        const Levels levels = {.height = (size_t)tile.rows,
                               .width = (size_t)tile.columns,
                               .channels = parts.box.layers,
                               .slice_channels = parts.box.channels};
        read_part(parts.left ? take_sized(&record) : record, &grid->page, place->shape, levels,
                  parts.channels, *job, samples);
    }
    return has_no_error(&record);
}
