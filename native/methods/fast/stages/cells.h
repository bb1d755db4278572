/* The encoder and the decoder both compute these for a vector of cells. See docs/spec/fast.md,
 * "Cells", "Prediction" and "Spread".
 *
 * `cell` points at the `across` of the vector's first lane. */

#define EACH_VECTOR for (size_t i = 0; i < vectors; i++)
#define FIELD(name) ((ptrdiff_t)(offsetof(Front, name) / sizeof(uint16_t)))
/* Loads a field of the cells that lie so many rows down and columns to the right. */
#define NEIGHBOUR(cell, name, row, column)                                                         \
    load((cell) + FIELD(name) + (2 * (row) + (column)) * (ptrdiff_t)FRONT_SIZE + (row))

INLINE const uint16_t *cell_of(const Front *front, size_t lane) {
    return (const uint16_t *)front + ABOVE + lane;
}

INLINE Vec at_least(Vec a, Vec b) { return equal(most(a, b), a); }

/* Where a code or its neighbour is absent, the slopes nearby carry on. That keeps one filter good
 * at the edges of a layer and along coasts. */
INLINE void fill_cells(Front *front, size_t lane, Vec codes) {
    const uint16_t *cell = cell_of(front, lane);
    const Vec coded = NEIGHBOUR(cell, coded, 0, 0), has_left = NEIGHBOUR(cell, coded, 0, -1);
    const Vec has_ahead = NEIGHBOUR(cell, coded, -1, 1), left = NEIGHBOUR(cell, value, 0, -1);
    const Vec ahead_across = both(NEIGHBOUR(cell, across, -1, 1), has_ahead);
    const Vec ahead_down = both(NEIGHBOUR(cell, down, -1, 1), has_ahead);
    const Vec across = choose(has_left, NEIGHBOUR(cell, across, 0, -1), ahead_across);
    const Vec below = choose(has_left, NEIGHBOUR(cell, down, 0, -1), ahead_down);
    const Vec stand_in =
        choose(has_ahead, add(sub(NEIGHBOUR(cell, value, -1, 1), ahead_across), below), left);
    const Vec has_both = both(coded, NEIGHBOUR(cell, coded, -1, 0));
    const Vec rise = sub(codes, NEIGHBOUR(cell, value, -1, 0));
    store(front->across + ABOVE + lane, choose(both(coded, has_left), sub(codes, left), across));
    store(front->down + ABOVE + lane, choose(has_both, rise, below));
    store(front->value + ABOVE + lane, choose(coded, codes, stand_in));
}

/* One tap looks a row down in the layer before, so the lane after the last needs its `down`. */
INLINE void fill_lane_below(Front *front, size_t vectors) {
    const size_t last = ABOVE + vectors * VECTOR - 1;
    front->down[last + 1] = front[-1].down[last] & front[-1].coded[last];
}

#define COPY_BORDER(to, from) memcpy(to, from, ABOVE * sizeof(uint16_t))

/* Finds the whole part of each prediction, and its phase: the fraction, in 65536ths, once a half
 * has been added. The mean thus lies that far above the lower edge of the whole part's bin. */
INLINE void filter_cells(const Lanes *lanes, const Front *front, size_t vectors, Vec centres[2],
                         Vec phases[2]) {
    const uint16_t *cell = cell_of(front, 0);
    Sums sums[2] = {sums_of(1 << (WEIGHT_BITS - 1)), sums_of(1 << (WEIGHT_BITS - 1))};
    if (lanes->changes) {
        for (size_t pair = 0; pair < lanes->pairs; pair++) {
            const ptrdiff_t *offsets = lanes->offsets[pair];
            EACH_VECTOR {
                sums[i] = add_pair(
                    sums[i], cell + offsets[0] + i * VECTOR, cell + offsets[1] + i * VECTOR,
                    weights_by_lane((const int16_t *)lanes->now.weights[pair] + 2 * i * VECTOR));
            }
        }
    } else {
        const Packed *filter = lanes->of_lane[0];
        for (size_t pair = 0; pair < lanes->pairs; pair++) {
            const ptrdiff_t *offsets = lanes->offsets[pair];
            const Weights weights = weights_for_all(filter->weights[pair]);
            EACH_VECTOR {
                sums[i] = add_pair(sums[i], cell + offsets[0] + i * VECTOR,
                                   cell + offsets[1] + i * VECTOR, weights);
            }
        }
    }
    EACH_VECTOR {
        split(sums[i], WEIGHT_BITS, &centres[i], &phases[i]);
        centres[i] = add(centres[i], NEIGHBOUR(cell + i * VECTOR, value, 0, -1));
    }
}

/* Returns the miss in 64ths of 2^unit codes. Most of a miss within the bin is only the codes' own
 * rounding. */
INLINE Vec miss_of(Vec residual, Vec phase, uint32_t unit, Vec coded) {
    const Vec whole =
        signed_most(signed_least(signed_down(residual, unit), splat(500)), splat((uint32_t)-500));
    const Vec size = magnitude(add(up(whole, 6), sub(splat(32), down(phase, 10))));
    return both(most(sub_saturated(size, splat(26)), down(size, 2)), coded);
}

/* Finds what each term's weight multiplies, as a share of 65536. FLOOR has none. */
INLINE void spread_inputs(const uint16_t *cell, ptrdiff_t before, Vec inputs[TERMS]) {
    const Vec nearest = add(NEIGHBOUR(cell, coded, 0, -1), NEIGHBOUR(cell, coded, -1, 0));
    const Vec further = add(add(NEIGHBOUR(cell, coded, 0, -2), NEIGHBOUR(cell, coded, -2, 0)),
                            NEIGHBOUR(cell, coded, -1, 1));
    inputs[EDGE] = up(add(add(nearest, nearest), add(further, splat(7))), 13);
    inputs[LEFT] = add(NEIGHBOUR(cell, miss, 0, -1), down(NEIGHBOUR(cell, miss, 0, -2), 1));
    inputs[UP] = add(NEIGHBOUR(cell, miss, -1, 0), down(NEIGHBOUR(cell, miss, -2, 0), 1));
    inputs[AROUND] = add(NEIGHBOUR(cell, miss, -1, -1), NEIGHBOUR(cell, miss, -1, 1));
    inputs[BEFORE] = inputs[AROUND_BEFORE] = splat(0);
    if (before) {
        cell += before;
        inputs[BEFORE] = up(NEIGHBOUR(cell, miss, 0, 0), 1);
        inputs[AROUND_BEFORE] =
            add(mean(NEIGHBOUR(cell, miss, 0, 1), NEIGHBOUR(cell, miss, 0, -1)),
                mean(NEIGHBOUR(cell, miss, 1, 0), NEIGHBOUR(cell, miss, -1, 0)));
    }
}

/* The terms that wait for the last step are added last. */
INLINE Vec spread_of(const Lanes *lanes, const Front *front, size_t lane) {
    Vec inputs[TERMS];
    spread_inputs(cell_of(front, lane), lanes->before, inputs);
#define TERM(term) mul_high(inputs[term], load(lanes->now.terms[term] + lane))
    Vec spread =
        add_saturated(load(lanes->now.terms[FLOOR] + lane), add_saturated(TERM(EDGE), TERM(UP)));
    if (lanes->before) {
        spread = add_saturated(spread, add_saturated(TERM(BEFORE), TERM(AROUND_BEFORE)));
    }
    return add_saturated(add_saturated(spread, TERM(LEFT)), TERM(AROUND));
#undef TERM
}
