/* This is the notation of docs/spec/bitstream.md on single integers. stages/notation.h has it on
 * vectors. */
#ifndef NLL_INTEGERS_H
#define NLL_INTEGERS_H

#include <stdint.h>

/* C leaves these two to the compiler. */
_Static_assert((-3 >> 1) == -2, "a right shift must round down");
_Static_assert((int32_t)UINT32_MAX == -1, "a conversion to int32_t must wrap");

static inline int32_t lesser(int32_t a, int32_t b) { return a < b ? a : b; }
static inline int32_t greater(int32_t a, int32_t b) { return a > b ? a : b; }

static inline int32_t round_up(int32_t x, int32_t multiple) {
    return (x + multiple - 1) / multiple * multiple;
}

/* Returns the number of bits in x, which is not negative. */
static inline int32_t bits_of(int32_t x) {
    int32_t count = 0;
    for (int32_t half = 16; half; half >>= 1) {
        const int32_t shift = x >> half ? half : 0;
        x >>= shift;
        count += shift;
    }
    return count + x;
}

/* Returns the specification's logarithm of x, in Q8. x is at least 1. */
static inline int32_t log2_of(int32_t x) {
    const int32_t bits = bits_of(x);
    return (bits - 2) * 256 + (int32_t)((uint32_t)x << (31 - bits) >> 22);
}

#endif
