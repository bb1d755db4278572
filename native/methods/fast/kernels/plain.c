/* This kernel defines the operations on vectors of 16-bit numbers, in plain C that a compiler can
 * vectorise.
 *
 * Numbers are unsigned unless a name says otherwise, and wrap. A mask is 0 or all ones in each
 * lane. */
#include "kernels.h"

/* A sanitiser adds so much to each of these small loops that inlining them takes minutes. */
#if defined(__SANITIZE_ADDRESS__) && defined(__GNUC__)
#define INLINE static __attribute__((noinline))
#else
#define INLINE static inline
#endif

typedef struct {
    uint16_t at[VECTOR];
} Vec;
/* Each lane has a 32-bit sum, in the order of `paired_place`. */
typedef struct {
    uint32_t at[VECTOR];
} Sums;
typedef Vec Table;

#define EACH(expression)                                                                           \
    Vec result;                                                                                    \
    for (size_t i = 0; i < VECTOR; i++) {                                                          \
        result.at[i] = (uint16_t)(expression);                                                     \
    }                                                                                              \
    return result
#define A ((uint32_t)a.at[i])
#define B ((uint32_t)b.at[i])
#define SIGNED_A ((int32_t)(int16_t)a.at[i])
#define SIGNED_B ((int32_t)(int16_t)b.at[i])

INLINE int32_t saturated(int32_t x) {
    return x < INT16_MIN ? INT16_MIN : x > INT16_MAX ? INT16_MAX : x;
}

INLINE Vec load(const uint16_t *from) { EACH(from[i]); }
INLINE void store(uint16_t *to, Vec a) { memcpy(to, a.at, sizeof a.at); }
INLINE Vec splat(uint32_t x) { EACH(x); }
INLINE Vec add(Vec a, Vec b) { EACH(A + B); }
INLINE Vec sub(Vec a, Vec b) { EACH(A - B); }
INLINE Vec add_saturated(Vec a, Vec b) { EACH(A + B > UINT16_MAX ? UINT16_MAX : A + B); }
INLINE Vec sub_saturated(Vec a, Vec b) { EACH(A > B ? A - B : 0); }
INLINE Vec signed_add_saturated(Vec a, Vec b) { EACH(saturated(SIGNED_A + SIGNED_B)); }
INLINE Vec signed_sub_saturated(Vec a, Vec b) { EACH(saturated(SIGNED_A - SIGNED_B)); }
INLINE Vec mul(Vec a, Vec b) { EACH(A * B); }
INLINE Vec mul_high(Vec a, Vec b) { EACH(A * B >> 16); }
INLINE Vec signed_mul_high(Vec a, Vec b) { EACH(SIGNED_A * SIGNED_B >> 16); }
INLINE Vec signed_scale(Vec a, Vec b) { EACH((SIGNED_A * SIGNED_B + (1 << 14)) >> 15); }
INLINE Vec mean(Vec a, Vec b) { EACH((A + B + 1) >> 1); }
INLINE Vec least(Vec a, Vec b) { EACH(A < B ? A : B); }
INLINE Vec most(Vec a, Vec b) { EACH(A > B ? A : B); }
INLINE Vec signed_least(Vec a, Vec b) { EACH(SIGNED_A < SIGNED_B ? A : B); }
INLINE Vec signed_most(Vec a, Vec b) { EACH(SIGNED_A > SIGNED_B ? A : B); }
INLINE Vec magnitude(Vec a) { EACH(SIGNED_A < 0 ? -SIGNED_A : SIGNED_A); }
INLINE Vec with_sign(Vec a, Vec b) { EACH(SIGNED_B < 0 ? 0 - A : B ? A : 0); }
INLINE Vec both(Vec a, Vec b) { EACH(A & B); }
INLINE Vec either(Vec a, Vec b) { EACH(A | B); }
INLINE Vec without(Vec a, Vec b) { EACH(A & ~B); }
INLINE Vec up(Vec a, uint32_t bits) { EACH(A << bits); }
INLINE Vec down(Vec a, uint32_t bits) { EACH(A >> bits); }
INLINE Vec signed_down(Vec a, uint32_t bits) { EACH(SIGNED_A >> bits); }
INLINE Vec equal(Vec a, Vec b) { EACH(A == B ? UINT16_MAX : 0); }
INLINE Vec choose(Vec mask, Vec a, Vec b) { EACH((A & mask.at[i]) | (B & ~(uint32_t)mask.at[i])); }
/* Returns the mask of the bytes that are 0. */
INLINE Vec zeros_among(const uint8_t *bytes) { EACH(bytes[i] ? 0 : UINT16_MAX); }
INLINE Table table_of(const uint16_t *entries) { return load(entries); }
INLINE Vec look_up(const Table *table, Vec a) { EACH(table->at[A % VECTOR]); }
/* Returns 65536 / a, rounded down, for a from 2. A float is exact enough, and can be vectorised. */
INLINE Vec reciprocal(Vec a) { EACH((int32_t)(65536.0F / (float)(int32_t)A)); }

INLINE uint32_t bits_of(float x) {
    uint32_t bits = 0;
    memcpy(&bits, &x, sizeof bits);
    return bits;
}

/* Returns the place of the top bit, in 4 bits, and then the 12 bits below that bit. It is 0 for
 * 0. */
INLINE Vec rough_log(Vec a) { EACH((bits_of((float)(int32_t)(A ? A : 1)) - (127U << 23)) >> 11); }

/* Returns (65536 * a + b) / divisor, rounded down, for a below the divisor. */
INLINE Vec divide(Vec a, Vec b, Vec divisor) { EACH((A << 16 | B) / divisor.at[i]); }

INLINE bool any(Vec mask) {
    uint16_t found = 0;
    for (size_t i = 0; i < VECTOR; i++) {
        found |= mask.at[i];
    }
    return found != 0;
}

INLINE Sums sums_of(uint32_t x) {
    Sums sums;
    for (size_t i = 0; i < VECTOR; i++) {
        sums.at[i] = x;
    }
    return sums;
}

/* Each lane has two weights, in the order of `paired_place`. */
typedef struct {
    int16_t at[VECTOR][2];
} Weights;

INLINE Weights weights_by_lane(const int16_t *pairs) {
    Weights weights;
    memcpy(weights.at, pairs, sizeof weights.at);
    return weights;
}

INLINE Weights weights_for_all(const int16_t pair[2]) {
    Weights weights;
    for (size_t i = 0; i < VECTOR; i++) {
        memcpy(weights.at[i], pair, sizeof weights.at[i]);
    }
    return weights;
}

INLINE Sums add_pair(Sums sums, const uint16_t *a, const uint16_t *b, Weights weights) {
    for (size_t group = 0; group < VECTOR; group += 4) {
        const size_t place = paired_place(group);
        for (size_t i = group, j = place; i < group + 4; i++, j++) {
            sums.at[j] += (uint32_t)((int16_t)a[i] * weights.at[j][0]) +
                          (uint32_t)((int16_t)b[i] * weights.at[j][1]);
        }
    }
    return sums;
}

/* Splits each sum into sixteen bits, from the bit `lowest` up, and the bits below those, at a
 * lane's top. */
INLINE void split(Sums sums, uint32_t lowest, Vec *whole, Vec *fraction) {
    for (size_t i = 0; i < VECTOR; i++) {
        const uint32_t sum = sums.at[paired_place(i)];
        whole->at[i] = (uint16_t)(sum >> lowest);
        fraction->at[i] = (uint16_t)(sum << (16 - lowest));
    }
}

/* Finds the signed products of one row of `count` vectors with four more. They fit in 32 bits. */
INLINE void dot_products(const uint16_t *row, const uint16_t *others, size_t stride, size_t count,
                         int32_t products[4]) {
    for (size_t j = 0; j < 4; j++) {
        int32_t sum = 0;
        for (size_t i = 0; i < count * VECTOR; i++) {
            sum += (int16_t)row[i] * (int16_t)others[j * stride + i];
        }
        products[j] = sum;
    }
}

/* Takes the next words, one for each lane of the mask in rising order. Other lanes get anything. */
INLINE Vec take_words(const uint16_t **words, Vec mask) {
    Vec result;
    for (size_t i = 0; i < VECTOR; i++) {
        result.at[i] = **words;
        *words += mask.at[i] & 1;
    }
    return result;
}

typedef struct {
    uint16_t *first;
} Writer;

INLINE void start_writer(Writer *writer, uint16_t *end) { writer->first = end; }

/* Puts the lanes of the mask, in rising order, before the words that are there. */
INLINE void put_words(Writer *writer, Vec a, Vec mask) {
    for (size_t i = VECTOR; i-- > 0;) {
        writer->first[-1] = a.at[i];
        writer->first -= mask.at[i] & 1;
    }
}

/* These two copy between a run of 16 numbers in each of 16 lines, and 16 vectors in successive
 * fronts. */
INLINE void lines_to_fronts(const uint16_t *const *lines, size_t start, uint16_t *cells) {
    for (size_t lane = 0; lane < VECTOR; lane++) {
        for (size_t step = 0; step < VECTOR; step++) {
            cells[step * FRONT_SIZE + lane] = lines[lane][start + step];
        }
    }
}

INLINE void fronts_to_lines(const uint16_t *cells, uint16_t *const *lines, size_t start) {
    for (size_t lane = 0; lane < VECTOR; lane++) {
        for (size_t step = 0; step < VECTOR; step++) {
            lines[lane][start + step] = cells[step * FRONT_SIZE + lane];
        }
    }
}

#include "../stages/stages.h"

const FastKernels plain_fast_kernels = {FAST_STAGES};
