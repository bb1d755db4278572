/* These are the wavelet in the plane and the cosine transform across layers, in integers.
 *
 * Both are close to orthonormal, so one step suits every coefficient. Sums wrap at 32 bits, which
 * only a damaged file reaches. */
#ifndef NLL_SMOOTH_TRANSFORM_H
#define NLL_SMOOTH_TRANSFORM_H

#include "cloning.h"
#include "engine/arena.h"
#include "engine/integers.h"

enum { MOST_LEVELS = 8, MOST_DEPTH = 64 };

/* Level 0 is the finest. Level l splits `rows[l]` by `columns[l]` values, and leaves the next
 * level's in the plane's first corner. */
typedef struct {
    int32_t layers, levels;
    int32_t rows[MOST_LEVELS + 1], columns[MOST_LEVELS + 1];
    size_t area;
    /* Merging sets one row aside here, and marks each row that is done. */
    int32_t *spare_row;
    bool *is_merged;
    bool uses_avx2;
} Pyramid;

static inline int32_t wrapped_sum(int32_t a, int32_t b) {
    return (int32_t)((uint32_t)a + (uint32_t)b);
}
static inline int32_t held_within(int32_t x, int32_t limit) {
    return greater(-limit, lesser(x, limit));
}

/* An axis is mirrored about its first and its last sample. */
static inline int32_t mirrored(int32_t index, int32_t length) {
    while (length > 1 && (index < 0 || index >= length))
        index = index < 0 ? -index : 2 * (length - 1) - index;
    return length > 1 ? index : 0;
}

/* The caller looks at `arena->failed` before it uses the result. */
Pyramid pyramid_of(int32_t layers, int32_t rows, int32_t columns, bool uses_avx2, Arena *arena);

/* Splitting overwrites `spare`, which has room for a plane. */
void split_level(const Pyramid *pyramid, int32_t level, int32_t *plane, int32_t *spare);
void merge_level(const Pyramid *pyramid, int32_t level, int32_t *plane);
/* Splits every level of every layer. */
void split_planes(const Pyramid *pyramid, int32_t *values, int32_t *spare);

/* Transforms each group of `depth` layers in place. The last group may be shorter. */
void transform_across(const Pyramid *pyramid, int32_t *values, int32_t depth, bool inverse);

#endif
