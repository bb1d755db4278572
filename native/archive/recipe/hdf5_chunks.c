/* Lays out a hole's samples as HDF5 does before it deflates a chunk. */
#include "recipe.h"

enum { CHECKED_FIRST = 1, CHECKED_LAST, CHECK_BYTES = 4 };

bool plan_chunk(Scanlines *lines, const uint64_t *numbers) {
    const NllHole *hole = lines->hole;
    bool suits = numbers[0] <= 1 && numbers[1] <= CHECKED_LAST && !hole->bits;
    lines->is_chunk = true;
    lines->is_shuffled = numbers[0];
    lines->size = hole->sample_bytes;
    for (uint32_t axis = 0; axis < hole->axis_count; axis++) {
        lines->chunk[axis] = numbers[2 + axis];
        lines->size = product_of(lines->size, lines->chunk[axis]);
        suits &= lines->chunk[axis] >= hole->shape[axis];
    }
    /* A checksum of the samples is laid out as zeros, and then patched. */
    lines->size = sum_of(lines->size, numbers[1] == CHECKED_FIRST ? CHECK_BYTES : 0);
    lines->pixel_bytes = lines->is_shuffled ? 1 : hole->sample_bytes;
    lines->row_bytes = lines->pixel_bytes * lines->chunk[hole->axis_count - 1];
    return suits;
}

void lay_out_chunk(const Scanlines *lines, uint8_t *out) {
    const NllHole *hole = lines->hole;
    const uint32_t last = hole->axis_count - 1;
    const size_t width = hole->sample_bytes, columns = (size_t)hole->shape[last];
    const size_t sample_step = (size_t)lines->pixel_bytes;
    const size_t byte_step = lines->is_shuffled ? (size_t)lines->size / width : 1;
    const uint64_t rows = hole->rows * hole->columns * hole->channels / columns;
    const uint8_t *samples = lines->samples;
    for (uint64_t row = 0; row < rows; row++) {
        uint64_t offset = 0, stride = lines->row_bytes, rest = row;
        for (uint32_t axis = last; axis--; rest /= hole->shape[axis]) {
            offset += rest % hole->shape[axis] * stride;
            stride *= lines->chunk[axis];
        }
        for (size_t x = 0; x < columns; x++) {
            for (size_t byte = 0; byte < width; byte++) {
                out[(size_t)offset + x * sample_step + byte * byte_step] = *samples++;
            }
        }
    }
}
