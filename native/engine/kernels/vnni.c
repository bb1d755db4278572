/* This kernel uses AVX-512 with VNNI. plain.c defines the operations. */
#include "../integers.h"
#include "kernels.h"

#if defined(NLL_X86)

/* The tests can supply the instructions in software, for processors that lack them. */
#if !defined(NLL_EMULATED_VNNI)
#include <immintrin.h>
#if defined(__clang__)
#pragma clang attribute push(__attribute__((target("avx512f,avx512dq,avx512bw,avx512vnni"))),      \
                             apply_to = function)
#elif defined(__GNUC__)
#pragma GCC target("avx512f,avx512dq,avx512bw,avx512vnni")
#endif
#endif

typedef __m512i Vec;
enum { VEC = 16 };

INLINE Vec load(const int32_t *from) { return _mm512_loadu_si512(from); }
INLINE void store(int32_t *to, Vec x) { _mm512_storeu_si512(to, x); }
INLINE Vec splat(int32_t x) { return _mm512_set1_epi32(x); }
INLINE Vec add(Vec a, Vec b) { return _mm512_add_epi32(a, b); }
INLINE Vec sub(Vec a, Vec b) { return _mm512_sub_epi32(a, b); }
INLINE Vec mul(Vec a, Vec b) { return _mm512_mullo_epi32(a, b); }
INLINE Vec least(Vec a, Vec b) { return _mm512_min_epi32(a, b); }
INLINE Vec most(Vec a, Vec b) { return _mm512_max_epi32(a, b); }
INLINE Vec magnitude(Vec x) { return _mm512_abs_epi32(x); }
INLINE Vec both(Vec a, Vec b) { return _mm512_and_si512(a, b); }
INLINE Vec either(Vec a, Vec b) { return _mm512_or_si512(a, b); }
INLINE Vec exclusive_or(Vec a, Vec b) { return _mm512_xor_si512(a, b); }
INLINE Vec up_by(Vec x, Vec bits) { return _mm512_sllv_epi32(x, bits); }
INLINE Vec down_by(Vec x, Vec bits) { return _mm512_srav_epi32(x, bits); }
INLINE Vec up(Vec x, int32_t bits) { return up_by(x, splat(bits)); }
INLINE Vec down(Vec x, int32_t bits) { return down_by(x, splat(bits)); }
INLINE Vec down_unsigned(Vec x, int32_t bits) { return _mm512_srlv_epi32(x, splat(bits)); }
INLINE Vec above(Vec a, Vec b) { return _mm512_movm_epi32(_mm512_cmpgt_epi32_mask(a, b)); }
INLINE Vec equal(Vec a, Vec b) { return _mm512_movm_epi32(_mm512_cmpeq_epi32_mask(a, b)); }
INLINE Vec pick(Vec mask, Vec yes, Vec no) {
    return _mm512_ternarylogic_epi32(mask, yes, no, 0xCA);
}
INLINE bool any(Vec mask) { return _mm512_test_epi32_mask(mask, mask); }
INLINE int32_t total(Vec x) { return _mm512_reduce_add_epi32(x); }
INLINE Vec look_up(const int32_t *table, Vec i) { return _mm512_i32gather_epi32(i, table, 4); }

INLINE Vec log2_q8(Vec x) {
    return sub(down(_mm512_castps_si512(_mm512_cvtepi32_ps(x)), 15), splat(127 << 8));
}

INLINE __m256i divide_half(__m256i a, __m256i b) {
    return _mm512_cvttpd_epi32(_mm512_div_pd(_mm512_cvtepi32_pd(a), _mm512_cvtepi32_pd(b)));
}

INLINE Vec divide(Vec a, Vec b) {
    const __m256i low = divide_half(_mm512_castsi512_si256(a), _mm512_castsi512_si256(b));
    const __m256i high =
        divide_half(_mm512_extracti64x4_epi64(a, 1), _mm512_extracti64x4_epi64(b, 1));
    return _mm512_inserti64x4(_mm512_castsi256_si512(low), high, 1);
}

INLINE Vec pack(Vec a, Vec b, Vec c, Vec d, int32_t floor) {
    const __m128i order = _mm_setr_epi8(0, 4, 8, 12, 1, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15);
    const Vec bytes = _mm512_packs_epi16(_mm512_packs_epi32(a, b), _mm512_packs_epi32(c, d));
    return _mm512_max_epi8(_mm512_shuffle_epi8(bytes, _mm512_broadcast_i32x4(order)),
                           _mm512_set1_epi8((char)floor));
}

INLINE Vec unpack(Vec quad, int32_t index) { return down(up(quad, 24 - 8 * index), 24); }

INLINE Vec load_bytes(const signed char *from) {
    return _mm512_cvtepi8_epi32(_mm_loadu_si128((const void *)from));
}

INLINE void store_bytes(signed char *to, Vec x) {
    _mm_storeu_si128((void *)to, _mm512_cvtsepi32_epi8(x));
}

#include "../stages/stages.h"

/* One side must be unsigned. Beside signed inputs that is the weights, raised by 128. */
INLINE Vec dot(Vec sum, Vec input, Vec weights, bool is_signed) {
    return is_signed
               ? _mm512_dpbusd_epi32(sum, exclusive_or(weights, _mm512_set1_epi8(INT8_MIN)), input)
               : _mm512_dpbusd_epi32(sum, input, weights);
}

INLINE Vec dot_excess(Vec input, bool is_signed) {
    return dot(splat(0), input, splat(0), is_signed);
}

#include "../stages/multiply.h"

const Kernels vnni_kernels = {.name = "vnni", .width = VEC, .multiply = multiply, STAGES};

#if defined(__clang__) && !defined(NLL_EMULATED_VNNI)
#pragma clang attribute pop
#endif
#endif
