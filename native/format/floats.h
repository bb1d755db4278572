/* This is all that libnll needs of floating point, written without libm. */
#ifndef NLL_FLOATS_H
#define NLL_FLOATS_H

#include "samples.h"

#include <float.h>
#include <string.h>

#if FLT_EVAL_METHOD != 0 || defined(__FAST_MATH__)
#error "each step from a code to a sample must round once, to its own type"
#endif

static inline uint64_t bits_of_double(double value) {
    uint64_t bits = 0;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

static inline double double_of_bits(uint64_t bits) {
    double value = 0;
    memcpy(&value, &bits, sizeof value);
    return value;
}

static inline double magnitude_of(double value) {
    return double_of_bits(bits_of_double(value) & (UINT64_MAX >> 1));
}

/* The exponent is from -1074 to 1023. */
static inline double power_of_two(int exponent) {
    return double_of_bits(exponent < -1022 ? UINT64_C(1) << (exponent + 1074)
                                           : (uint64_t)(exponent + 1023) << 52);
}

/* Returns the exponent of the greatest power of two that is at most `size`, which is above 0. */
static inline int exponent_of(double size) {
    const bool is_tiny = size < DBL_MIN;
    return (int)(bits_of_double(is_tiny ? size * 0x1p64 : size) >> 52) - 1023 - (is_tiny ? 64 : 0);
}

/* Rounds to the nearest whole number, with ties to even. */
static inline double nearest_whole(double value) {
    const double shift = value < 0 ? -0x1p52 : 0x1p52;
    return magnitude_of(value) < 0x1p52 ? (value + shift) - shift : value;
}

/* Returns the logarithm to base 2 of a normal number above 0, to within 0.01. It only steers
 * choices. */
static inline double rough_log2(double value) {
    const uint64_t bits = bits_of_double(value);
    const double fraction = (double)(int64_t)(bits & ((UINT64_C(1) << 52) - 1)) * 0x1p-52;
    return (int)(bits >> 52) - 1023 + fraction + 0.3466 * fraction * (1 - fraction);
}

/* These give the bits of a float type's fraction, and the exponent of its largest power of two. */
static inline int fraction_bits(NllType type) {
    return type == NLL_FLOAT16 ? 10 : type == NLL_FLOAT32 ? 23 : 52;
}
static inline int top_exponent(NllType type) {
    return type == NLL_FLOAT16 ? 15 : type == NLL_FLOAT32 ? 127 : 1023;
}

/* Returns the exact value of a finite sample of a float type. */
static inline double value_of(NllType type, uint64_t bits) {
    if (type == NLL_FLOAT32) {
        const uint32_t narrow = (uint32_t)bits;
        float value = 0;
        memcpy(&value, &narrow, sizeof value);
        return value;
    }
    if (type == NLL_FLOAT64) {
        return double_of_bits(bits);
    }
    const int field = (int)(bits >> 10 & 31);
    const double size =
        (int)((bits & 1023) | (field ? 1024U : 0)) * power_of_two((field ? field : 1) - 25);
    return bits & 0x8000 ? -size : size;
}

static inline double value_of_rank(NllType type, uint64_t rank) {
    return value_of(type, bits_from_rank(type, rank));
}

static inline uint64_t nearest_float16(uint64_t bits) {
    const uint64_t sign = bits >> 48 & 0x8000, hidden = UINT64_C(1) << 52;
    const int exponent = (int)(bits >> 52 & 0x7FF) - 1023;
    if (exponent < -25 || exponent > 15) {
        return exponent > 15 ? sign | 0x7C00 : sign;
    }
    const int dropped = 42 + (exponent < -14 ? -14 - exponent : 0);
    const uint64_t whole = (bits & (hidden - 1)) | hidden;
    const uint64_t kept =
        (whole + (UINT64_C(1) << (dropped - 1)) - 1 + (whole >> dropped & 1)) >> dropped;
    /* The hidden bit adds one to the exponent, and so does a carry out of the fraction. */
    return sign | ((exponent < -14 ? 0 : (uint64_t)(exponent + 14) << 10) + kept);
}

/* Returns the sample of a float type that is nearest to `value`, which is not NaN. It takes one
 * rounding, with ties to even, and may be an infinity. */
static inline uint64_t nearest_sample(NllType type, double value) {
    if (type == NLL_FLOAT32) {
        const float narrow = (float)value;
        uint32_t bits = 0;
        memcpy(&bits, &narrow, sizeof bits);
        return bits;
    }
    return type == NLL_FLOAT16 ? nearest_float16(bits_of_double(value)) : bits_of_double(value);
}

static inline double largest_of(NllType type) { return value_of(type, infinity_of(type) - 1); }

#endif
