#include "boxes.h"

#include "bytes.h"

Strides row_major(const uint64_t *shape, uint32_t axis_count, size_t width) {
    Strides strides = {{0}};
    for (uint32_t axis = axis_count; axis-- > 0; width *= (size_t)shape[axis]) {
        strides.of[axis] = (ptrdiff_t)width;
    }
    return strides;
}

uint64_t samples_in(const uint64_t *shape, uint32_t axis_count) {
    uint64_t count = 1;
    for (uint32_t axis = 0; axis < axis_count; axis++) {
        count = product_of(count, shape[axis]);
    }
    return count;
}

void copy_box(uint8_t *to, const Strides *to_strides, const uint8_t *from,
              const Strides *from_strides, const uint64_t *shape, uint32_t axis_count,
              size_t width) {
    /* The last axes make one run, as far as they lie alike on both sides. */
    size_t run = width;
    for (; axis_count; run *= (size_t)shape[--axis_count]) {
        const uint32_t last = axis_count - 1;
        if (shape[last] > 1 &&
            (to_strides->of[last] != (ptrdiff_t)run || from_strides->of[last] != (ptrdiff_t)run)) {
            break;
        }
    }
    uint64_t place[NLL_MAX_AXES] = {0};
    for (;;) {
        if (run == width) {
            copy_sample(to, from, width);
        } else {
            memcpy(to, from, run);
        }
        uint32_t axis = axis_count;
        for (; axis && ++place[axis - 1] == shape[axis - 1]; axis--) {
            place[axis - 1] = 0;
            to -= to_strides->of[axis - 1] * (ptrdiff_t)(shape[axis - 1] - 1);
            from -= from_strides->of[axis - 1] * (ptrdiff_t)(shape[axis - 1] - 1);
        }
        if (!axis) {
            return;
        }
        to += to_strides->of[axis - 1];
        from += from_strides->of[axis - 1];
    }
}
