/* This is the CDF 9/7 wavelet, by lifting. */
#include "transform.h"

#include <string.h>

enum { LIFTS = 4, LIFT_BITS = 14 };

/* Each step adds to a sample the sum of its two neighbours times one of these Q14 weights. Odd
 * samples go first. */
static const int32_t LIFT_WEIGHTS[LIFTS] = {-25987, -868, 14466, 7266};
/* These are 1.1496 to the powers from -2 to 2, in Q14. */
static const int32_t GAINS[5] = {12397, 14252, 16384, 18835, 21653};

Pyramid pyramid_of(int32_t layers, int32_t rows, int32_t columns, bool uses_avx2, Arena *arena) {
    Pyramid pyramid = {
        layers, 0, {rows}, {columns}, (size_t)rows * (size_t)columns, .uses_avx2 = uses_avx2};
    pyramid.spare_row = arena_reserve(arena, (size_t)columns, sizeof(int32_t));
    pyramid.is_merged = arena_reserve(arena, (size_t)rows, sizeof(bool));
    while (pyramid.levels < MOST_LEVELS && (rows > 2 || columns > 2)) {
        pyramid.levels++;
        pyramid.rows[pyramid.levels] = rows = rows > 2 ? (rows + 1) / 2 : rows;
        pyramid.columns[pyramid.levels] = columns = columns > 2 ? (columns + 1) / 2 : columns;
    }
    return pyramid;
}

/* Returns the rounded product with a Q14 `weight`, taken in two parts so that it needs only 32
 * bits. */
static uint32_t weighted(int32_t value, int32_t weight) {
    const int32_t low = (value & ((1 << LIFT_BITS) - 1)) * weight + (1 << (LIFT_BITS - 1));
    return (uint32_t)(value >> LIFT_BITS) * (uint32_t)weight + (uint32_t)(low >> LIFT_BITS);
}

static void lift(int32_t *restrict line, const int32_t *before, const int32_t *after, int32_t count,
                 int32_t step, bool inverse) {
    const int32_t weight = inverse ? -LIFT_WEIGHTS[step] : LIFT_WEIGHTS[step];
    for (int32_t i = 0; i < count; i++)
        line[i] = wrapped_sum(line[i], (int32_t)weighted(wrapped_sum(before[i], after[i]), weight));
}

/* `even` and `odd` hold the two halves of one row. */
static void lift_row(int32_t *even, int32_t *odd, int32_t length, bool inverse) {
    const int32_t evens = (length + 1) / 2, odds = length / 2;
    for (int32_t turn = 0; turn < LIFTS; turn++) {
        const int32_t step = inverse ? LIFTS - 1 - turn : turn;
        if (step % 2) {
            lift(even, odd, odd, 1, step, inverse);
            lift(even + 1, odd, odd + 1, odds - 1, step, inverse);
            lift(even + odds, odd + odds - 1, odd + odds - 1, evens - odds, step, inverse);
        } else {
            lift(odd, even, even + 1, evens - 1, step, inverse);
            lift(odd + evens - 1, even + evens - 1, even + evens - 1, odds - evens + 1, step,
                 inverse);
        }
    }
}

/* Returns where row `y` of a level lies once the even rows stand before the odd ones. */
static int32_t sorted_place(const Pyramid *pyramid, int32_t level, int32_t y) {
    const int32_t low = pyramid->rows[level + 1];
    return low == pyramid->rows[level] ? y : y % 2 * low + y / 2;
}

static int32_t *sorted_row(const Pyramid *pyramid, int32_t level, int32_t *plane, int32_t y) {
    return plane + sorted_place(pyramid, level, y) * pyramid->columns[0];
}

/* The steps follow each other down the plane, each a row behind the last, while its rows are in the
 * cache. */
static void lift_columns(const Pyramid *pyramid, int32_t level, int32_t *plane, bool inverse) {
    const int32_t rows = pyramid->rows[level];
    for (int32_t front = !inverse; rows > 2 && front < rows + LIFTS; front += 2)
        for (int32_t turn = 0, y = front; turn < LIFTS && y >= 0; turn++, y--)
            if (y < rows)
                lift(sorted_row(pyramid, level, plane, y),
                     sorted_row(pyramid, level, plane, mirrored(y - 1, rows)),
                     sorted_row(pyramid, level, plane, mirrored(y + 1, rows)),
                     pyramid->columns[level], inverse ? LIFTS - 1 - turn : turn, inverse);
}

/* Each axis that the level splits gives its low half one gain, and takes one from its high half. */
static void scale_bands(const Pyramid *pyramid, int32_t level, int32_t *plane, bool inverse) {
    const int32_t rows = pyramid->rows[level], columns = pyramid->columns[level];
    const int32_t ends[3] = {0, pyramid->columns[level + 1], columns};
    for (int32_t y = 0; y < rows; y++)
        for (int32_t half = 0; half < 2; half++) {
            const int32_t power = (rows > 2) * (y < pyramid->rows[level + 1] ? 1 : -1) +
                                  (columns > 2) * (half ? -1 : 1);
            const int32_t gain = GAINS[inverse ? 2 - power : 2 + power];
            int32_t *line = plane + y * pyramid->columns[0];
            for (int32_t x = ends[half], end = power ? ends[half + 1] : 0; x < end; x++)
                line[x] = (int32_t)weighted(line[x], gain);
        }
}

static void split_level_plainly(const Pyramid *pyramid, int32_t level, int32_t *plane,
                                int32_t *spare) {
    const size_t columns = (size_t)pyramid->columns[level];
    const size_t low = (size_t)pyramid->columns[level + 1];
    for (int32_t y = 0; y < pyramid->rows[level]; y++)
        memcpy(spare + y * pyramid->columns[0], plane + y * pyramid->columns[0],
               columns * sizeof *plane);
    for (int32_t y = 0; y < pyramid->rows[level]; y++) {
        const int32_t *from = spare + y * pyramid->columns[0];
        int32_t *restrict to = sorted_row(pyramid, level, plane, y);
        if (low == columns) {
            memcpy(to, from, columns * sizeof *to);
            continue;
        }
        to[low - 1] = from[2 * low - 2];
        for (size_t x = 0; x < columns - low; x++) {
            to[x] = from[2 * x];
            to[low + x] = from[2 * x + 1];
        }
        lift_row(to, to + low, (int32_t)columns, false);
    }
    lift_columns(pyramid, level, plane, false);
    scale_bands(pyramid, level, plane, false);
}

/* Undoes the lifting along one row, which spoils `from`, and interleaves its halves into `to`. */
static void merge_row(const Pyramid *pyramid, int32_t level, int32_t *from, int32_t *restrict to) {
    const size_t columns = (size_t)pyramid->columns[level];
    const size_t low = (size_t)pyramid->columns[level + 1];
    if (low == columns) {
        memcpy(to, from, columns * sizeof *to);
        return;
    }
    lift_row(from, from + low, (int32_t)columns, true);
    for (size_t x = 0; x < columns - low; x++) {
        to[2 * x] = from[x];
        to[2 * x + 1] = from[low + x];
    }
    to[2 * low - 2] = from[low - 1];
}

/* The rows go back to their places cycle by cycle, so that only one has to wait outside the plane.
 */
static void merge_level_plainly(const Pyramid *pyramid, int32_t level, int32_t *plane) {
    const int32_t rows = pyramid->rows[level], stride = pyramid->columns[0];
    scale_bands(pyramid, level, plane, true);
    lift_columns(pyramid, level, plane, true);
    bool *is_merged = memset(pyramid->is_merged, 0, (uint32_t)rows * sizeof(bool));
    for (int32_t first = 0; first < rows; first++) {
        if (is_merged[first])
            continue;
        memcpy(pyramid->spare_row, plane + first * stride,
               (size_t)pyramid->columns[level] * sizeof *plane);
        for (int32_t y = first, from; !is_merged[y]; y = from) {
            from = sorted_place(pyramid, level, y);
            merge_row(pyramid, level, from == first ? pyramid->spare_row : plane + from * stride,
                      plane + y * stride);
            is_merged[y] = true;
        }
    }
}

CLONED(split_level, pyramid->uses_avx2,
       (const Pyramid *pyramid, int32_t level, int32_t *plane, int32_t *spare),
       (pyramid, level, plane, spare))
CLONED(merge_level, pyramid->uses_avx2, (const Pyramid *pyramid, int32_t level, int32_t *plane),
       (pyramid, level, plane))

void split_planes(const Pyramid *pyramid, int32_t *values, int32_t *spare) {
    for (size_t layer = 0; layer < (size_t)pyramid->layers; layer++)
        for (int32_t level = 0; level < pyramid->levels; level++)
            split_level(pyramid, level, values + layer * pyramid->area, spare);
}
