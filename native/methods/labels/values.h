/* These read and compare values whose width is known only at run time. */
#ifndef NLL_LABELS_VALUES_H
#define NLL_LABELS_VALUES_H

#include "format/bits.h"
#include "format/boxes.h"
#include "labels.h"

#define HASH_FACTOR UINT64_C(0x9E3779B97F4A7C15)

/* Unlike that of `get_sample`, the index may be negative, and so reach into a margin. */
INLINED uint64_t value_at(const void *values, size_t width, ptrdiff_t index) {
    return get_sample((const uint8_t *)values + index * (ptrdiff_t)width, 0, width);
}

INLINED void set_value(void *values, size_t width, ptrdiff_t index, uint64_t value) {
    put_sample((uint8_t *)values + index * (ptrdiff_t)width, 0, width, value);
}

/* Gives evenly spread places that follow no period of the data. */
static inline ptrdiff_t place_of(size_t point, size_t points, size_t count) {
    const uint64_t jitter = (point + 1) * HASH_FACTOR;
    return (ptrdiff_t)(((uint64_t)point << 16 | (jitter ^ jitter << 21) * HASH_FACTOR >> 48) *
                           count / points >>
                       16);
}

/* Orders the differences modulo 2^depth as 0, -1, 1, -2 and so on. */
static inline uint64_t folded(uint64_t difference, uint32_t depth) {
    return (difference << 1 ^ (0 - (difference >> ((depth - 1) & 63) & 1))) & all_ones(depth);
}

/* Returns how many values from `first` on equal those that lie `distance` before them, up to
 * `most`. */
INLINED ptrdiff_t equal_run(const void *values, size_t width, ptrdiff_t first, ptrdiff_t distance,
                            ptrdiff_t most) {
    const uint8_t *own = (const uint8_t *)values + first * (ptrdiff_t)width;
    const uint8_t *earlier = own - distance * (ptrdiff_t)width;
    const size_t size = (size_t)most * width;
    const uint32_t shift = lowest_bit(width);
    size_t done = 0;
    for (; done + 8 <= size; done += 8) {
        const uint64_t difference = value_at(own + done, 8, 0) ^ value_at(earlier + done, 8, 0);
        if (difference) {
            return (ptrdiff_t)((done + lowest_bit(difference) / 8) >> shift);
        }
    }
    while (done < size && own[done] == earlier[done]) {
        done++;
    }
    return (ptrdiff_t)(done >> shift);
}

#endif
