/* These address and copy boxes of samples in memory. */
#ifndef NLL_BOXES_H
#define NLL_BOXES_H

#include "nll.h"

#include <string.h>

/* A stride is the number of bytes from a sample to the next along an axis. */
typedef struct {
    ptrdiff_t of[NLL_MAX_AXES];
} Strides;

Strides row_major(const uint64_t *shape, uint32_t axis_count, size_t width);
/* The count stops at UINT64_MAX. */
uint64_t samples_in(const uint64_t *shape, uint32_t axis_count);
void copy_box(uint8_t *to, const Strides *to_strides, const uint8_t *from,
              const Strides *from_strides, const uint64_t *shape, uint32_t axis_count,
              size_t width);
void swap_byte_order(uint8_t *samples, size_t count, size_t width);

/* Replaces each value by the sum of those up to it, and returns `values`. */
uint8_t *add_up(uint8_t *values, size_t count, size_t width);

/* Calls an inline function with the width as a constant first argument, so that the compiler makes
 * a tight loop for each. */
#define BY_WIDTH(width, function, ...)                                                             \
    ((width) == 1   ? function(1, __VA_ARGS__)                                                     \
     : (width) == 2 ? function(2, __VA_ARGS__)                                                     \
     : (width) == 4 ? function(4, __VA_ARGS__)                                                     \
                    : function(8, __VA_ARGS__))
#if defined(__GNUC__)
#define INLINED static inline __attribute__((always_inline))
#else
#define INLINED static __forceinline
#endif

/* A copy of constant length is one instruction. */
INLINED uint64_t get_sample(const uint8_t *samples, size_t index, size_t width) {
    uint16_t two = 0;
    uint32_t four = 0;
    uint64_t eight = 0;
    switch (width) {
    case 1:
        return samples[index];
    case 2:
        memcpy(&two, samples + 2 * index, 2);
        return two;
    case 4:
        memcpy(&four, samples + 4 * index, 4);
        return four;
    default:
        memcpy(&eight, samples + 8 * index, 8);
        return eight;
    }
}

INLINED void put_sample(uint8_t *samples, size_t index, size_t width, uint64_t bits) {
    const uint16_t two = (uint16_t)bits;
    const uint32_t four = (uint32_t)bits;
    if (width == 1) {
        samples[index] = (uint8_t)bits;
    } else if (width == 2) {
        memcpy(samples + 2 * index, &two, 2);
    } else if (width == 4) {
        memcpy(samples + 4 * index, &four, 4);
    } else {
        memcpy(samples + 8 * index, &bits, 8);
    }
}

INLINED void copy_sample(void *to, const void *from, size_t width) {
    put_sample(to, 0, width, get_sample(from, 0, width));
}

#endif
