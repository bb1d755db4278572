/* These handle one sample of any dtype, held as its bits. Its rank, which docs/spec/volumes.md
 * defines, is an unsigned number that rises with its value. */
#ifndef NLL_SAMPLES_H
#define NLL_SAMPLES_H

#include "nll.h"

static inline uint32_t width_of(NllType type) {
    static const uint8_t widths[] = {1, 1, 1, 2, 2, 4, 4, 8, 8, 2, 4, 8};
    return widths[type];
}

static inline bool is_float(NllType type) { return type >= NLL_FLOAT16; }

/* Returns 0 for an unsigned dtype. */
static inline uint64_t sign_bit(NllType type) {
    const bool is_signed = is_float(type) || type == NLL_INT8 || type == NLL_INT16 ||
                           type == NLL_INT32 || type == NLL_INT64;
    return (uint64_t)is_signed << (8 * width_of(type) - 1);
}

static inline uint64_t top_rank(NllType type) { return UINT64_MAX >> (64 - 8 * width_of(type)); }

static inline uint64_t rank_from_bits(NllType type, uint64_t bits) {
    const uint64_t sign = sign_bit(type);
    return bits ^ (is_float(type) && bits & sign ? 2 * sign - 1 : sign);
}

/* Bits above the dtype's width pass through. */
static inline uint64_t bits_from_rank(NllType type, uint64_t rank) {
    const uint64_t sign = sign_bit(type);
    return rank ^ (is_float(type) && !(rank & sign) ? 2 * sign - 1 : sign);
}

static inline uint64_t infinity_of(NllType type) {
    return type == NLL_FLOAT16 ? 0x7C00 : type == NLL_FLOAT32 ? 0x7F800000 : UINT64_C(0x7FF) << 52;
}

static inline bool is_finite(NllType type, uint64_t bits) {
    return !is_float(type) || (bits & ~sign_bit(type)) < infinity_of(type);
}

static inline bool is_nan(NllType type, uint64_t bits) {
    return is_float(type) && (bits & ~sign_bit(type)) > infinity_of(type);
}

/* Neither sample may be NaN. The two zeros are equal. */
static inline bool are_equal(NllType type, uint64_t a, uint64_t b) {
    return a == b || (is_float(type) && !((a | b) & ~sign_bit(type)));
}

#endif
