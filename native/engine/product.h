/* These describe the product of two matrices of signed bytes, which is nearly all of the engine's
 * work.
 *
 * A quad is four bytes in an int32_t, in memory order: four consecutive terms of the sum. No byte
 * is -128. */
#ifndef NLL_PRODUCT_H
#define NLL_PRODUCT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    BLOCK = 32,      /* So many lanes are coded together. Their activations fit the first cache. */
    MAX_QUADS = 256, /* One sum has at most this many quads. */
};

/* A row has one value for each lane of a block. */
typedef int32_t Row[BLOCK];

typedef struct {
    const int32_t *quads; /* Quad q of row r is at r * row_stride + q * quad_stride. */
    ptrdiff_t row_stride, quad_stride;
    int32_t rows;        /* It is a multiple of 4. */
    int32_t depth;       /* Each row has this many quads. */
    const int32_t *plan; /* It comes from `Kernels.plan`, or is NULL. */
} Matrix;

typedef struct {
    const int32_t *quads; /* Quad q of column c is at q * stride + c. */
    ptrdiff_t stride;
    int32_t columns; /* It is a multiple of `Kernels.width`. */
    bool is_signed;  /* Otherwise every byte is within 0..127. */
} Inputs;

typedef struct {
    /* They are (rows, columns) sums, or with `rectify` (rows / 4, columns) quads. */
    int32_t *values;
    ptrdiff_t stride;
    const int32_t *bias; /* There is one for each row, unless this is NULL. */
    /* Unless this is NULL, these (rows, columns) sums with the same stride are added. */
    const int32_t *start;
    bool rectify; /* If this is set, each value is clip(r(sum, 7), 0, 127). */
} Outputs;

#endif
