/* This kernel uses 64-bit NEON, with each vector in two registers. plain.c defines the
 * operations. */
#include "kernels.h"

#if defined(NLL_NEON)
#include "shuffles.h"

#include <arm_neon.h>

#define INLINE INLINED

typedef uint16x8_t Half;
typedef struct {
    Half first, last;
} Vec;
/* The sums are in the order of the lanes. */
typedef struct {
    uint32x4_t at[4];
} Sums;
typedef uint8x16x2_t Table;

#define UNARY(name, operation)                                                                     \
    INLINE Vec name(Vec a) { return (Vec){operation(a.first), operation(a.last)}; }
#define BINARY(name, operation)                                                                    \
    INLINE Vec name(Vec a, Vec b) {                                                                \
        return (Vec){operation(a.first, b.first), operation(a.last, b.last)};                      \
    }
#define SIGNED(name, operation)                                                                    \
    INLINE Half name##_half(Half a, Half b) {                                                      \
        return as_unsigned(operation(as_signed(a), as_signed(b)));                                 \
    }                                                                                              \
    BINARY(name, name##_half)

INLINE int16x8_t as_signed(Half a) { return vreinterpretq_s16_u16(a); }
INLINE Half as_unsigned(int16x8_t a) { return vreinterpretq_u16_s16(a); }
INLINE Half lows_of(uint32x4_t a, uint32x4_t b) {
    return vuzp1q_u16(vreinterpretq_u16_u32(a), vreinterpretq_u16_u32(b));
}
INLINE Half highs_of(uint32x4_t a, uint32x4_t b) {
    return vuzp2q_u16(vreinterpretq_u16_u32(a), vreinterpretq_u16_u32(b));
}
INLINE uint32x4_t first_products(Half a, Half b) {
    return vreinterpretq_u32_s32(vmull_s16(vget_low_s16(as_signed(a)), vget_low_s16(as_signed(b))));
}
INLINE uint32x4_t last_products(Half a, Half b) {
    return vreinterpretq_u32_s32(vmull_high_s16(as_signed(a), as_signed(b)));
}
INLINE float32x4_t first_floats(Half a) { return vcvtq_f32_u32(vmovl_u16(vget_low_u16(a))); }
INLINE float32x4_t last_floats(Half a) { return vcvtq_f32_u32(vmovl_high_u16(a)); }

INLINE Half mul_high_half(Half a, Half b) {
    return highs_of(vmull_u16(vget_low_u16(a), vget_low_u16(b)), vmull_high_u16(a, b));
}
INLINE Half signed_mul_high_half(Half a, Half b) {
    return highs_of(first_products(a, b), last_products(a, b));
}
INLINE Half magnitude_half(Half a) { return as_unsigned(vabsq_s16(as_signed(a))); }
INLINE Half with_sign_half(Half a, Half b) {
    return vmulq_u16(a, vsubq_u16(vcltzq_s16(as_signed(b)), vcgtzq_s16(as_signed(b))));
}

INLINE Half reciprocal_half(Half a) {
    const float32x4_t whole = vdupq_n_f32(65536);
    return lows_of(vcvtq_u32_f32(vdivq_f32(whole, first_floats(a))),
                   vcvtq_u32_f32(vdivq_f32(whole, last_floats(a))));
}

INLINE Half rough_log_half(Half a) {
    const Half positive = vmaxq_u16(a, vdupq_n_u16(1)), zeros = vclzq_u16(positive);
    const Half below = vshlq_u16(positive, as_signed(vaddq_u16(zeros, vdupq_n_u16(1))));
    return vsriq_n_u16(vshlq_n_u16(vmvnq_u16(zeros), 12), below, 4);
}

INLINE Vec load(const uint16_t *from) { return (Vec){vld1q_u16(from), vld1q_u16(from + 8)}; }
INLINE void store(uint16_t *to, Vec a) {
    vst1q_u16(to, a.first);
    vst1q_u16(to + 8, a.last);
}
INLINE Vec splat(uint32_t x) { return (Vec){vdupq_n_u16((uint16_t)x), vdupq_n_u16((uint16_t)x)}; }

BINARY(add, vaddq_u16)
BINARY(sub, vsubq_u16)
BINARY(add_saturated, vqaddq_u16)
BINARY(sub_saturated, vqsubq_u16)
BINARY(mul, vmulq_u16)
BINARY(mul_high, mul_high_half)
BINARY(signed_mul_high, signed_mul_high_half)
BINARY(mean, vrhaddq_u16)
BINARY(least, vminq_u16)
BINARY(most, vmaxq_u16)
BINARY(with_sign, with_sign_half)
BINARY(both, vandq_u16)
BINARY(either, vorrq_u16)
BINARY(without, vbicq_u16)
BINARY(equal, vceqq_u16)
SIGNED(signed_add_saturated, vqaddq_s16)
SIGNED(signed_sub_saturated, vqsubq_s16)
SIGNED(signed_scale, vqrdmulhq_s16)
SIGNED(signed_least, vminq_s16)
SIGNED(signed_most, vmaxq_s16)
SIGNED(signed_shift, vshlq_s16)
UNARY(magnitude, magnitude_half)
UNARY(reciprocal, reciprocal_half)
UNARY(rough_log, rough_log_half)

INLINE Vec up(Vec a, uint32_t bits) {
    const int16x8_t by = vdupq_n_s16((int16_t)bits);
    return (Vec){vshlq_u16(a.first, by), vshlq_u16(a.last, by)};
}
INLINE Vec down(Vec a, uint32_t bits) { return up(a, 0 - bits); }
INLINE Vec signed_down(Vec a, uint32_t bits) { return signed_shift(a, splat(0 - bits)); }
INLINE Vec choose(Vec mask, Vec a, Vec b) {
    return (Vec){vbslq_u16(mask.first, a.first, b.first), vbslq_u16(mask.last, a.last, b.last)};
}
INLINE bool any(Vec mask) { return vmaxvq_u16(vorrq_u16(mask.first, mask.last)) != 0; }
INLINE Vec zeros_among(const uint8_t *bytes) {
    return equal((Vec){vmovl_u8(vld1_u8(bytes)), vmovl_u8(vld1_u8(bytes + 8))}, splat(0));
}

INLINE Table table_of(const uint16_t *entries) {
    return (Table){{vld1q_u8((const uint8_t *)entries), vld1q_u8((const uint8_t *)(entries + 8))}};
}
INLINE Vec look_up(const Table *table, Vec a) {
    const Vec places = add(mul(a, splat(0x0202)), splat(0x0100));
    return (Vec){vreinterpretq_u16_u8(vqtbl2q_u8(*table, vreinterpretq_u8_u16(places.first))),
                 vreinterpretq_u16_u8(vqtbl2q_u8(*table, vreinterpretq_u8_u16(places.last)))};
}

/* The floats' quotient is within a sixteenth, so the guess is right or one too many. */
INLINE uint32x4_t divide_quarter(Half pairs, uint32x4_t divisor) {
    const uint32x4_t number = vreinterpretq_u32_u16(pairs);
    const uint32x4_t guess =
        vcvtaq_u32_f32(vdivq_f32(vcvtq_f32_u32(number), vcvtq_f32_u32(divisor)));
    return vsubq_u32(guess, vshrq_n_u32(vmlsq_u32(number, guess, divisor), 31));
}
INLINE Half divide_half(Half a, Half b, Half divisor) {
    return lows_of(divide_quarter(vzip1q_u16(b, a), vmovl_u16(vget_low_u16(divisor))),
                   divide_quarter(vzip2q_u16(b, a), vmovl_high_u16(divisor)));
}
INLINE Vec divide(Vec a, Vec b, Vec divisor) {
    return (Vec){divide_half(a.first, b.first, divisor.first),
                 divide_half(a.last, b.last, divisor.last)};
}

INLINE Sums sums_of(uint32_t x) {
    return (Sums){{vdupq_n_u32(x), vdupq_n_u32(x), vdupq_n_u32(x), vdupq_n_u32(x)}};
}

INLINE Sums add_products(Sums sums, Vec a, Vec b) {
    return (Sums){{vaddq_u32(sums.at[0], first_products(a.first, b.first)),
                   vaddq_u32(sums.at[1], last_products(a.first, b.first)),
                   vaddq_u32(sums.at[2], first_products(a.last, b.last)),
                   vaddq_u32(sums.at[3], last_products(a.last, b.last))}};
}

typedef struct {
    Vec of_first, of_second;
} Weights;

INLINE Weights weights_by_lane(const int16_t *pairs) {
    uint32x4_t groups[4];
    for (size_t i = 0; i < 4; i++) {
        groups[i] = vreinterpretq_u32_s16(vld1q_s16(pairs + 2 * paired_place(4 * i)));
    }
    return (Weights){{lows_of(groups[0], groups[1]), lows_of(groups[2], groups[3])},
                     {highs_of(groups[0], groups[1]), highs_of(groups[2], groups[3])}};
}
INLINE Weights weights_for_all(const int16_t pair[2]) {
    return (Weights){splat((uint16_t)pair[0]), splat((uint16_t)pair[1])};
}
INLINE Sums add_pair(Sums sums, const uint16_t *a, const uint16_t *b, Weights weights) {
    return add_products(add_products(sums, load(a), weights.of_first), load(b), weights.of_second);
}

INLINE void split(Sums sums, uint32_t lowest, Vec *whole, Vec *fraction) {
    for (size_t i = 0; i < 4; i++) {
        sums.at[i] = vshlq_u32(sums.at[i], vdupq_n_s32(16 - (int32_t)lowest));
    }
    *whole = (Vec){highs_of(sums.at[0], sums.at[1]), highs_of(sums.at[2], sums.at[3])};
    *fraction = (Vec){lows_of(sums.at[0], sums.at[1]), lows_of(sums.at[2], sums.at[3])};
}

INLINE void dot_products(const uint16_t *row, const uint16_t *others, size_t stride, size_t count,
                         int32_t products[4]) {
    for (size_t j = 0; j < 4; j++) {
        Sums sums = sums_of(0);
        for (size_t i = 0; i < count * VECTOR; i += VECTOR) {
            sums = add_products(sums, load(row + i), load(others + j * stride + i));
        }
        products[j] = (int32_t)vaddvq_u32(
            vaddq_u32(vaddq_u32(sums.at[0], sums.at[1]), vaddq_u32(sums.at[2], sums.at[3])));
    }
}

/* Returns the lanes of a mask as the bits of the low byte, and their number in the high byte. */
INLINE uint32_t set_of(Half mask) {
    static const uint16_t bits[8] = {257, 258, 260, 264, 272, 288, 320, 384};
    return vaddvq_u16(vandq_u16(mask, vld1q_u16(bits)));
}
INLINE Half shuffled(Half a, Half places) {
    return vreinterpretq_u16_u8(vqtbl1q_u8(vreinterpretq_u8_u16(a), vreinterpretq_u8_u16(places)));
}

INLINE Vec take_words(const uint16_t **words, Vec mask) {
    const uint32_t first = set_of(mask.first), last = set_of(mask.last);
    const uint16_t *next = *words;
    *words += (first >> 8) + (last >> 8);
    return (Vec){shuffled(vld1q_u16(next), vld1q_u16(word_places[first & 255])),
                 shuffled(vld1q_u16(next + (first >> 8)), vld1q_u16(word_places[last & 255]))};
}

INLINE void put_half(Writer *writer, Half words, uint32_t set) {
    const Half order = vmovl_u8(vcreate_u8(writer->orders[set & 255]));
    vst1q_u16(writer->first - 8, shuffled(words, vmlaq_n_u16(vdupq_n_u16(0x0100), order, 0x0101)));
    writer->first -= set >> 8;
}
INLINE void put_words(Writer *writer, Vec a, Vec mask) {
    put_half(writer, a.last, set_of(mask.last));
    put_half(writer, a.first, set_of(mask.first));
}

INLINE void transpose(Half rows[8]) {
    for (int round = 0; round < 3; round++) {
        Half mixed[8];
        for (size_t i = 0; i < 4; i++) {
            mixed[2 * i] = vzip1q_u16(rows[i], rows[i + 4]);
            mixed[2 * i + 1] = vzip2q_u16(rows[i], rows[i + 4]);
        }
        memcpy(rows, mixed, sizeof mixed);
    }
}

INLINE void lines_to_fronts(const uint16_t *const *lines, size_t start, uint16_t *cells) {
    for (size_t block = 0; block < 4; block++) {
        const size_t lane = block % 2 * 8, step = block / 2 * 8;
        Half rows[8];
        for (size_t i = 0; i < 8; i++) {
            rows[i] = vld1q_u16(lines[lane + i] + start + step);
        }
        transpose(rows);
        for (size_t i = 0; i < 8; i++) {
            vst1q_u16(cells + (step + i) * FRONT_SIZE + lane, rows[i]);
        }
    }
}

INLINE void fronts_to_lines(const uint16_t *cells, uint16_t *const *lines, size_t start) {
    for (size_t block = 0; block < 4; block++) {
        const size_t lane = block % 2 * 8, step = block / 2 * 8;
        Half rows[8];
        for (size_t i = 0; i < 8; i++) {
            rows[i] = vld1q_u16(cells + (step + i) * FRONT_SIZE + lane);
        }
        transpose(rows);
        for (size_t i = 0; i < 8; i++) {
            vst1q_u16(lines[lane + i] + start + step, rows[i]);
        }
    }
}

#include "../stages/stages.h"

const FastKernels neon_fast_kernels = {FAST_STAGES};
#endif
