/* These stages fit the stack's linear predictors: see docs/spec/bitstream-adaptive.md, "The fit".
 * The loops are plain C, which each kernel's compiler turns into its own vectors. */

enum { RIDGE = 1024, FIT_SCALE = 1 << 18, DECAY_BITS = 3 };

static void add_equations(Fit *fit) {
    const int32_t length = round_up(fit->pending, RUN);
    for (int32_t i = 0; i <= fit->count; i++) {
        int16_t *row = fit->equations[i];
        for (int32_t e = fit->pending; e < length; e++) {
            row[e] = 0;
        }
        for (int32_t j = 0; j <= i; j++) {
            const int16_t *other = fit->equations[j];
            for (int32_t first = 0; first < length; first += 2 * RUN) {
                const int32_t past = lesser(first + 2 * RUN, length);
                int32_t sum = 0;
                for (int32_t e = first; e < past; e++) {
                    sum += row[e] * other[e];
                }
                fit->sums[i][j] += sum;
            }
        }
    }
    fit->pending = 0;
}

/* The root is rounded down. x is below 2^56. */
INLINE int32_t square_root(int64_t x) {
    int32_t root = 0;
    for (int32_t bit = 1 << 27; bit; bit >>= 1) {
        root += (int64_t)(root + bit) * (root + bit) <= x ? bit : 0;
    }
    return root;
}

INLINE int32_t held_within(int64_t x, int32_t largest) {
    return x > largest ? largest : x < -largest ? -largest : (int32_t)x;
}

/* Computes Cholesky's factor, with a column in each row. Its entries are within 2^28, so no sum of
 * their products reaches 2^62. */
static void factorise(const Fit *fit, int32_t columns[REGRESSORS][REGRESSORS + 1]) {
    const int32_t count = fit->count;
    for (int32_t j = 0; j < count; j++) {
        int64_t rest[REGRESSORS + 1] = {0};
        for (int32_t i = j; i <= count; i++) {
            rest[i] = (fit->sums[i][j] + (i == j ? RIDGE : 0)) * FIT_SCALE;
        }
        for (int32_t k = 0; k < j; k++) {
            const int32_t *column = columns[k], factor = column[j];
            for (int32_t i = j; i <= count; i++) {
                rest[i] -= (int64_t)column[i] * factor;
            }
        }
        const int64_t least_square = RIDGE * FIT_SCALE / 2;
        columns[j][j] = square_root(rest[j] > least_square ? rest[j] : least_square);
        for (int32_t i = j + 1; i <= count; i++) {
            columns[j][i] = held_within(rest[i] / columns[j][j], 1 << 28);
        }
    }
}

static void refit(Fit *fit) {
    int32_t columns[REGRESSORS][REGRESSORS + 1] = {0};
    add_equations(fit);
    factorise(fit, columns);
    for (int32_t which = 0; which < 2; which++) {
        const int32_t used = which ? fit->count : FLAT_REGRESSORS;
        int32_t weights[REGRESSORS]; /* They are in Q20, and within 2^25. */
        for (int32_t j = used - 1; j >= 0; j--) {
            int64_t rest = (int64_t)columns[j][fit->count] * (1 << 20);
            for (int32_t k = j + 1; k < used; k++) {
                rest -= (int64_t)columns[j][k] * weights[k];
            }
            /* NOLINTNEXTLINE(*DivideZero): a root is at least 2^13. */
            weights[j] = held_within(rest / columns[j][j], 1 << 25);
            fit->weights[which][j] = (weights[j] + 32) >> 6;
        }
    }
    for (int32_t i = 0; i <= fit->count; i++) {
        for (int32_t j = 0; j <= i; j++) {
            fit->sums[i][j] -= fit->sums[i][j] >> DECAY_BITS;
        }
    }
}
