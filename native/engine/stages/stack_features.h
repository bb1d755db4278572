/* These stages find the inputs of the stack network. See docs/spec/bitstream-adaptive.md, "The
 * stack network". */

/* This is what one vector of lanes sees around it. Neighbours that are outside the tile hold 0. */
typedef struct {
    Vec layer, row, column;
    Vec inside[OFFSETS];
    Vec differences[FAR_BACK];
    Vec errors[10], errors_before[9];
    Vec centre; /* This is the value in the layer before. */
} Neighbourhood;

/* These say where each trace lies, at each offset at which it is read. */
typedef struct {
    const int32_t *at[TRACES][OFFSETS];
} Sources;

INLINE void find_sources(const Walk *walk, const Block *block, Sources *sources) {
    static const int32_t near[TRACES] = {BEFORE, 10, 4, 4, 4, 4, 4};
    static const int32_t earlier[TRACES] = {OFFSETS - BEFORE, 9, 9};
    for (int32_t trace = 0; trace < TRACES; trace++) {
        for (int32_t i = 0; i < near[trace]; i++) {
            sources->at[trace][i] = trace_at(walk, block, trace, i);
        }
        for (int32_t i = BEFORE; i < BEFORE + earlier[trace]; i++) {
            sources->at[trace][i] = trace_at(walk, block, trace, i);
        }
    }
}

INLINE void place_in_stack(const Walk *walk, const Block *block, int32_t v, Neighbourhood *around) {
    const NllSettings *s = &walk->settings;
    const Vec busy = load(block->busy + v), row = both(load(block->row + v), busy);
    around->layer = divide(row, splat(s->height));
    around->row = sub(row, times(around->layer, s->height));
    around->column = load(block->column + v);
    Vec layers[1 + LAYERS_BACK], rows[1 + 2 * REACH], columns[1 + 2 * REACH];
    for (int32_t i = 0; i <= REACH; i++) {
        layers[i] = both(busy, above(around->layer, splat(i - 1)));
        rows[REACH - i] = above(around->row, splat(i - 1));
        rows[REACH + i] = above(splat(s->height - i), around->row);
        columns[REACH - i] = above(around->column, splat(i - 1));
        columns[REACH + i] = above(splat(s->width - i), around->column);
    }
    for (int32_t i = 0; i < OFFSETS; i++) {
        const Offset o = stack_offsets[i];
        around->inside[i] =
            walk->stack->fronts_back[i]
                ? both(layers[o.back], both(rows[REACH + o.dy], columns[REACH + o.dx]))
                : splat(0);
    }
}

#define SEEN(trace, i) both(load(sources->at[trace][i] + v), around->inside[i])

/* Returns the value to the west, or else to the north, in the layer whose offsets start at
 * `first`. */
INLINE Vec origin_of(const Sources *sources, const Neighbourhood *around, int32_t v, int32_t first,
                     Vec otherwise) {
    return pick(around->inside[first], SEEN(VALUE, first),
                pick(around->inside[first + 1], SEEN(VALUE, first + 1), otherwise));
}

INLINE void take_differences(const Sources *sources, Neighbourhood *around, int32_t v,
                             int32_t first, int32_t past, Vec origin) {
    const Vec corner = SEEN(VALUE, first + 2), sloped = around->inside[first + 2];
    const Vec across = both(sub(SEEN(VALUE, first + 1), corner), sloped);
    const Vec along = both(sub(SEEN(VALUE, first), corner), sloped);
    for (int32_t i = first; i < past; i++) {
        Vec difference = sub(load(sources->at[VALUE][i] + v), origin);
        if (any(exclusive_or(around->inside[i], splat(-1)))) {
            const Offset o = stack_offsets[i];
            const Vec carried = add(times(across, o.dx + 1), times(along, o.dy));
            difference = pick(around->inside[i], difference, carried);
        }
        around->differences[i] = difference;
    }
}

INLINE Vec mean_of(const Sources *sources, const Neighbourhood *around, int32_t v, int32_t trace,
                   int32_t second, Vec otherwise) {
    const Vec other = SEEN(trace, second), has_other = around->inside[second];
    const Vec first = pick(around->inside[0], SEEN(trace, 0), pick(has_other, other, otherwise));
    return down(add(first, pick(has_other, other, first)), 1);
}

/* Finds the regressors, and the two predictions. */
INLINE void predict(const Walk *walk, Block *block, StackBlock *own, const Sources *sources,
                    Neighbourhood *around, int32_t v) {
    const int32_t max_value = walk->settings.max_value;
    const Fit *fit = &walk->stack->fit;
    around->centre = SEEN(VALUE, CENTRE);
    const Vec start = pick(around->inside[CENTRE], around->centre, splat(max_value >> 1));
    const Vec origin = origin_of(sources, around, v, 0, start);
    take_differences(sources, around, v, 0, BEFORE, origin);
    take_differences(sources, around, v, BEFORE, FAR_BACK,
                     origin_of(sources, around, v, BEFORE, around->centre));
    for (int32_t i = 0; i < 10; i++) {
        around->errors[i] = SEEN(FINAL_ERROR, i);
    }
    for (int32_t i = 0; i < 9; i++) {
        around->errors_before[i] = SEEN(FINAL_ERROR, BEFORE + i);
    }
    Row *term = own->terms;
    for (int32_t i = 1; i < BEFORE; i++) {
        store(*term++ + v, around->differences[i]);
    }
    for (int32_t i = 0; i < 4; i++) {
        store(term[i] + v, down(around->errors[i], 2));
        store(term[4 + i] + v, clip(around->errors[i], 6 * step_of(walk)));
    }
    term += 8;
    for (int32_t i = BEFORE + 1; i < FAR_BACK; i++) {
        store(*term++ + v, around->differences[i]);
    }
    for (int32_t first = FAR_BACK; first < OFFSETS; first += 3) {
        const Vec from = origin_of(sources, around, v, first, SEEN(VALUE, first + 2));
        for (int32_t i = first + 1; i < first + 3; i++) {
            store(*term++ + v, both(sub(SEEN(VALUE, i), from), around->inside[i]));
        }
    }
    Vec anchor = splat(0);
    for (int32_t which = 0; which < 2; which++) {
        Vec sum = splat(0);
        for (int32_t i = 0; i < (which ? fit->count : FLAT_REGRESSORS); i++) {
            sum = add(sum, times(load(own->terms[i] + v), fit->weights[which][i]));
        }
        anchor = within(add(up(origin, 8), rounded(sum, 6)), splat(0), splat(max_value << 8));
        store((which ? own->full : own->flat) + v, rounded(anchor, 4));
    }
    store(block->examples->anchor[0] + v, anchor);
    store(own->origin + v, origin);
    store(own->filler + v, mean_of(sources, around, v, VALUE, 1, start));
}

INLINE Vec sum_of_magnitudes(const Vec *x, int32_t count) {
    Vec sum = splat(0);
    for (int32_t i = 0; i < count; i++) {
        sum = add(sum, magnitude(x[i]));
    }
    return sum;
}

INLINE Divisor divisor_for(Vec size) {
    return (Divisor){negated(up(size, 2)), up(size, 2), divide(splat(1 << 27), size)};
}

INLINE Vec *add_position_features(const Walk *walk, const Neighbourhood *around, Vec log_scale,
                                  Vec *out) {
    const NllSettings *s = &walk->settings;
    const int32_t log_step = log2_of(step_of(walk));
    const Vec rows = add(times(around->layer, s->height), around->row);
    *out++ = flag(is_zero(around->row));
    *out++ = flag(equal(around->row, splat(1)));
    *out++ = flag(is_zero(around->column));
    *out++ = flag(equal(around->column, splat(1)));
    *out++ = flag(equal(around->column, splat(s->width - 1)));
    *out++ = flag(is_zero(around->layer));
    *out++ = flag(is_zero(masked(around->row, 1)));
    *out++ = flag(is_zero(masked(around->column, 1)));
    *out++ = splat(s->tau > 0 ? 32 : 0);
    *out++ = plus(down(plus(log_scale, -log_step), 4), -96);
    *out++ = splat(log_step >> 4);
    *out++ = plus(down(log2_q8(plus(least(rows, splat(127)), 1)), 5), -56);
    return out;
}

/* Finds the scale, the levers and the features. */
INLINE void find_stack_features(const Walk *walk, Block *block, StackBlock *own,
                                const Sources *sources, const Neighbourhood *around, int32_t v,
                                Vec *out) {
    const int32_t max_value = walk->settings.max_value;
    const Vec full = load(own->full + v), flat = load(own->flat + v);
    const Vec inherited = pick(around->inside[CENTRE], SEEN(ACTIVITY, CENTRE), splat(-1));
    const Vec activity = mean_of(sources, around, v, ACTIVITY, 3, inherited);
    const Vec known = most(activity, splat(0)),
              climate = mean_of(sources, around, v, CLIMATE, 3, known);
    Vec scale = add(down(sum_of_magnitudes(around->errors, 4), 2), down(known, 4));
    scale = pick(above(splat(0), activity), splat(2 * max_value), scale);
    scale = least(plus(scale, 16 + 8 * walk->settings.tau), splat(1 << 19));
    store(block->activity[0] + v, activity);
    store(own->climate + v, climate);
    store(block->examples->contrast[0] + v, scale);

    Vec offsets[10], shapes[6], misses[2][4];
    for (int32_t i = 0; i < 10; i++) {
        offsets[i] = sub(up(add(around->differences[i], load(own->origin + v)), 4), full);
    }
    for (int32_t i = 0; i < 6; i++) {
        const Vec *before = around->differences + BEFORE;
        shapes[i] = up(sub(before[i < 2 ? i : i + 3], before[CENTRE - BEFORE]), 4);
    }
    for (int32_t i = 0; i < 4; i++) {
        misses[0][i] = SEEN(FLAT_ERROR, i);
        misses[1][i] = SEEN(FULL_ERROR, i);
    }
    const Vec contrast = least(add(down(sum_of_magnitudes(offsets, 4), 2), scale), splat(1 << 19));
    const Divisor by_scale = divisor_for(scale), by_contrast = divisor_for(contrast);

    for (int32_t i = 0; i < 10; i++) {
        *out++ = divided(up(around->errors[i], 1), by_scale);
    }
    for (int32_t i = 0; i < 9; i++) {
        *out++ = divided(up(around->errors_before[i], 1), by_scale);
    }
    for (int32_t i = 0; i < 4; i++) {
        *out++ = divided(up(misses[i / 2][i % 2], 1), by_scale);
    }
    for (int32_t i = 0; i < STACK_LEVERS; i++) {
        const Vec towards = sub(i ? up(load(own->filler + v), 4) : flat, full);
        const Vec lever = within(towards, negated(up(scale, 3)), up(scale, 3));
        store(block->examples->error[1 + i] + v, lever);
        *out++ = divided(up(lever, 1), by_scale);
    }
    *out++ = divided(sub(add(offsets[0], offsets[1]), offsets[2]), by_scale);
    *out++ = divided(up(sub(up(rounded(full, 4), 4), full), 2), by_scale);
    for (int32_t i = 0; i < 16; i++) {
        *out++ = divided(i < 10 ? offsets[i] : shapes[i - 10], by_contrast);
    }
    *out++ = divided(both(sub(up(around->centre, 4), full), around->inside[CENTRE]), by_contrast);

    const Vec sizes[] = {
        contrast,
        down(known, 4),
        down(climate, 4),
        down(SEEN(ACTIVITY, CENTRE), 4),
        down(SEEN(ACTIVITY, BEFORE + 8), 4),
        down(sum_of_magnitudes(around->errors + 4, 6), 3),
        down(sum_of_magnitudes(around->errors_before, 4), 2),
        down(sum_of_magnitudes(around->errors_before + 5, 4), 2),
        magnitude(around->errors_before[CENTRE - BEFORE]),
        down(sum_of_magnitudes(misses[0], 4), 2),
        down(sum_of_magnitudes(misses[1], 4), 2),
        magnitude(sub(flat, full)),
        down(sum_of_magnitudes(shapes, 6), 3),
        down(full, 2),
    };
    const Vec log_scale = log2_q8(scale);
    for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++) {
        *out++ = plus(down(sub(log2_q8(plus(sizes[i], 2)), log_scale), 4), 16);
    }
    for (int32_t i = 0; i < 2; i++) {
        const Vec room = i ? sub(splat(max_value << 4), full) : full;
        *out++ = down(sub(splat(127), clip(divided(down(room, 1), by_scale), 127)), 1);
    }
    for (int32_t i = 0; i < 4; i++) {
        *out++ = up(SEEN(IS_MISSING, i), 5);
    }
    add_position_features(walk, around, log_scale, out);
}

#undef SEEN

/* Finds the block's samples, and all that the network sees of them. */
static void describe_stack(const Walk *walk, Block *block) {
    StackBlock *own = &walk->stack->blocks[block->first_lane / BLOCK];
    Sources sources;
    find_sources(walk, block, &sources);
    for (int32_t v = 0; v < block->columns; v += VEC) {
        Neighbourhood around;
        Vec features[STACK_FEATURES];
        locate(walk, block, v);
        place_in_stack(walk, block, v, &around);
        store(own->layer + v, around.layer);
        predict(walk, block, own, &sources, &around, v);
        find_stack_features(walk, block, own, &sources, &around, v, features);
        pack_features(features, STACK_FEATURES / 4, block->examples->features, v);
    }
}

/* Turns the regressors into equations. */
INLINE void make_equations(const Walk *walk, StackBlock *own, int32_t v, Vec value, Vec error) {
    const int32_t count = walk->stack->fit.count;
    store(own->terms[count] + v, sub(value, load(own->origin + v)));
    Vec largest = splat(0);
    for (int32_t i = 0; i <= count; i++) {
        largest = most(largest, magnitude(load(own->terms[i] + v)));
    }
    const Vec gain = divide(splat(1 << 22), most(error, plus(down(largest, 4), 1)));
    for (int32_t i = 0; i <= count; i++) {
        store(own->terms[i] + v, clip(rounded(mul(load(own->terms[i] + v), gain), 14), 4095));
    }
}

/* Gives the missing samples their values, and makes the traces and the equations. */
static void remember_stack(const Walk *walk, Block *block) {
    StackBlock *own = &walk->stack->blocks[block->first_lane / BLOCK];
    for (int32_t v = 0; v < block->columns; v += VEC) {
        const Vec coded = is_coded(block, 0, v), before = load(block->activity[0] + v);
        const Vec value = pick(coded, load(block->value[0] + v), load(own->filler + v));
        const Vec fine = up(value, 4), error = both(sub(fine, load(block->mean + v)), coded);
        const Vec size = magnitude(error), known = most(before, splat(0));
        const Vec moved = add(known, down(sub(up(size, 4), known), 3));
        const Vec activity =
            pick(coded, pick(above(splat(0), before), down(size, 1), moved), known);
        const Vec climate = load(own->climate + v);
        store(block->value[0] + v, value);
        store(own->traces[VALUE] + v, value);
        store(own->traces[FINAL_ERROR] + v, error);
        store(own->traces[ACTIVITY] + v, activity);
        store(own->traces[CLIMATE] + v, add(climate, down(sub(activity, climate), 4)));
        store(own->traces[FLAT_ERROR] + v, both(sub(fine, load(own->flat + v)), coded));
        store(own->traces[FULL_ERROR] + v, both(sub(fine, load(own->full + v)), coded));
        store(own->traces[IS_MISSING] + v, plus(coded, 1));
        if (walk->time % FRONT_STRIDE == 0) {
            const Vec usual = plus(down(known, 4), 16 + 8 * walk->settings.tau);
            make_equations(walk, own, v, value, add(usual, down(size, 2)));
        }
    }
}
