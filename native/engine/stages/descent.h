/* These stages move the layers' kernels and their inputs' whiteners. See docs/spec/bitstream.md,
 * "Learning". */

enum { LEARNED_LIMIT = 127 << 20 };

/* Computes Y from x and `explained`, which is r(M, 20) · x and is overwritten. `white` receives
 * (columns / 4, stride) quads that run along the lanes. */
static void whiten(const Row *input, Row *explained, int32_t quads, const int32_t *learnable,
                   int32_t columns, int32_t *white, int32_t stride) {
    for (ptrdiff_t q = 0; q < quads; q++) {
        for (int32_t v = 0; v < columns; v += VEC) {
            for (int32_t r = 0; r < 4; r++) {
                int32_t *row = explained[4 * q + r];
                const Vec rest = sub(up(unpack(load(input[q] + v), r), 7), load(row + v));
                /* The bytes land on a part of the row that has been read. */
                store_bytes((signed char *)row + v,
                            both(clip(rounded(rest, 5), 127), load(learnable + v)));
            }
        }
    }
    for (ptrdiff_t group = 0; group < columns / 4; group++) {
        for (int32_t i = 0; i < 4 * quads; i++) {
            white[group * stride + i] = explained[i][group];
        }
    }
}

/* Moves each row's power, and gives U as (rows, MAX_LANES) bytes. `power` and the number of rows
 * are rounded up to MAX_VECTOR_WIDTH. */
static void normalise(const Gradients *gradients, int32_t rows, int32_t learnable, int32_t memory,
                      int32_t *power, int32_t *normalised) {
    for (int32_t first = 0; first < rows; first += VEC) {
        const int32_t count = lesser(VEC, rows - first);
        int32_t each[VEC] = {0};
        for (int32_t r = 0; r < count; r++) {
            /* 128 squares of 4095 stay below 2^31. */
            Vec squares = splat(0);
            for (int32_t b = 0; b < gradients->count; b++) {
                for (int32_t v = 0; v < gradients->columns[b]; v += VEC) {
                    const Vec g = load(gradients->blocks[b][first + r] + v);
                    squares = add(squares, mul(g, g));
                }
            }
            each[r] = total(squares);
        }
        Vec mean = load(power + first);
        if (learnable) {
            mean = add(mean, down(sub(divide(load(each), splat(learnable)), mean), memory));
            store(power + first, mean);
        }
        store(each, exp2_q8(sub(splat(3840), down(log2_q8(plus(mean, 64)), 1))));
        for (ptrdiff_t r = 0; r < count; r++) {
            signed char *out = (signed char *)normalised + (first + r) * MAX_LANES;
            for (ptrdiff_t b = 0; b < gradients->count; b++) {
                for (int32_t v = 0; v < gradients->columns[b]; v += VEC) {
                    const Vec g = load(gradients->blocks[b][first + r] + v);
                    store_bytes(out + b * BLOCK + v, clip(rounded(times(g, each[r]), 12), 127));
                }
            }
        }
    }
}

/* Returns the sum over columns of (the column's sum of |D|) // rows. Both sums are below 2^10 *
 * 2^21. */
static int32_t total_magnitude(const int32_t *direction, int32_t rows, int32_t stride) {
    Vec sum = splat(0);
    for (int32_t v = 0; v < stride; v += VEC) {
        Vec column = splat(0);
        for (ptrdiff_t row = 0; row < rows; row++) {
            column = add(column, magnitude(load(direction + row * stride + v)));
        }
        sum = add(sum, divide(column, splat(rows)));
    }
    return total(sum);
}

/* Stores a learned matrix's new values, and returns them narrowed. */
INLINE Vec put_learned(const Learned *matrix, ptrdiff_t place, Vec wide) {
    wide = clip(wide, LEARNED_LIMIT);
    store(matrix->wide + place, wide);
    store_bytes((signed char *)matrix->narrow + place, rounded(wide, 20));
    return rounded(wide, 20);
}

/* `origin` is the model's own kernel, as bytes. */
static void move_kernel(const Learned *kernel, const int32_t *origin, const int32_t *direction,
                        int32_t rate, int32_t pull) {
    const Learned k = *kernel;
    for (ptrdiff_t row = 0; row < k.rows; row += 4) {
        for (int32_t v = 0; v < k.stride; v += VEC) {
            Vec rows[4];
            for (int32_t r = 0; r < 4; r++) {
                const ptrdiff_t place = (row + r) * k.stride + v;
                const Vec wide = load(k.wide + place);
                const Vec drift =
                    sub(wide, up(load_bytes((const signed char *)origin + place), 20));
                const Vec change =
                    add(times(load(direction + place), rate), times(down(drift, 12), pull));
                rows[r] = put_learned(&k, place, sub(wide, change));
            }
            if (k.transposed) {
                store(k.transposed + row / 4 * k.stride + v,
                      pack(rows[0], rows[1], rows[2], rows[3], -127));
            }
        }
    }
}

static void move_whitener(const Learned *whitener, const int32_t *direction, int32_t gain,
                          int32_t decay) {
    const Learned m = *whitener;
    for (ptrdiff_t place = 0; place < (ptrdiff_t)m.rows * m.stride; place += VEC) {
        const Vec wide = load(m.wide + place);
        const Vec change = sub(times(load(direction + place), gain), times(down(wide, 15), decay));
        put_learned(&m, place, add(wide, change));
    }
}
