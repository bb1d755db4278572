/* Boxes of samples in memory. */
#ifndef NLL_BOXES_H
#define NLL_BOXES_H

#include "nll.h"

#include <string.h>

/* The bytes from a sample to the next along each axis. */
typedef struct {
    ptrdiff_t of[NLL_MAX_AXES];
} Strides;

Strides row_major(const uint64_t *shape, uint32_t axis_count, size_t width);
/* At most UINT64_MAX. */
uint64_t samples_in(const uint64_t *shape, uint32_t axis_count);
void copy_box(uint8_t *to, const Strides *to_strides, const uint8_t *from,
              const Strides *from_strides, const uint64_t *shape, uint32_t axis_count,
              size_t width);

/* A copy of constant length is one instruction. */
static inline void copy_sample(void *to, const void *from, size_t width) {
    if (width == 1) {
        memcpy(to, from, 1);
    } else if (width == 2) {
        memcpy(to, from, 2);
    } else if (width == 4) {
        memcpy(to, from, 4);
    } else {
        memcpy(to, from, 8);
    }
}

static inline uint64_t get_sample(const uint8_t *samples, size_t index, size_t width) {
    uint64_t bits = 0;
    copy_sample(&bits, samples + index * width, width);
    return bits;
}

static inline void put_sample(uint8_t *samples, size_t index, size_t width, uint64_t bits) {
    copy_sample(samples + index * width, &bits, width);
}

#endif
