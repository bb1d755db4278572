/* This kernel uses WebAssembly's 128-bit SIMD. plain.c defines the operations. */
#include "../integers.h"
#include "kernels.h"

#if defined(__wasm_simd128__)
#include <wasm_simd128.h>

typedef v128_t Vec;
enum { VEC = 4 };

INLINE Vec load(const int32_t *from) { return wasm_v128_load(from); }
INLINE void store(int32_t *to, Vec x) { wasm_v128_store(to, x); }
INLINE Vec splat(int32_t x) { return wasm_i32x4_splat(x); }
INLINE Vec add(Vec a, Vec b) { return wasm_i32x4_add(a, b); }
INLINE Vec sub(Vec a, Vec b) { return wasm_i32x4_sub(a, b); }
INLINE Vec mul(Vec a, Vec b) { return wasm_i32x4_mul(a, b); }
INLINE Vec least(Vec a, Vec b) { return wasm_i32x4_min(a, b); }
INLINE Vec most(Vec a, Vec b) { return wasm_i32x4_max(a, b); }
INLINE Vec magnitude(Vec x) { return wasm_i32x4_abs(x); }
INLINE Vec both(Vec a, Vec b) { return wasm_v128_and(a, b); }
INLINE Vec either(Vec a, Vec b) { return wasm_v128_or(a, b); }
INLINE Vec exclusive_or(Vec a, Vec b) { return wasm_v128_xor(a, b); }
INLINE Vec up(Vec x, int32_t bits) { return wasm_i32x4_shl(x, (uint32_t)bits); }
INLINE Vec down(Vec x, int32_t bits) { return wasm_i32x4_shr(x, (uint32_t)bits); }
INLINE Vec down_unsigned(Vec x, int32_t bits) { return wasm_u32x4_shr(x, (uint32_t)bits); }
INLINE Vec above(Vec a, Vec b) { return wasm_i32x4_gt(a, b); }
INLINE Vec equal(Vec a, Vec b) { return wasm_i32x4_eq(a, b); }
INLINE Vec pick(Vec mask, Vec yes, Vec no) { return wasm_v128_bitselect(yes, no, mask); }
INLINE bool any(Vec mask) { return wasm_v128_any_true(mask); }

INLINE int32_t total(Vec x) {
    x = add(x, wasm_i32x4_shuffle(x, x, 2, 3, 0, 1));
    return wasm_i32x4_extract_lane(add(x, wasm_i32x4_shuffle(x, x, 1, 0, 3, 2)), 0);
}

INLINE Vec gather(const int32_t *a, const int32_t *b, const int32_t *c, const int32_t *d) {
    Vec found = wasm_v128_load32_zero(a);
    found = wasm_v128_load32_lane(b, found, 1);
    found = wasm_v128_load32_lane(c, found, 2);
    return wasm_v128_load32_lane(d, found, 3);
}

INLINE Vec look_up(const int32_t *table, Vec i) {
    return gather(table + wasm_i32x4_extract_lane(i, 0), table + wasm_i32x4_extract_lane(i, 1),
                  table + wasm_i32x4_extract_lane(i, 2), table + wasm_i32x4_extract_lane(i, 3));
}

/* Lanes cannot shift by different counts, so they multiply. Each byte of the power looks up its bit
 * by the count less the byte's place, and an index outside the table gives 0. */
INLINE Vec power_of_two(Vec bits) {
    const Vec counts = wasm_i8x16_sub(mul(bits, splat(0x01010101)), splat(0x18100800));
    return wasm_i8x16_swizzle(wasm_u64x2_const(0x8040201008040201, 0), counts);
}

INLINE Vec up_by(Vec x, Vec bits) { return mul(x, power_of_two(bits)); }

/* Takes the high half of 2 x times 2^(31 - bits). A negative x is complemented before and after. */
INLINE Vec down_by(Vec x, Vec bits) {
    const Vec sign = down(x, 31), twice = up(exclusive_or(x, sign), 1);
    const Vec power = power_of_two(sub(splat(31), bits));
    return exclusive_or(sign,
                        wasm_i32x4_shuffle(wasm_u64x2_extmul_low_u32x4(twice, power),
                                           wasm_u64x2_extmul_high_u32x4(twice, power), 1, 3, 5, 7));
}

INLINE Vec log2_q8(Vec x) { return sub(down(wasm_f32x4_convert_i32x4(x), 15), splat(127 << 8)); }

/* Adding 2^52 to a whole double leaves it in the low bits. */
INLINE Vec divide_low(Vec a, Vec b) {
    const Vec ratio =
        wasm_f64x2_div(wasm_f64x2_convert_low_i32x4(a), wasm_f64x2_convert_low_i32x4(b));
    return wasm_f64x2_add(wasm_f64x2_floor(ratio), wasm_f64x2_splat(0x1p52));
}

INLINE Vec high_half(Vec x) { return wasm_i32x4_shuffle(x, x, 2, 3, 2, 3); }

INLINE Vec divide(Vec a, Vec b) {
    return wasm_i32x4_shuffle(divide_low(a, b), divide_low(high_half(a), high_half(b)), 0, 2, 4, 6);
}

INLINE Vec to_bytes(Vec a, Vec b, Vec c, Vec d) {
    return wasm_i8x16_narrow_i16x8(wasm_i16x8_narrow_i32x4(a, b), wasm_i16x8_narrow_i32x4(c, d));
}

/* Interleaves, since a general shuffle costs a browser a constant each time. */
INLINE Vec pack(Vec a, Vec b, Vec c, Vec d, int32_t floor) {
    Vec x = to_bytes(a, c, b, d);
    x = wasm_i8x16_shuffle(x, high_half(x), 0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23);
    x = wasm_i16x8_shuffle(x, high_half(x), 0, 8, 1, 9, 2, 10, 3, 11);
    return wasm_i8x16_max(x, wasm_i8x16_splat((int8_t)floor));
}

INLINE Vec unpack(Vec quad, int32_t index) { return down(up(quad, 24 - 8 * index), 24); }

INLINE Vec load_bytes(const signed char *from) {
    return wasm_i32x4_extend_low_i16x8(wasm_i16x8_extend_low_i8x16(wasm_v128_load32_zero(from)));
}

INLINE void store_bytes(signed char *to, Vec x) {
    wasm_v128_store32_lane(to, to_bytes(x, x, x, x), 0);
}

#include "../stages/stages.h"

/* The only dot product takes pairs of 16 bits, so each quad becomes two: its even bytes, and its
 * odd ones. */
INLINE Vec even_bytes(Vec quads) { return wasm_i16x8_shr(wasm_i16x8_shl(quads, 8), 8); }
INLINE Vec odd_bytes(Vec quads) { return wasm_i16x8_shr(quads, 8); }

/* Writes four rows of the matrix as (2 depth, 4) pairs. */
static void widen_rows(const Matrix *matrix, int32_t row, int32_t *pairs) {
    const ptrdiff_t next = matrix->row_stride;
    const int32_t *at = matrix->quads + row * next;
    for (int32_t q = 0; q < matrix->depth; q++, at += matrix->quad_stride, pairs += 8) {
        const Vec quads = gather(at, at + next, at + 2 * next, at + 3 * next);
        store(pairs, even_bytes(quads));
        store(pairs + 4, odd_bytes(quads));
    }
}

static const int32_t *plan(const Matrix *matrix, bool signed_inputs, Arena *arena) {
    (void)signed_inputs;
    int32_t *pairs =
        arena_take(arena, (size_t)matrix->rows, 2 * sizeof(int32_t) * (size_t)matrix->depth);
    for (int32_t row = 0; pairs && row < matrix->rows; row += 4) {
        widen_rows(matrix, row, pairs + 2 * row * matrix->depth);
    }
    return pairs;
}

/* Multiplies four rows by `count` vectors of columns, which are few enough sums to stay in
 * registers. */
INLINE void multiply_pairs(const int32_t *weights, const int32_t *inputs, int32_t depth,
                           const Outputs *outputs, int32_t row, int32_t column, int32_t count) {
    Vec sums[4][2];
    for (int32_t r = 0; r < 4; r++) {
        for (int32_t v = 0; v < count; v++) {
            sums[r][v] = first_sum(outputs, row + r, column + v * VEC);
        }
    }
    for (const int32_t *const end = weights + 8 * depth; weights != end; weights += 4) {
        for (int32_t r = 0; r < 4; r++) {
            const Vec pair = wasm_v128_load32_splat(weights + r);
            for (int32_t v = 0; v < count; v++) {
                sums[r][v] = add(sums[r][v], wasm_i32x4_dot_i16x8(load(inputs + v * VEC), pair));
            }
        }
        inputs += BLOCK;
    }
    for (int32_t v = 0; v < count; v++) {
        put_sums(outputs, row, column + v * VEC, sums[0][v], sums[1][v], sums[2][v], sums[3][v]);
    }
}

static void multiply(const Matrix *matrix, const Inputs *inputs, const Outputs *outputs) {
    _Alignas(16) Row columns[2 * MAX_QUADS];
    _Alignas(16) int32_t rows[8 * MAX_QUADS];
    const Outputs out = *outputs;
    const int32_t depth = matrix->depth;
    for (int32_t first = 0; first < inputs->columns; first += BLOCK) {
        const int32_t count = lesser(BLOCK, inputs->columns - first);
        for (int32_t q = 0; q < depth; q++) {
            for (int32_t c = 0; c < count; c += VEC) {
                const Vec quads = load(inputs->quads + q * inputs->stride + first + c);
                store(columns[2 * q] + c, even_bytes(quads));
                store(columns[2 * q + 1] + c, odd_bytes(quads));
            }
        }
        for (int32_t row = 0; row < matrix->rows; row += 4) {
            const int32_t *weights = matrix->plan ? matrix->plan + 2 * row * depth : rows;
            if (!matrix->plan) {
                widen_rows(matrix, row, rows);
            }
            int32_t c = 0;
            for (; c + 2 * VEC <= count; c += 2 * VEC) {
                multiply_pairs(weights, columns[0] + c, depth, &out, row, first + c, 2);
            }
            if (c < count) {
                multiply_pairs(weights, columns[0] + c, depth, &out, row, first + c, 1);
            }
        }
    }
}

const Kernels wasm_kernels = {
    .name = "wasm", .width = VEC, .multiply = multiply, .plan = plan, STAGES};

#endif
