/* This is the matrix product for any kernel that defines two operations.
 *
 * `dot(sum, input, weights, variant)` adds each quad's four products to the sum, and perhaps an
 * excess. `dot_excess(input, variant)` gives that excess, which depends on the input alone. */

/* Multiplies four rows by `count` vectors of columns, which are few enough sums to stay in
 * registers. */
INLINE void multiply_columns(const Matrix *matrix, const Inputs *inputs, const Outputs *outputs,
                             int32_t column, int32_t count, bool variant) {
    const Matrix m = *matrix;
    const Outputs out = *outputs;
    const int32_t *const columns = inputs->quads + column;
    const ptrdiff_t stride = inputs->stride;
    Vec excess[2] = {splat(0), splat(0)};
    for (int32_t q = 0; q < m.depth; q++) {
        for (ptrdiff_t v = 0; v < count; v++) {
            excess[v] = add(excess[v], dot_excess(load(columns + q * stride + v * VEC), variant));
        }
    }
    for (int32_t row = 0; row < m.rows; row += 4) {
        Vec sums[4][2];
        for (int32_t r = 0; r < 4; r++) {
            for (int32_t v = 0; v < count; v++) {
                sums[r][v] = sub(first_sum(&out, row + r, column + v * VEC), excess[v]);
            }
        }
        const int32_t *const rows = m.quads + row * m.row_stride;
        for (int32_t q = 0; q < m.depth; q++) {
            for (int32_t r = 0; r < 4; r++) {
                const Vec weights = splat(rows[r * m.row_stride + q * m.quad_stride]);
                for (ptrdiff_t v = 0; v < count; v++) {
                    const Vec input = load(columns + q * stride + v * VEC);
                    sums[r][v] = dot(sums[r][v], input, weights, variant);
                }
            }
        }
        for (int32_t v = 0; v < count; v++) {
            put_sums(&out, row, column + v * VEC, sums[0][v], sums[1][v], sums[2][v], sums[3][v]);
        }
    }
}

INLINE void multiply_with(const Matrix *matrix, const Inputs *inputs, const Outputs *outputs,
                          bool variant) {
    int32_t column = 0;
    for (; column + 2 * VEC <= inputs->columns; column += 2 * VEC) {
        multiply_columns(matrix, inputs, outputs, column, 2, variant);
    }
    if (column < inputs->columns) {
        multiply_columns(matrix, inputs, outputs, column, 1, variant);
    }
}

/* This serves a kernel whose variant is whether the inputs are signed. */
static inline void multiply(const Matrix *matrix, const Inputs *inputs, const Outputs *outputs) {
    if (inputs->is_signed) {
        multiply_with(matrix, inputs, outputs, true);
    } else {
        multiply_with(matrix, inputs, outputs, false);
    }
}
