/* The product of two matrices of signed bytes, which is nearly all of the engine's work.
 *
 * A quad is four bytes in an int32_t, in memory order: four consecutive terms of the sum. No byte
 * is -128.
 */
#ifndef NLL_PRODUCT_H
#define NLL_PRODUCT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    BLOCK = 32,      /* The lanes that are coded together. Their activations fit the first cache. */
    MAX_QUADS = 256, /* In one sum. */
};

/* One value for each lane of a block. */
typedef int32_t Row[BLOCK];

typedef struct {
    const int32_t *quads; /* Quad q of row r is at r * row_stride + q * quad_stride. */
    ptrdiff_t row_stride, quad_stride;
    int32_t rows;        /* A multiple of 4. */
    int32_t depth;       /* In quads. */
    const int32_t *plan; /* From `Kernels.plan`, or NULL. */
} Matrix;

typedef struct {
    const int32_t *quads; /* Quad q of column c is at q * stride + c. */
    ptrdiff_t stride;
    int32_t columns; /* A multiple of `Kernels.width`. */
    bool is_signed;  /* Otherwise every byte is within 0..127. */
} Inputs;

typedef struct {
    int32_t *values; /* (rows, columns), or if `rectify` (rows / 4, columns) quads. */
    ptrdiff_t stride;
    const int32_t *bias;  /* One for each row, or NULL. */
    const int32_t *start; /* Sums to add, (rows, columns) with the same stride, or NULL. */
    bool rectify;         /* Gives clip(r(sum, 7), 0, 127). */
} Outputs;

#endif
