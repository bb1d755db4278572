/* This is the notation of docs/spec/bitstream.md on vectors, and how a layer's sums start and
 * end. */

INLINE Vec plus(Vec x, int32_t constant) { return add(x, splat(constant)); }
INLINE Vec times(Vec x, int32_t constant) { return mul(x, splat(constant)); }
INLINE Vec masked(Vec x, int32_t constant) { return both(x, splat(constant)); }
INLINE Vec negated(Vec x) { return sub(splat(0), x); }
INLINE Vec within(Vec x, Vec low, Vec high) { return least(most(x, low), high); }
INLINE Vec clip(Vec x, int32_t largest) { return within(x, splat(-largest), splat(largest)); }
INLINE Vec rounded(Vec x, int32_t bits) { return down(plus(x, 1 << (bits - 1)), bits); }

INLINE Vec lane_numbers(void) {
    static const int32_t numbers[MAX_VECTOR_WIDTH] = {0, 1, 2,  3,  4,  5,  6,  7,
                                                      8, 9, 10, 11, 12, 13, 14, 15};
    return load(numbers);
}

/* x is from 0 to 2^23 - 1. */
INLINE Vec bits_in(Vec x) { return down(log2_q8(plus(add(x, x), 1)), 8); }

/* x is below 30 << 8. */
INLINE Vec exp2_q8(Vec x) {
    const Vec fraction = masked(x, 255);
    Vec cubic = down(times(fraction, 2564), 8);
    cubic = down(mul(plus(cubic, 7410), fraction), 8);
    cubic = down(mul(plus(cubic, 22794), fraction), 8);
    return down_by(up(plus(cubic, 32768), 15), least(sub(splat(30), down(x, 8)), splat(31)));
}

/* z is within ±65536. */
INLINE Vec sigmoid(const NllNetwork *network, Vec z) {
    const Vec entry = look_up(network->sigmoid + 256, down(z, 8));
    return add(down_unsigned(entry, 13), down(mul(masked(entry, 8191), masked(z, 255)), 8));
}

INLINE Vec first_sum(const Outputs *outputs, int32_t row, int32_t column) {
    const Vec bias = splat(outputs->bias ? outputs->bias[row] : 0);
    return outputs->start ? add(bias, load(outputs->start + row * outputs->stride + column)) : bias;
}

/* Takes the sums of four rows. */
INLINE void put_sums(const Outputs *outputs, int32_t row, int32_t column, Vec a, Vec b, Vec c,
                     Vec d) {
    const ptrdiff_t stride = outputs->stride;
    if (outputs->rectify) {
        store(outputs->values + row / 4 * stride + column,
              pack(rounded(a, 7), rounded(b, 7), rounded(c, 7), rounded(d, 7), 0));
    } else {
        int32_t *values = outputs->values + row * stride + column;
        store(values, a);
        store(values + stride, b);
        store(values + 2 * stride, c);
        store(values + 3 * stride, d);
    }
}
