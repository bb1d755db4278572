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

uint8_t *add_up(uint8_t *values, size_t count, size_t width) {
    for (size_t i = 1; i < count; i++) {
        const uint64_t sum = get_sample(values, i - 1, width) + get_sample(values, i, width);
        put_sample(values, i, width, sum);
    }
    return values;
}

INLINED void swap_bytes(size_t width, uint8_t *samples, size_t count) {
    for (size_t i = 0; i < count; i++, samples += width) {
        for (size_t low = 0, high = width - 1; low < high; low++, high--) {
            const uint8_t byte = samples[low];
            samples[low] = samples[high];
            samples[high] = byte;
        }
    }
}

void swap_byte_order(uint8_t *samples, size_t count, size_t width) {
    BY_WIDTH(width, swap_bytes, samples, count);
}

INLINED void copy_line(size_t width, uint8_t *to, ptrdiff_t to_stride, const uint8_t *from,
                       ptrdiff_t from_stride, ptrdiff_t count) {
    for (ptrdiff_t i = 0; i < count; i++) {
        copy_sample(to + i * to_stride, from + i * from_stride, width);
    }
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
    /* Single samples are copied a line at a time. */
    const bool by_line = run == width && axis_count;
    axis_count -= by_line;
    uint64_t place[NLL_MAX_AXES] = {0};
    for (;;) {
        if (by_line) {
            BY_WIDTH(width, copy_line, to, to_strides->of[axis_count], from,
                     from_strides->of[axis_count], (ptrdiff_t)shape[axis_count]);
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
