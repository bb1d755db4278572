#include "transforms.h"

/* A loop for each type lets the compiler use vectors. */
#define DEFINE_RANGE(name, Type)                                                                   \
    static void name(const uint8_t *values, size_t count, uint64_t range[2]) {                     \
        Type least = (Type)UINT64_MAX, greatest = 0, value = 0;                                    \
        for (size_t i = 0; i < count; i++) {                                                       \
            memcpy(&value, values + i * sizeof value, sizeof value);                               \
            least = value < least ? value : least;                                                 \
            greatest = value > greatest ? value : greatest;                                        \
        }                                                                                          \
        range[0] = count ? least : 0;                                                              \
        range[1] = greatest;                                                                       \
    }
DEFINE_RANGE(range_1, uint8_t)
DEFINE_RANGE(range_2, uint16_t)
DEFINE_RANGE(range_4, uint32_t)
DEFINE_RANGE(range_8, uint64_t)

void find_range(const Planes *planes, uint64_t range[2]) {
    const size_t width = planes->width;
    (width == 1   ? range_1
     : width == 2 ? range_2
     : width == 4 ? range_4
                  : range_8)(planes->values, count_in(planes), range);
}

void convert(const Planes *from, const Planes *to, uint64_t offset) {
    const size_t count = count_in(from), from_width = from->width, to_width = to->width;
    const void *source = from->values;
    void *target = to->values;
    if (!offset && from_width == to_width) {
        memcpy(target, source, count * to_width);
        return;
    }
    for (ptrdiff_t i = 0; i < (ptrdiff_t)count; i++) {
        set_value(target, to_width, i, value_at(source, from_width, i) + offset);
    }
}

void interleave(const Planes *layered, const Planes *flat, uint64_t offset) {
    const ptrdiff_t size = (ptrdiff_t)(layered->rows * layered->columns),
                    count = (ptrdiff_t)count_in(layered);
    for (ptrdiff_t pixel = 0, done = 0; pixel < size; pixel++) {
        for (ptrdiff_t i = pixel; i < count; i += size) {
            set_value(flat->values, flat->width, done++,
                      value_at(layered->values, layered->width, i) + offset);
        }
    }
}

void deinterleave(const Planes *flat, const Planes *layered) {
    const ptrdiff_t size = (ptrdiff_t)(layered->rows * layered->columns),
                    count = (ptrdiff_t)count_in(layered);
    for (ptrdiff_t pixel = 0, done = 0; pixel < size; pixel++) {
        for (ptrdiff_t i = pixel; i < count; i += size) {
            set_value(layered->values, layered->width, i,
                      value_at(flat->values, flat->width, done++));
        }
    }
}

void apply_filter(const Planes *planes, uint32_t filter, uint32_t depth) {
    const ptrdiff_t count = (ptrdiff_t)count_in(planes);
    const size_t width = planes->width;
    void *values = planes->values;
    ptrdiff_t lags[3];
    lags_of(planes, lags);
    for (size_t axis = 0; axis < 3; axis++) {
        for (ptrdiff_t i = count - 1; filter >> axis & 1 && i >= lags[axis]; i--) {
            set_value(values, width, i,
                      value_at(values, width, i) - value_at(values, width, i - lags[axis]));
        }
    }
    for (ptrdiff_t i = 0; filter && i < count; i++) {
        set_value(values, width, i, folded(value_at(values, width, i), depth));
    }
}

void undo_filter(const Planes *planes, uint32_t filter, uint32_t depth) {
    const ptrdiff_t count = (ptrdiff_t)count_in(planes);
    const size_t width = planes->width;
    const uint64_t mask = all_ones(depth);
    void *values = planes->values;
    ptrdiff_t lags[3];
    lags_of(planes, lags);
    for (ptrdiff_t i = 0; filter && i < count; i++) {
        const uint64_t value = value_at(values, width, i);
        set_value(values, width, i, (value >> 1 ^ (0 - (value & 1))) & mask);
    }
    for (size_t axis = 0; axis < 3; axis++) {
        for (ptrdiff_t i = lags[axis]; filter >> axis & 1 && i < count; i++) {
            set_value(values, width, i,
                      (value_at(values, width, i) + value_at(values, width, i - lags[axis])) &
                          mask);
        }
    }
}

void pack_bits(const Planes *planes, uint64_t least, uint32_t depth, uint8_t *out) {
    if (depth == 8 * width_for(depth)) {
        convert(planes, &(Planes){out, depth / 8, 1, 1, count_in(planes)}, 0 - least);
        return;
    }
    const ptrdiff_t count = depth ? (ptrdiff_t)count_in(planes) : 0;
    uint64_t held = 0;
    uint32_t bits = 0;
    for (ptrdiff_t i = 0; i < count; i++) {
        const uint64_t value = value_at(planes->values, planes->width, i) - least;
        held |= value << bits;
        bits += depth;
        if (bits >= 64) {
            memcpy(out, &held, 8);
            out += 8;
            bits -= 64;
            held = value >> (depth - bits);
        }
    }
    memcpy(out, &held, (bits + 7) / 8);
}

void unpack_bits(Bytes bytes, uint64_t least, uint32_t depth, const Planes *planes) {
    if (depth == 8 * width_for(depth)) {
        convert(&(Planes){(void *)bytes.at, depth / 8, 1, 1, count_in(planes)}, planes, least);
        return;
    }
    const ptrdiff_t count = (ptrdiff_t)count_in(planes);
    const size_t width = planes->width;
    void *values = planes->values;
    uint64_t held = 0;
    uint32_t bits = 0;
    for (ptrdiff_t i = 0; i < count; i++) {
        uint64_t value = held;
        if (bits < depth) {
            const uint64_t next = bytes.left >= 8 ? value_at(take_bytes(&bytes, 8).at, 8, 0)
                                                  : take_fixed(&bytes, bytes.left);
            value |= next << bits;
            held = next >> (depth - bits);
            bits += 64;
        } else {
            held >>= depth;
        }
        bits -= depth;
        set_value(values, width, i, (value & all_ones(depth)) + least);
    }
}
