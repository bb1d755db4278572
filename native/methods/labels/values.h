/* These read and compare values whose width is known only at run time. */
#ifndef NLL_LABELS_VALUES_H
#define NLL_LABELS_VALUES_H

#include "labels.h"

#include <string.h>

#define ALWAYS_INLINE static inline __attribute__((always_inline))
#define HASH_FACTOR UINT64_C(0x9E3779B97F4A7C15)

ALWAYS_INLINE uint64_t value_at(const void *values, size_t width, ptrdiff_t index) {
    const uint8_t *at = (const uint8_t *)values + index * (ptrdiff_t)width;
    uint16_t two = 0;
    uint32_t four = 0;
    uint64_t eight = 0;
    switch (width) {
    case 1:
        return *at;
    case 2:
        memcpy(&two, at, 2);
        return two;
    case 4:
        memcpy(&four, at, 4);
        return four;
    default:
        memcpy(&eight, at, 8);
        return eight;
    }
}

ALWAYS_INLINE void set_value(void *values, size_t width, ptrdiff_t index, uint64_t value) {
    uint8_t *at = (uint8_t *)values + index * (ptrdiff_t)width;
    const uint16_t two = (uint16_t)value;
    const uint32_t four = (uint32_t)value;
    switch (width) {
    case 1:
        *at = (uint8_t)value;
        break;
    case 2:
        memcpy(at, &two, 2);
        break;
    case 4:
        memcpy(at, &four, 4);
        break;
    default:
        memcpy(at, &value, 8);
    }
}

static inline uint32_t bits_in(uint64_t value) {
    return value ? 64 - (uint32_t)__builtin_clzll(value) : 0;
}

static inline uint64_t all_ones(uint32_t bits) { return bits ? UINT64_MAX >> (64 - bits) : 0; }

static inline size_t width_for(uint32_t bits) {
    return bits <= 8 ? 1 : bits <= 16 ? 2 : bits <= 32 ? 4 : 8;
}

/* The encoder counts costs in 256ths of a bit. */
enum { ONE_BIT = 256 };

/* Returns the logarithm to base 2, within a hundredth of a bit. `value` is from 1 to 2^32. */
static inline uint64_t logarithm(uint64_t value) {
    const uint32_t whole = bits_in(value >> 1);
    const uint64_t part = (value << 8 >> whole) - ONE_BIT;
    return (uint64_t)whole * ONE_BIT + part + (part * (ONE_BIT - part) * 89 >> 16);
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
ALWAYS_INLINE ptrdiff_t equal_run(const void *values, size_t width, ptrdiff_t first,
                                  ptrdiff_t distance, ptrdiff_t most) {
    const uint8_t *own = (const uint8_t *)values + first * (ptrdiff_t)width;
    const uint8_t *earlier = own - distance * (ptrdiff_t)width;
    const size_t size = (size_t)most * width;
    const int shift = __builtin_ctzll(width);
    size_t done = 0;
    for (; done + 8 <= size; done += 8) {
        const uint64_t difference = value_at(own + done, 8, 0) ^ value_at(earlier + done, 8, 0);
        if (difference) {
            return (ptrdiff_t)((done + (size_t)__builtin_ctzll(difference) / 8) >> shift);
        }
    }
    while (done < size && own[done] == earlier[done]) {
        done++;
    }
    return (ptrdiff_t)(done >> shift);
}

#endif
