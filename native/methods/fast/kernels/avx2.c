/* This kernel uses AVX2. plain.c defines the operations. */
#include "kernels.h"

#if defined(NLL_X86)
#include "shuffles.h"

#include <immintrin.h>

#if defined(__clang__)
#pragma clang attribute push(__attribute__((target("avx2,popcnt"))), apply_to = function)
#elif defined(__GNUC__)
#pragma GCC target("avx2,popcnt")
#endif

#define INLINE INLINED

typedef __m256i Vec;
typedef struct {
    Vec first, second;
} Sums;
/* A table holds the low and the high bytes of its entries, in both halves of a vector. */
typedef struct {
    Vec low, high;
} Table;

INLINE Vec load(const uint16_t *from) { return _mm256_loadu_si256((const void *)from); }
INLINE void store(uint16_t *to, Vec a) { _mm256_storeu_si256((void *)to, a); }
INLINE Vec splat(uint32_t x) { return _mm256_set1_epi16((int16_t)x); }
INLINE Vec add(Vec a, Vec b) { return _mm256_add_epi16(a, b); }
INLINE Vec sub(Vec a, Vec b) { return _mm256_sub_epi16(a, b); }
INLINE Vec add_saturated(Vec a, Vec b) { return _mm256_adds_epu16(a, b); }
INLINE Vec sub_saturated(Vec a, Vec b) { return _mm256_subs_epu16(a, b); }
INLINE Vec signed_add_saturated(Vec a, Vec b) { return _mm256_adds_epi16(a, b); }
INLINE Vec signed_sub_saturated(Vec a, Vec b) { return _mm256_subs_epi16(a, b); }
INLINE Vec mul(Vec a, Vec b) { return _mm256_mullo_epi16(a, b); }
INLINE Vec mul_high(Vec a, Vec b) { return _mm256_mulhi_epu16(a, b); }
INLINE Vec signed_mul_high(Vec a, Vec b) { return _mm256_mulhi_epi16(a, b); }
INLINE Vec signed_scale(Vec a, Vec b) { return _mm256_mulhrs_epi16(a, b); }
INLINE Vec mean(Vec a, Vec b) { return _mm256_avg_epu16(a, b); }
INLINE Vec least(Vec a, Vec b) { return _mm256_min_epu16(a, b); }
INLINE Vec most(Vec a, Vec b) { return _mm256_max_epu16(a, b); }
INLINE Vec signed_least(Vec a, Vec b) { return _mm256_min_epi16(a, b); }
INLINE Vec signed_most(Vec a, Vec b) { return _mm256_max_epi16(a, b); }
INLINE Vec magnitude(Vec a) { return _mm256_abs_epi16(a); }
INLINE Vec with_sign(Vec a, Vec b) { return _mm256_sign_epi16(a, b); }
INLINE Vec both(Vec a, Vec b) { return _mm256_and_si256(a, b); }
INLINE Vec either(Vec a, Vec b) { return _mm256_or_si256(a, b); }
INLINE Vec without(Vec a, Vec b) { return _mm256_andnot_si256(b, a); }
INLINE Vec up(Vec a, uint32_t bits) { return _mm256_slli_epi16(a, (int)bits); }
INLINE Vec down(Vec a, uint32_t bits) { return _mm256_srli_epi16(a, (int)bits); }
INLINE Vec signed_down(Vec a, uint32_t bits) { return _mm256_srai_epi16(a, (int)bits); }
INLINE Vec equal(Vec a, Vec b) { return _mm256_cmpeq_epi16(a, b); }
INLINE bool any(Vec mask) { return _mm256_movemask_epi8(mask) != 0; }

#if defined(__GNUC__) && !defined(__clang__)
/* Left to itself, GCC compares a mask again before each blend, and loads a vector for each use. */
INLINE Vec choose(Vec mask, Vec a, Vec b) {
    __asm__("vpblendvb %3, %2, %1, %0" : "=x"(a) : "x"(b), "xm"(a), "x"(mask));
    return a;
}

INLINE Vec in_register(Vec a) {
    __asm__("" : "+x"(a));
    return a;
}
#else
INLINE Vec choose(Vec mask, Vec a, Vec b) { return _mm256_blendv_epi8(b, a, mask); }
INLINE Vec in_register(Vec a) { return a; }
#endif

INLINE Vec zeros_among(const uint8_t *bytes) {
    return equal(_mm256_cvtepu8_epi16(_mm_loadu_si128((const void *)bytes)), splat(0));
}

/* An index has 0 as its high byte, so a shuffle also fetches entry 0 into the high byte. The table
 * of high bytes takes that away again. */
INLINE Table table_of(const uint16_t *entries) {
    const Vec low = both(load(entries), splat(255));
    const Vec high = both(sub(down(load(entries), 8), splat(entries[0])), splat(255));
    const Vec bytes = _mm256_packus_epi16(low, high);
    return (Table){_mm256_permute4x64_epi64(bytes, 0x88), _mm256_permute4x64_epi64(bytes, 0xDD)};
}

INLINE Vec look_up(const Table *table, Vec a) {
    return add(_mm256_shuffle_epi8(table->low, a), up(_mm256_shuffle_epi8(table->high, a), 8));
}

INLINE __m256 first_floats(Vec a) { return _mm256_cvtepi32_ps(_mm256_unpacklo_epi16(a, splat(0))); }
INLINE __m256 last_floats(Vec a) { return _mm256_cvtepi32_ps(_mm256_unpackhi_epi16(a, splat(0))); }

INLINE Vec reciprocal(Vec a) {
    const __m256 whole = _mm256_set1_ps(65536);
    return _mm256_packus_epi32(_mm256_cvttps_epi32(_mm256_div_ps(whole, first_floats(a))),
                               _mm256_cvttps_epi32(_mm256_div_ps(whole, last_floats(a))));
}

INLINE Vec log_of_floats(__m256 x) {
    const Vec bits = _mm256_castps_si256(x);
    return _mm256_srai_epi32(_mm256_sub_epi32(bits, _mm256_set1_epi32(127 << 23)), 11);
}

INLINE Vec rough_log(Vec a) {
    return _mm256_packus_epi32(log_of_floats(first_floats(a)), log_of_floats(last_floats(a)));
}

/* The floats' quotient is within a sixteenth, so the guess is right or one too many. */
INLINE Vec divide_half(Vec number, Vec divisor) {
    const __m256 half = _mm256_cvtepi32_ps(_mm256_srli_epi32(number, 1));
    const __m256 quotient = _mm256_div_ps(_mm256_add_ps(half, half), _mm256_cvtepi32_ps(divisor));
    const Vec guess = _mm256_cvttps_epi32(_mm256_add_ps(quotient, _mm256_set1_ps(0.75F)));
    const Vec rest = _mm256_sub_epi32(number, _mm256_mullo_epi32(guess, divisor));
    return _mm256_add_epi32(guess, _mm256_srai_epi32(rest, 31));
}

INLINE Vec divide(Vec a, Vec b, Vec divisor) {
    const Vec zero = splat(0);
    const Vec quotient = _mm256_packus_epi32(
        divide_half(_mm256_unpacklo_epi16(b, a), _mm256_unpacklo_epi16(divisor, zero)),
        divide_half(_mm256_unpackhi_epi16(b, a), _mm256_unpackhi_epi16(divisor, zero)));
    /* The bit that the floats lack is a whole unit if the divisor is 1. */
    return choose(equal(divisor, splat(1)), b, quotient);
}

INLINE Sums sums_of(uint32_t x) {
    return (Sums){_mm256_set1_epi32((int)x), _mm256_set1_epi32((int)x)};
}

INLINE Vec add_products(Vec sums, Vec a, Vec b) {
    return _mm256_add_epi32(sums, _mm256_madd_epi16(a, b));
}

typedef Sums Weights;

INLINE Weights weights_by_lane(const int16_t *pairs) {
    return (Weights){load((const uint16_t *)pairs), load((const uint16_t *)pairs + VECTOR)};
}

INLINE Weights weights_for_all(const int16_t pair[2]) {
    uint32_t bits = 0;
    memcpy(&bits, pair, sizeof bits);
    return sums_of(bits);
}

INLINE Sums add_pair(Sums sums, const uint16_t *a, const uint16_t *b, Weights weights) {
    const Vec x = in_register(load(a)), y = in_register(load(b));
    return (Sums){
        in_register(add_products(sums.first, _mm256_unpacklo_epi16(x, y), weights.first)),
        in_register(add_products(sums.second, _mm256_unpackhi_epi16(x, y), weights.second))};
}

INLINE void split(Sums sums, uint32_t lowest, Vec *whole, Vec *fraction) {
    const Vec order = _mm256_broadcastsi128_si256(
        _mm_setr_epi8(0, 1, 4, 5, 8, 9, 12, 13, 2, 3, 6, 7, 10, 11, 14, 15));
    const Vec first = _mm256_shuffle_epi8(_mm256_slli_epi32(sums.first, 16 - (int)lowest), order);
    const Vec second = _mm256_shuffle_epi8(_mm256_slli_epi32(sums.second, 16 - (int)lowest), order);
    *fraction = _mm256_unpacklo_epi64(first, second);
    *whole = _mm256_unpackhi_epi64(first, second);
}

INLINE void dot_products(const uint16_t *row, const uint16_t *others, size_t stride, size_t count,
                         int32_t products[4]) {
    Vec a = splat(0), b = a, c = a, d = a;
    for (size_t i = 0; i < count * VECTOR; i += VECTOR) {
        const Vec own = load(row + i);
        a = add_products(a, own, load(others + i));
        b = add_products(b, own, load(others + stride + i));
        c = add_products(c, own, load(others + 2 * stride + i));
        d = add_products(d, own, load(others + 3 * stride + i));
    }
    const Vec all = _mm256_hadd_epi32(_mm256_hadd_epi32(a, b), _mm256_hadd_epi32(c, d));
    _mm_storeu_si128((void *)products,
                     _mm_add_epi32(_mm256_castsi256_si128(all), _mm256_extracti128_si256(all, 1)));
}

INLINE Vec take_words(const uint16_t **words, Vec mask) {
    const uint32_t bits = (uint32_t)_mm256_movemask_epi8(_mm256_packs_epi16(mask, splat(0)));
    const Vec next = _mm256_loadu2_m128i((const void *)(*words + _mm_popcnt_u32(bits & 255)),
                                         (const void *)*words);
    *words += _mm_popcnt_u32(bits);
    return _mm256_shuffle_epi8(next, _mm256_loadu2_m128i((const void *)word_places[bits >> 16],
                                                         (const void *)word_places[bits & 255]));
}

INLINE void put_half(Writer *writer, __m128i words, uint32_t set) {
    const __m128i order = _mm_loadl_epi64((const void *)&writer->orders[set]);
    const __m128i places = _mm_add_epi16(_mm_unpacklo_epi8(order, order), _mm_set1_epi16(0x0100));
    uint16_t *first = writer->first;
    _mm_storeu_si128((void *)(first - 8), _mm_shuffle_epi8(words, places));
    writer->first = first - _mm_popcnt_u32(set);
}

INLINE void put_words(Writer *writer, Vec a, Vec mask) {
    const uint32_t bits = (uint32_t)_mm256_movemask_epi8(_mm256_packs_epi16(mask, splat(0)));
    put_half(writer, _mm256_extracti128_si256(a, 1), bits >> 16);
    put_half(writer, _mm256_castsi256_si128(a), bits & 255);
}

/* Transposes the eight by eight numbers in each half of the vectors. */
INLINE void transpose(Vec rows[8]) {
    for (int round = 0; round < 3; round++) {
        Vec mixed[8];
        for (size_t i = 0; i < 4; i++) {
            mixed[2 * i] = _mm256_unpacklo_epi16(rows[i], rows[i + 4]);
            mixed[2 * i + 1] = _mm256_unpackhi_epi16(rows[i], rows[i + 4]);
        }
        for (size_t i = 0; i < 8; i++) {
            rows[i] = mixed[i];
        }
    }
}

INLINE void lines_to_fronts(const uint16_t *const *lines, size_t start, uint16_t *cells) {
    for (size_t step = 0; step < VECTOR; step += 8) {
        Vec rows[8];
        for (size_t i = 0; i < 8; i++) {
            rows[i] = _mm256_loadu2_m128i((const void *)(lines[i + 8] + start + step),
                                          (const void *)(lines[i] + start + step));
        }
        transpose(rows);
        for (size_t i = 0; i < 8; i++) {
            store(cells + (step + i) * FRONT_SIZE, rows[i]);
        }
    }
}

INLINE void fronts_to_lines(const uint16_t *cells, uint16_t *const *lines, size_t start) {
    for (size_t lane = 0; lane < VECTOR; lane += 8) {
        Vec rows[8];
        for (size_t i = 0; i < 8; i++) {
            rows[i] = _mm256_loadu2_m128i((const void *)(cells + (i + 8) * FRONT_SIZE + lane),
                                          (const void *)(cells + i * FRONT_SIZE + lane));
        }
        transpose(rows);
        for (size_t i = 0; i < 8; i++) {
            store(lines[lane + i] + start, rows[i]);
        }
    }
}

#include "../stages/stages.h"

const FastKernels avx2_fast_kernels = {FAST_STAGES};

#if defined(__clang__)
#pragma clang attribute pop
#endif
#endif
