#include "bands.h"

#include <stdlib.h>
#include <string.h>

enum { MIRROR = 4 };

static size_t padded_size(const Level *level) {
    return (size_t)(level->rows + 2 * BORDER) * (size_t)level->stride + LANES;
}

/* Hands out the next array of a level from one block of zeros, or with no block only counts it. */
static int16_t *take_padded(const Level *level, int16_t *block, size_t *used) {
    const size_t start = *used;
    *used += padded_size(level);
    return block ? block + start + BORDER * level->stride + BORDER : NULL;
}

static void clear_band(const Level *level, Band *band) {
    int16_t *const arrays[] = {band->values, band->sizes, band->around};
    for (int32_t i = 0; band->is_used && i < 3; i++)
        memset(arrays[i], 0, (size_t)level->rows * (size_t)level->stride * sizeof(int16_t));
    band->is_used = false;
}

/* Gives each coarser value the mean of the 3 by 3 finer values around it, rounded up. */
static void shrink_cover(const Bands *bands, int32_t number, const int16_t *finer, int32_t stride) {
    const Level *level = &bands->levels[number];
    const int32_t rows = bands->pyramid->rows[number], columns = bands->pyramid->columns[number];
    const int32_t row_step = 1 + (level->rows < rows), column_step = 1 + (level->columns < columns);
    int32_t *restrict sums = bands->mirror + 1;
    for (int32_t y = 0; y < level->rows; y++) {
        const int16_t *above = finer + mirrored(y * row_step - 1, rows) * stride;
        const int16_t *own = finer + y * row_step * stride;
        const int16_t *below = finer + mirrored(y * row_step + 1, rows) * stride;
        for (int32_t x = 0; x < columns; x++)
            sums[x] = above[x] + own[x] + below[x];
        sums[-1] = sums[mirrored(-1, columns)];
        sums[columns] = sums[mirrored(columns, columns)];
        int16_t *restrict out = level->cover + y * level->stride;
        for (int32_t x = 0, at = 0; x < level->columns; x++, at += column_step)
            out[x] = (int16_t)((uint32_t)(8 + sums[at - 1] + sums[at] + sums[at + 1]) / 9);
    }
}

/* With `missing`, `finer` has a zero for each sample of a layer. */
static void make_covers(Bands *bands, const uint8_t *missing, int16_t *finer) {
    const Pyramid *pyramid = bands->pyramid;
    const size_t area = pyramid->area;
    for (size_t layer = 0; missing && layer < (size_t)pyramid->layers; layer++)
        for (size_t i = 0; i < area; i++)
            finer[i] = (int16_t)(finer[i] | (missing[layer * area + i] ? 0 : FULL_COVER));
    for (int32_t number = 0, stride = pyramid->columns[0]; number < bands->count; number++) {
        Level *level = &bands->levels[number];
        if (missing)
            shrink_cover(bands, number, finer, stride);
        for (int32_t i = 0; !missing && i < level->rows * level->stride; i++)
            level->cover[i] = FULL_COVER;
        finer = level->cover;
        stride = level->stride;
    }
}

/* Returns how many values the arrays of all the levels take. */
static size_t lay_out_levels(Bands *bands, int16_t *block) {
    const Pyramid *pyramid = bands->pyramid;
    size_t used = 0;
    for (int32_t number = 0; number < bands->count; number++) {
        Level *level = &bands->levels[number];
        level->rows = pyramid->rows[lesser(number + 1, pyramid->levels)];
        level->columns = pyramid->columns[lesser(number + 1, pyramid->levels)];
        level->stride = level->columns + 2 * BORDER;
        int16_t *zeros = take_padded(level, block, &used);
        level->blank = (Band){zeros, zeros, zeros, false};
        for (int32_t ago = 0; ago < KEPT_LAYERS; ago++)
            for (int32_t side = 0; side < SIDES; side++) {
                Band *band = &level->bands[ago][side];
                *band = level->blank;
                if (ago < pyramid->layers && (side != LOW_BOTH || number == bands->count - 1)) {
                    band->values = take_padded(level, block, &used);
                    band->sizes = take_padded(level, block, &used);
                    band->around = take_padded(level, block, &used);
                }
            }
        for (int32_t guide = 0; guide < GUIDES; guide++)
            level->guides[guide] = take_padded(level, block, &used);
        level->cover = take_padded(level, block, &used);
    }
    return used;
}

void make_bands(Bands *bands, const Pyramid *pyramid, const uint8_t *missing, Arena *arena) {
    *bands = (Bands){.pyramid = pyramid, .count = greater(pyramid->levels, 1)};
    /* glibc keeps one large block for the next box, whereas it gives a hundred small ones back to
     * the system. Faulting those in again can take as long as decoding does. */
    const size_t count = lay_out_levels(bands, NULL);
    int16_t *block = arena_take(arena, count + (missing ? pyramid->area : 0), sizeof *block);
    lay_out_levels(bands, block);
    const size_t width = (size_t)bands->levels[0].columns + 2 * MIRROR;
    const size_t height = (size_t)bands->levels[0].rows + 2 * MIRROR;
    bands->mirror = arena_reserve(arena, width * height, sizeof(int32_t));
    if (!arena->failed)
        make_covers(bands, missing, block + count);
}

void clear_bands(Bands *bands) {
    for (Level *level = bands->levels; level < bands->levels + bands->count; level++)
        for (int32_t ago = 0; ago < KEPT_LAYERS; ago++)
            for (int32_t side = 0; side < SIDES; side++)
                clear_band(level, &level->bands[ago][side]);
}

void start_layer(Bands *bands) {
    const int32_t oldest = lesser(bands->pyramid->layers, KEPT_LAYERS) - 1;
    for (Level *level = bands->levels; level < bands->levels + bands->count; level++)
        for (int32_t side = 0; side < SIDES; side++) {
            Band reused = level->bands[oldest][side];
            clear_band(level, &reused);
            for (int32_t ago = oldest; ago; ago--)
                level->bands[ago][side] = level->bands[ago - 1][side];
            level->bands[0][side] = reused;
        }
}

/* The low samples are the even ones of an axis of `length`, unless that was too short to split. */
static int32_t mirrored_low(int32_t index, int32_t count, int32_t length) {
    return count < length ? mirrored(2 * index, length) / 2 : mirrored(index, length);
}

static int16_t guide_of(int32_t difference) {
    return (int16_t)held_within((difference + 32) >> 6, MOST_TAP);
}

static void make_guides_plainly(Bands *bands, int32_t number, const int32_t *plane) {
    const Pyramid *pyramid = bands->pyramid;
    const Level *level = &bands->levels[number];
    const int32_t rows = level->rows, columns = level->columns, down = columns + 2 * MIRROR;
    int32_t *const low = bands->mirror + MIRROR * down + MIRROR;
    for (int32_t y = -MIRROR; y < rows + MIRROR; y++) {
        const int32_t *from =
            plane + mirrored_low(y, rows, pyramid->rows[number]) * pyramid->columns[0];
        int32_t *restrict to = low + y * down;
        /* The limit keeps the differences below within 32 bits. */
        for (int32_t x = 0; x < columns; x++)
            to[x] = held_within(from[x], 1 << 26);
        for (int32_t i = 0; i < MIRROR; i++) {
            to[-1 - i] = to[mirrored_low(-1 - i, columns, pyramid->columns[number])];
            to[columns + i] = to[mirrored_low(columns + i, columns, pyramid->columns[number])];
        }
    }
    for (int32_t y = -1; y < rows + 2; y++) {
        const int32_t *a = low + (y - 2) * down, *b = a + down, *c = b + down;
        const int32_t *d = c + down, *e = d + down;
        int16_t *out = level->guides[BEND_X] + y * level->stride;
        for (int32_t x = -1; x < columns + 2; x++)
            out[x] = guide_of(c[x - 2] + c[x + 2] - 4 * (c[x - 1] + c[x + 1]) + 6 * c[x]);
        out = level->guides[BEND_Y] + y * level->stride;
        for (int32_t x = -1; x < columns + 2; x++)
            out[x] = guide_of(a[x] + e[x] - 4 * (b[x] + d[x]) + 6 * c[x]);
        out = level->guides[BEND_BOTH] + y * level->stride;
        for (int32_t x = -1; x < columns + 2; x++)
            out[x] = guide_of(b[x - 1] + b[x + 1] + d[x - 1] + d[x + 1] -
                              2 * (b[x] + d[x] + c[x - 1] + c[x + 1]) + 4 * c[x]);
        out = level->guides[SLOPE] + y * level->stride;
        for (int32_t x = -1; x < columns + 2; x++)
            out[x] = guide_of(abs(d[x + 1] - c[x]) + abs(d[x] - c[x + 1]));
    }
}

CLONED(make_guides, bands->pyramid->uses_avx2, (Bands * bands, int32_t level, const int32_t *plane),
       (bands, level, plane))

void finish_band(Bands *bands, int32_t number, Side side) {
    Level *level = &bands->levels[number];
    Band *band = &level->bands[0][side];
    band->is_used = true;
    for (int32_t y = 0; y < level->rows; y++) {
        const int16_t *b = band->sizes + y * level->stride;
        const int16_t *a = b - level->stride, *c = b + level->stride;
        int16_t *restrict out = band->around + y * level->stride;
        for (int32_t x = 0; x < level->columns; x++)
            out[x] = (int16_t)(a[x - 1] + a[x] + a[x + 1] + b[x - 1] + b[x] + b[x + 1] + c[x - 1] +
                               c[x] + c[x + 1]);
    }
}
