/* This supplies AVX-512 in software, so that the VNNI kernel is checked on any processor with
 * AVX2. */
#define NLL_EMULATED_VNNI
#define SIMDE_ENABLE_NATIVE_ALIASES
#include <simde/x86/avx512.h>

/* SIMDe 0.7 lacks these, which follow Intel's manual. */
#define BY_ELEMENT(result, count, element)                                                         \
    result##_private out;                                                                          \
    for (int i = 0; i < (count); i++) {                                                            \
        element;                                                                                   \
    }                                                                                              \
    return result##_from_private(out)
#define INTEGERS(x) simde__m512i_to_private(x).i32

#undef _mm512_cvtepi32_pd
#define _mm512_cvtepi32_pd own_mm512_cvtepi32_pd
static inline __m512d _mm512_cvtepi32_pd(__m256i x) {
    BY_ELEMENT(simde__m512d, 8, out.f64[i] = simde__m256i_to_private(x).i32[i]);
}

#undef _mm512_cvttpd_epi32
#define _mm512_cvttpd_epi32 own_mm512_cvttpd_epi32
static inline __m256i _mm512_cvttpd_epi32(__m512d x) {
    BY_ELEMENT(simde__m256i, 8, out.i32[i] = (int32_t)simde__m512d_to_private(x).f64[i]);
}

#undef _mm512_cvtepi32_ps
#define _mm512_cvtepi32_ps own_mm512_cvtepi32_ps
static inline __m512 _mm512_cvtepi32_ps(__m512i x) {
    BY_ELEMENT(simde__m512, 16, out.f32[i] = (float)INTEGERS(x)[i]);
}

#undef _mm512_cvtepi8_epi32
#define _mm512_cvtepi8_epi32 own_mm512_cvtepi8_epi32
static inline __m512i _mm512_cvtepi8_epi32(__m128i x) {
    BY_ELEMENT(simde__m512i, 16, out.i32[i] = simde__m128i_to_private(x).i8[i]);
}

#undef _mm512_i32gather_epi32
#define _mm512_i32gather_epi32 own_mm512_i32gather_epi32
static inline __m512i _mm512_i32gather_epi32(__m512i index, const int32_t *table, int scale) {
    BY_ELEMENT(simde__m512i, 16, out.i32[i] = table[INTEGERS(index)[i] * scale / 4]);
}

#undef _mm512_srav_epi32
#define _mm512_srav_epi32 own_mm512_srav_epi32
static inline __m512i _mm512_srav_epi32(__m512i x, __m512i bits) {
    BY_ELEMENT(simde__m512i, 16, out.i32[i] = INTEGERS(x)[i] >> INTEGERS(bits)[i]);
}

#undef _mm512_reduce_add_epi32
#define _mm512_reduce_add_epi32 own_mm512_reduce_add_epi32
static inline int32_t _mm512_reduce_add_epi32(__m512i x) {
    int32_t sum = 0;
    for (int i = 0; i < 16; i++) {
        sum += INTEGERS(x)[i];
    }
    return sum;
}
