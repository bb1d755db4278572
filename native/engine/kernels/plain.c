/* This kernel is plain C, where a vector is one integer. It defines the operations that every
 * kernel provides.
 *
 * Sums, products and left shifts wrap, as they do in JAX. Shift counts are 0 to 31. */
#include "../integers.h"
#include "kernels.h"

typedef int32_t Vec;
enum { VEC = 1 };

INLINE Vec load(const int32_t *from) { return *from; }
INLINE void store(int32_t *to, Vec x) { *to = x; }
INLINE Vec splat(int32_t x) { return x; }
INLINE Vec add(Vec a, Vec b) { return (Vec)((uint32_t)a + (uint32_t)b); }
INLINE Vec sub(Vec a, Vec b) { return (Vec)((uint32_t)a - (uint32_t)b); }
INLINE Vec mul(Vec a, Vec b) { return (Vec)((uint32_t)a * (uint32_t)b); }
INLINE Vec least(Vec a, Vec b) { return lesser(a, b); }
INLINE Vec most(Vec a, Vec b) { return greater(a, b); }
INLINE Vec magnitude(Vec x) { return x < 0 ? sub(0, x) : x; }
INLINE Vec both(Vec a, Vec b) { return a & b; }
INLINE Vec either(Vec a, Vec b) { return a | b; }
INLINE Vec exclusive_or(Vec a, Vec b) { return a ^ b; }
INLINE Vec up_by(Vec x, Vec bits) { return (Vec)((uint32_t)x << bits); }
INLINE Vec down_by(Vec x, Vec bits) { return x >> bits; }
INLINE Vec up(Vec x, int32_t bits) { return up_by(x, bits); }
INLINE Vec down(Vec x, int32_t bits) { return x >> bits; }
INLINE Vec down_unsigned(Vec x, int32_t bits) { return (Vec)((uint32_t)x >> bits); }
/* Comparisons give masks. */
INLINE Vec above(Vec a, Vec b) { return -(a > b); }
INLINE Vec equal(Vec a, Vec b) { return -(a == b); }
INLINE Vec pick(Vec mask, Vec yes, Vec no) { return mask ? yes : no; }
INLINE bool any(Vec mask) { return mask; }
INLINE int32_t total(Vec x) { return x; }
INLINE Vec look_up(const int32_t *table, Vec index) { return table[index]; }

/* x is from 1 to 2^24 - 1. A float holds those exactly, so other kernels read the logarithm off its
 * bits. */
INLINE Vec log2_q8(Vec x) { return log2_of(x); }

/* a is at least 0, and b is above 0. Other kernels divide doubles and truncate, which is exact: a
 * quotient that is not whole is at least 1 / b from a whole number, or 2^-31 of itself, and a
 * double errs by under 2^-52. */
INLINE Vec divide(Vec a, Vec b) { return a / b; }

/* Returns a quad of the four values, each held within floor..127. */
INLINE Vec pack(Vec a, Vec b, Vec c, Vec d, int32_t floor) {
    const Vec values[4] = {a, b, c, d};
    Vec quad = 0;
    for (int32_t i = 0; i < 4; i++) {
        ((signed char *)&quad)[i] = (signed char)least(most(values[i], floor), 127);
    }
    return quad;
}

INLINE Vec unpack(Vec quad, int32_t index) { return ((const signed char *)&quad)[index]; }
INLINE Vec load_bytes(const signed char *from) { return *from; }
/* x must lie within -127..127. */
INLINE void store_bytes(signed char *to, Vec x) { *to = (signed char)x; }

#include "../stages/stages.h"

enum { COLUMNS = 4 };

static void widen(const int32_t *quads, ptrdiff_t stride, int32_t terms, int16_t *values) {
    for (int32_t first = 0; first < terms; first += 4, quads += stride) {
        for (int32_t i = 0; i < 4; i++) {
            values[first + i] = (int16_t)unpack(*quads, i);
        }
    }
}

/* Multiplies 16-bit copies, since most compilers can turn the sum of their products into vector
 * code. */
static void multiply(const Matrix *matrix, const Inputs *inputs, const Outputs *outputs) {
    int16_t columns[BLOCK][4 * MAX_QUADS], weights[4 * MAX_QUADS];
    const int32_t terms = 4 * matrix->depth;
    for (int32_t first = 0; first < inputs->columns; first += BLOCK) {
        const int32_t count = lesser(BLOCK, inputs->columns - first);
        for (int32_t c = 0; c < count; c++) {
            widen(inputs->quads + first + c, inputs->stride, terms, columns[c]);
        }
        for (int32_t row = 0; row < matrix->rows; row += 4) {
            Vec sums[BLOCK][4];
            for (int32_t r = 0; r < 4; r++) {
                widen(matrix->quads + (row + r) * matrix->row_stride, matrix->quad_stride, terms,
                      weights);
                for (int32_t c = 0; c < count; c++) {
                    int32_t sum = first_sum(outputs, row + r, first + c);
                    for (int32_t i = 0; i < terms; i++) {
                        /* NOLINTNEXTLINE(*UndefinedBinaryOperatorResult): `widen` set `terms`. */
                        sum += weights[i] * columns[c][i];
                    }
                    sums[c][r] = sum;
                }
            }
            for (int32_t c = 0; c < count; c++) {
                put_sums(outputs, row, first + c, sums[c][0], sums[c][1], sums[c][2], sums[c][3]);
            }
        }
    }
}

const Kernels plain_kernels = {.name = "plain", .width = COLUMNS, .multiply = multiply, STAGES};
