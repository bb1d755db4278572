/* These count the bits of whole numbers. */
#ifndef NLL_BITS_H
#define NLL_BITS_H

#include <stddef.h>
#include <stdint.h>

/* Both give the place of a bit that is set, so the value must be above 0. */
#if defined(__GNUC__)
static inline uint32_t highest_bit(uint64_t value) { return 63 - (uint32_t)__builtin_clzll(value); }
static inline uint32_t lowest_bit(uint64_t value) { return (uint32_t)__builtin_ctzll(value); }
#else
static inline uint32_t highest_bit(uint64_t value) {
    uint32_t bit = 0;
    while (value >>= 1) {
        bit++;
    }
    return bit;
}
static inline uint32_t lowest_bit(uint64_t value) { return highest_bit(value & (0 - value)); }
#endif

static inline uint32_t bits_in(uint64_t value) { return value ? highest_bit(value) + 1 : 0; }

static inline uint64_t all_ones(uint32_t bits) { return bits ? UINT64_MAX >> (64 - bits) : 0; }

/* Returns the narrowest of 1, 2, 4 and 8 bytes that holds so many bits. */
static inline size_t width_for(uint64_t bits) {
    return bits <= 8 ? 1 : bits <= 16 ? 2 : bits <= 32 ? 4 : 8;
}

/* Encoders count costs in 256ths of a bit. */
enum { ONE_BIT = 256 };

/* Returns the logarithm to base 2 in those units, within a hundredth of a bit. `value` is from 1 to
 * 2^32. */
static inline uint64_t logarithm(uint64_t value) {
    const uint32_t whole = bits_in(value >> 1);
    const uint64_t part = (value << 8 >> whole) - ONE_BIT;
    return (uint64_t)whole * ONE_BIT + part + (part * (ONE_BIT - part) * 89 >> 16);
}

#endif
