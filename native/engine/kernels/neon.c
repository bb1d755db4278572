/* This kernel uses 64-bit NEON, with or without the dot product of Armv8.2. plain.c defines the
 * operations. */
#include "../integers.h"
#include "kernels.h"

#if defined(NLL_NEON)
#include <arm_neon.h>
#include <string.h>

typedef int32x4_t Vec;
enum { VEC = 4 };

/* Compilers write some signed intrinsics as C operators, whose overflow would be undefined. */
INLINE uint32x4_t as_unsigned(Vec x) { return vreinterpretq_u32_s32(x); }
INLINE Vec as_signed(uint32x4_t x) { return vreinterpretq_s32_u32(x); }

INLINE Vec load(const int32_t *from) { return vld1q_s32(from); }
INLINE void store(int32_t *to, Vec x) { vst1q_s32(to, x); }
INLINE Vec splat(int32_t x) { return vdupq_n_s32(x); }
INLINE Vec add(Vec a, Vec b) { return as_signed(vaddq_u32(as_unsigned(a), as_unsigned(b))); }
INLINE Vec sub(Vec a, Vec b) { return as_signed(vsubq_u32(as_unsigned(a), as_unsigned(b))); }
INLINE Vec mul(Vec a, Vec b) { return as_signed(vmulq_u32(as_unsigned(a), as_unsigned(b))); }
INLINE Vec least(Vec a, Vec b) { return vminq_s32(a, b); }
INLINE Vec most(Vec a, Vec b) { return vmaxq_s32(a, b); }
INLINE Vec magnitude(Vec x) { return vabsq_s32(x); }
INLINE Vec both(Vec a, Vec b) { return vandq_s32(a, b); }
INLINE Vec either(Vec a, Vec b) { return vorrq_s32(a, b); }
INLINE Vec exclusive_or(Vec a, Vec b) { return veorq_s32(a, b); }
INLINE Vec up_by(Vec x, Vec bits) { return as_signed(vshlq_u32(as_unsigned(x), bits)); }
INLINE Vec down_by(Vec x, Vec bits) { return vshlq_s32(x, vnegq_s32(bits)); }
INLINE Vec up(Vec x, int32_t bits) { return up_by(x, splat(bits)); }
INLINE Vec down(Vec x, int32_t bits) { return vshlq_s32(x, splat(-bits)); }
INLINE Vec down_unsigned(Vec x, int32_t bits) { return up_by(x, splat(-bits)); }
INLINE Vec above(Vec a, Vec b) { return as_signed(vcgtq_s32(a, b)); }
INLINE Vec equal(Vec a, Vec b) { return as_signed(vceqq_s32(a, b)); }
INLINE Vec pick(Vec mask, Vec yes, Vec no) { return vbslq_s32(as_unsigned(mask), yes, no); }
INLINE bool any(Vec mask) { return vmaxvq_u32(as_unsigned(mask)); }
INLINE int32_t total(Vec x) { return vaddvq_s32(x); }

INLINE Vec look_up(const int32_t *table, Vec index) {
    Vec found = vld1q_dup_s32(table + vgetq_lane_s32(index, 0));
    found = vld1q_lane_s32(table + vgetq_lane_s32(index, 1), found, 1);
    found = vld1q_lane_s32(table + vgetq_lane_s32(index, 2), found, 2);
    return vld1q_lane_s32(table + vgetq_lane_s32(index, 3), found, 3);
}

INLINE Vec log2_q8(Vec x) {
    return sub(down(vreinterpretq_s32_f32(vcvtq_f32_s32(x)), 15), splat(127 << 8));
}

INLINE int32x2_t divide_half(int32x2_t a, int32x2_t b) {
    const float64x2_t ratio = vdivq_f64(vcvtq_f64_s64(vmovl_s32(a)), vcvtq_f64_s64(vmovl_s32(b)));
    return vmovn_s64(vcvtq_s64_f64(ratio));
}

INLINE Vec divide(Vec a, Vec b) {
    return vcombine_s32(divide_half(vget_low_s32(a), vget_low_s32(b)),
                        divide_half(vget_high_s32(a), vget_high_s32(b)));
}

INLINE int8x8_t to_bytes(Vec a, Vec b) { return vqmovn_s16(vqmovn_high_s32(vqmovn_s32(a), b)); }

INLINE Vec pack(Vec a, Vec b, Vec c, Vec d, int32_t floor) {
    static const uint8_t order[16] = {0, 4, 8, 12, 1, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15};
    const int8x16_t bytes =
        vqtbl1q_s8(vcombine_s8(to_bytes(a, b), to_bytes(c, d)), vld1q_u8(order));
    return vreinterpretq_s32_s8(vmaxq_s8(bytes, vdupq_n_s8((int8_t)floor)));
}

INLINE Vec unpack(Vec quad, int32_t index) { return down(up(quad, 24 - 8 * index), 24); }

INLINE Vec load_bytes(const signed char *from) {
    int32_t quad = 0;
    memcpy(&quad, from, sizeof quad);
    return vmovl_s16(vget_low_s16(vmovl_s8(vreinterpret_s8_s32(vdup_n_s32(quad)))));
}

INLINE void store_bytes(signed char *to, Vec x) {
    const int32_t quad = vget_lane_s32(vreinterpret_s32_s8(to_bytes(x, x)), 0);
    memcpy(to, &quad, sizeof quad);
}

#include "../stages/stages.h"

INLINE Vec dot_by_pairs(Vec sum, Vec input, Vec weights) {
    const int8x16_t a = vreinterpretq_s8_s32(input), b = vreinterpretq_s8_s32(weights);
    /* A pair of products is within 2 * 127^2, so it fits 16 bits. */
    return vpadalq_s16(sum,
                       vpaddq_s16(vmull_s8(vget_low_s8(a), vget_low_s8(b)), vmull_high_s8(a, b)));
}

INLINE Vec dot_at_once(Vec sum, Vec input, Vec weights) {
#if defined(__ARM_FEATURE_DOTPROD)
    return vdotq_s32(sum, vreinterpretq_s8_s32(input), vreinterpretq_s8_s32(weights));
#elif defined(__linux__)
    /* Compilers differ in how one function may be given the intrinsic, but all assemble this. */
    __asm__(".arch armv8.2-a+dotprod\n\tsdot %0.4s, %1.16b, %2.16b"
            : "+w"(sum)
            : "w"(input), "w"(weights));
    return sum;
#else
    return dot_by_pairs(sum, input, weights);
#endif
}

/* Both take signed bytes, so the template's two variants serve the two instructions. */
INLINE Vec dot(Vec sum, Vec input, Vec weights, bool at_once) {
    return at_once ? dot_at_once(sum, input, weights) : dot_by_pairs(sum, input, weights);
}

INLINE Vec dot_excess(Vec input, bool at_once) {
    (void)input;
    (void)at_once;
    return splat(0);
}

#include "../stages/multiply.h"

static void multiply_by_pairs(const Matrix *matrix, const Inputs *inputs, const Outputs *outputs) {
    multiply_with(matrix, inputs, outputs, false);
}

static void multiply_at_once(const Matrix *matrix, const Inputs *inputs, const Outputs *outputs) {
    multiply_with(matrix, inputs, outputs, true);
}

const Kernels neon_kernels = {.name = "neon", .width = VEC, .multiply = multiply_by_pairs, STAGES};
const Kernels neon_dot_kernels = {
    .name = "neon", .width = VEC, .multiply = multiply_at_once, STAGES};

#endif
