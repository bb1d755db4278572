/* This kernel uses AVX2. plain.c defines the operations. */
#include "../integers.h"
#include "avx2_plan.h"
#include "kernels.h"

#if defined(NLL_X86)
#include <immintrin.h>

#if defined(__clang__)
#pragma clang attribute push(__attribute__((target("avx2"))), apply_to = function)
#elif defined(__GNUC__)
#pragma GCC target("avx2")
#endif

typedef __m256i Vec;
enum { VEC = 8 };

INLINE Vec load(const int32_t *from) { return _mm256_loadu_si256((const void *)from); }
INLINE void store(int32_t *to, Vec x) { _mm256_storeu_si256((void *)to, x); }
INLINE Vec splat(int32_t x) { return _mm256_set1_epi32(x); }
INLINE Vec add(Vec a, Vec b) { return _mm256_add_epi32(a, b); }
INLINE Vec sub(Vec a, Vec b) { return _mm256_sub_epi32(a, b); }
INLINE Vec mul(Vec a, Vec b) { return _mm256_mullo_epi32(a, b); }
INLINE Vec least(Vec a, Vec b) { return _mm256_min_epi32(a, b); }
INLINE Vec most(Vec a, Vec b) { return _mm256_max_epi32(a, b); }
INLINE Vec magnitude(Vec x) { return _mm256_abs_epi32(x); }
INLINE Vec both(Vec a, Vec b) { return _mm256_and_si256(a, b); }
INLINE Vec either(Vec a, Vec b) { return _mm256_or_si256(a, b); }
INLINE Vec exclusive_or(Vec a, Vec b) { return _mm256_xor_si256(a, b); }
INLINE Vec up_by(Vec x, Vec bits) { return _mm256_sllv_epi32(x, bits); }
INLINE Vec down_by(Vec x, Vec bits) { return _mm256_srav_epi32(x, bits); }
INLINE Vec up(Vec x, int32_t bits) { return _mm256_slli_epi32(x, bits); }
INLINE Vec down(Vec x, int32_t bits) { return _mm256_srai_epi32(x, bits); }
INLINE Vec down_unsigned(Vec x, int32_t bits) { return _mm256_srli_epi32(x, bits); }
INLINE Vec above(Vec a, Vec b) { return _mm256_cmpgt_epi32(a, b); }
INLINE Vec equal(Vec a, Vec b) { return _mm256_cmpeq_epi32(a, b); }
INLINE Vec pick(Vec mask, Vec yes, Vec no) { return _mm256_blendv_epi8(no, yes, mask); }
INLINE bool any(Vec mask) { return _mm256_movemask_epi8(mask); }
INLINE Vec look_up(const int32_t *table, Vec i) { return _mm256_i32gather_epi32(table, i, 4); }
INLINE __m128i low_half(Vec x) { return _mm256_castsi256_si128(x); }
INLINE __m128i high_half(Vec x) { return _mm256_extracti128_si256(x, 1); }

INLINE int32_t total(Vec x) {
    __m128i sum = _mm_add_epi32(low_half(x), high_half(x));
    sum = _mm_add_epi32(sum, _mm_srli_si128(sum, 8));
    return _mm_cvtsi128_si32(_mm_add_epi32(sum, _mm_srli_si128(sum, 4)));
}

INLINE Vec log2_q8(Vec x) {
    return sub(down(_mm256_castps_si256(_mm256_cvtepi32_ps(x)), 15), splat(127 << 8));
}

INLINE __m128i divide_half(__m128i a, __m128i b) {
    return _mm256_cvttpd_epi32(_mm256_div_pd(_mm256_cvtepi32_pd(a), _mm256_cvtepi32_pd(b)));
}

INLINE Vec divide(Vec a, Vec b) {
    return _mm256_set_m128i(divide_half(high_half(a), high_half(b)),
                            divide_half(low_half(a), low_half(b)));
}

INLINE Vec pack(Vec a, Vec b, Vec c, Vec d, int32_t floor) {
    const __m128i order = _mm_setr_epi8(0, 4, 8, 12, 1, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15);
    const Vec bytes = _mm256_packs_epi16(_mm256_packs_epi32(a, b), _mm256_packs_epi32(c, d));
    return _mm256_max_epi8(_mm256_shuffle_epi8(bytes, _mm256_broadcastsi128_si256(order)),
                           _mm256_set1_epi8((char)floor));
}

INLINE Vec unpack(Vec quad, int32_t index) { return down(up(quad, 24 - 8 * index), 24); }

INLINE Vec load_bytes(const signed char *from) {
    return _mm256_cvtepi8_epi32(_mm_loadl_epi64((const void *)from));
}

INLINE void store_bytes(signed char *to, Vec x) {
    const __m128i words = _mm_packs_epi32(low_half(x), high_half(x));
    _mm_storel_epi64((void *)to, _mm_packs_epi16(words, words));
}

#include "../stages/stages.h"

/* Given the intrinsic, GCC copies each running sum between registers until some spill to memory,
 * which halves the speed. */
#if defined(__GNUC__)
#define ACCUMULATE(instruction, intrinsic, sum, x)                                                 \
    __asm__(instruction " %1, %0, %0" : "+x"(sum) : "x"(x))
#else
#define ACCUMULATE(instruction, intrinsic, sum, x) ((sum) = intrinsic(sum, x))
#endif

INLINE Vec add_halves(Vec x) { return _mm256_madd_epi16(x, _mm256_set1_epi16(1)); }

/* `maddubs` takes one unsigned side, and its pairs cannot saturate while that is below 128. So a
 * signed input lends its sign to the weight. */
INLINE Vec dot(Vec sum, Vec input, Vec weights, bool is_signed) {
    if (is_signed) {
        weights = _mm256_sign_epi8(weights, input);
        input = _mm256_abs_epi8(input);
    }
    ACCUMULATE("vpaddd", add, sum, add_halves(_mm256_maddubs_epi16(input, weights)));
    return sum;
}

INLINE Vec dot_excess(Vec input, bool is_signed) {
    (void)input;
    (void)is_signed;
    return splat(0);
}

#include "../stages/multiply.h"

/* Follows the plan of four rows over `count` vectors of columns, and returns where it ends. */
INLINE const int32_t *follow_plan(const int32_t *plan, const Row *inputs, const Outputs *outputs,
                                  int32_t row, int32_t column, int32_t count) {
    Vec sums[4][2];
    for (int32_t r = 0; r < 4; r++) {
        for (int32_t v = 0; v < count; v++) {
            sums[r][v] = add(first_sum(outputs, row + r, column + v * VEC), splat(plan[r]));
        }
    }
    plan += 4;
    for (int32_t steps = *plan++; steps; steps = *plan++) {
        Vec halves[4][2];
        for (int32_t r = 0; r < 4; r++) {
            halves[r][0] = halves[r][1] = splat(*plan++);
        }
        do {
            const int32_t *input = &inputs[0][column] + *plan++;
            for (int32_t r = 0; r < 4; r++) {
                const Vec weights = splat(*plan++);
                for (ptrdiff_t v = 0; v < count; v++) {
                    const Vec pairs = _mm256_maddubs_epi16(load(input + v * VEC), weights);
                    ACCUMULATE("vpaddw", _mm256_add_epi16, halves[r][v], pairs);
                }
            }
        } while (--steps);
        for (int32_t r = 0; r < 4; r++) {
            for (int32_t v = 0; v < count; v++) {
                sums[r][v] = add(sums[r][v], add_halves(halves[r][v]));
            }
        }
    }
    for (int32_t v = 0; v < count; v++) {
        put_sums(outputs, row, column + v * VEC, sums[0][v], sums[1][v], sums[2][v], sums[3][v]);
    }
    return plan;
}

static void multiply_planned(const Matrix *matrix, const Inputs *inputs, const Outputs *outputs) {
    if (!matrix->plan || inputs->stride != BLOCK) {
        multiply(matrix, inputs, outputs);
        return;
    }
    const Row *quads = (const Row *)inputs->quads;
    _Alignas(32) Row raised[MAX_QUADS];
    if (inputs->is_signed) {
        for (int32_t q = 0; q < matrix->depth; q++) {
            for (int32_t c = 0; c < inputs->columns; c += VEC) {
                store(raised[q] + c, exclusive_or(load(quads[q] + c), _mm256_set1_epi8(INT8_MIN)));
            }
        }
        quads = (const Row *)raised;
    }
    const Outputs out = *outputs;
    const int32_t *plan = matrix->plan;
    for (int32_t row = 0; row < matrix->rows; row += 4) {
        const int32_t *next = plan;
        int32_t column = 0;
        for (; column + 2 * VEC <= inputs->columns; column += 2 * VEC) {
            next = follow_plan(plan, quads, &out, row, column, 2);
        }
        plan = column < inputs->columns ? follow_plan(plan, quads, &out, row, column, 1) : next;
    }
}

const Kernels avx2_kernels = {
    .name = "avx2", .width = VEC, .multiply = multiply_planned, .plan = avx2_plan, STAGES};

#if defined(__clang__)
#pragma clang attribute pop
#endif
#endif
