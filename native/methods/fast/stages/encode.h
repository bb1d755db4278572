/* The encoder makes three passes over the fronts of a whole box. The filters are fitted after the
 * first, and the spreads after the second. */

INLINE size_t vectors_of(const Layout *layout) { return layout->lanes > VECTOR ? 2 : 1; }

/* Returns the front whose last lanes the lanes before the first repeat. The one before step 0 is
 * zeros. */
INLINE const Front *border_of(const Layout *layout, const Front *fronts, size_t step) {
    const size_t delay = layout->period - 2 * layout->lanes;
    return layout->lanes < layout->rows && step >= delay ? fronts + step - delay : fronts - 1;
}

static void differentiate(const Layout *given, Front *fronts, size_t step, size_t count) {
    const Layout layout = *given;
    const size_t vectors = vectors_of(&layout);
    for (const size_t end = step + count; step < end; step++) {
        Front *front = fronts + step;
        const Front *border = border_of(&layout, fronts, step);
        COPY_BORDER(front->across, border->across + layout.lanes);
        COPY_BORDER(front->down, border->down + layout.lanes);
        COPY_BORDER(front->coded, border->coded + layout.lanes);
        COPY_BORDER(front->value, border->value + layout.lanes);
        EACH_VECTOR { fill_cells(front, i * VECTOR, load(front->value + ABOVE + i * VECTOR)); }
        fill_lane_below(front, vectors);
    }
}

/* It goes backwards, so that a residual can take the place of a code that is no longer needed. */
INLINE void predict_steps(Lanes *lanes, Front *fronts, size_t vectors) {
    const Layout layout = lanes->parameters->layout;
    const uint32_t unit = lanes->parameters->unit;
    Clock clock = clock_at(&layout, layout.steps - 1);
    for (size_t step = layout.steps; step-- > 0;) {
        Front *front = fronts + step;
        Vec centres[2], phases[2];
        filter_cells(lanes, front, vectors, centres, phases);
        EACH_VECTOR {
            const size_t at = ABOVE + i * VECTOR;
            const Vec residual = sub(load(front->value + at), centres[i]);
            store(front->value + at, residual);
            store(front->phase + i * VECTOR, phases[i]);
            store(front->miss + at, miss_of(residual, phases[i], unit, load(front->coded + at)));
        }
        front->miss[ABOVE + vectors * VECTOR] = 0;
        if (layout.layers > 1) {
            change_filters(lanes, &layout, clock, WITH_WEIGHTS, true);
            tick_back(&layout, &clock);
        }
    }
    for (size_t step = 0; step < layout.steps; step++) {
        COPY_BORDER(fronts[step].miss, border_of(&layout, fronts, step)->miss + layout.lanes);
    }
}

static void predict(Lanes *lanes, Front *fronts) {
    if (vectors_of(&lanes->parameters->layout) == 2) {
        predict_steps(lanes, fronts, 2);
    } else {
        predict_steps(lanes, fronts, 1);
    }
}

/* Writes a word in the lanes of the mask whose state would outgrow 32 bits. */
INLINE void make_room(State *state, Vec count, Vec mask, Writer *writer) {
    const Vec is_full = both(at_least(state->high, count), mask);
    put_words(writer, state->low, is_full);
    state->low = choose(is_full, state->high, state->low);
    state->high = without(state->high, is_full);
}

INLINE void encode_raw_bits(State *state, Vec power, Vec share, Vec residual, Writer *writer) {
    make_room(state, share, without(splat(UINT16_MAX), equal(share, splat(0))), writer);
    const Vec rest = both(state->low, sub(share, splat(1)));
    state->high = add(mul(state->high, power), mul_high(state->low, power));
    state->low = add(mul(residual, share), rest);
}

INLINE void encode_symbol(State *state, Slots slots, Vec coded, Writer *writer) {
    const Vec count = choose(coded, slots.count, splat(UINT16_MAX));
    make_room(state, count, coded, writer);
    const Vec quotient = divide(state->high, state->low, count);
    const Vec rest = sub(state->low, mul(quotient, count));
    state->high = choose(coded, quotient, state->high);
    state->low = choose(coded, add(rest, slots.start), state->low);
}

#define EACH_VECTOR_BACKWARDS for (size_t i = vectors; i-- > 0;)

/* Steps go through each stage a batch at a time. Short loops whose rounds do not wait for each
 * other keep a processor far busier than one long loop does. */
enum { BATCH = 16 };

typedef struct {
    Vec spreads[2], symbols[2];
    Bins bins[2];
    Slots slots[2];
    bool has_raw, has_escape;
} Pending;

INLINE void find_spreads(const Lanes *lanes, const Front *front, size_t vectors, Pending *step) {
    Vec has_raw = splat(0);
    EACH_VECTOR {
        const Vec coded = load(front->coded + ABOVE + i * VECTOR);
        step->spreads[i] = spread_of(lanes, front, i * VECTOR);
        has_raw = either(has_raw, needs_raw_bits(step->spreads[i], lanes->parameters->unit, coded));
    }
    step->has_raw = any(has_raw);
}

INLINE void find_symbols(const Curve *curve, uint32_t unit, const Front *front, size_t vectors,
                         bool may_have_raw, Pending *step) {
    EACH_VECTOR {
        const Vec residual = load(front->value + ABOVE + i * VECTOR);
        const Bins bins = bins_of(curve, step->spreads[i], load(front->phase + i * VECTOR), unit,
                                  load(front->coded + ABOVE + i * VECTOR), may_have_raw);
        step->symbols[i] = may_have_raw ? symbol_of(&bins, residual) : residual;
        step->bins[i].stride = bins.stride;
        step->bins[i].offset = bins.offset;
        step->bins[i].power = bins.power;
        step->bins[i].share = bins.share;
    }
}

INLINE void find_slots(const Curve *curve, const Front *front, size_t vectors, Pending *step) {
    Vec has_escape = splat(0);
    EACH_VECTOR {
        step->slots[i] = slots_of(curve, &step->bins[i], step->symbols[i]);
        has_escape = either(has_escape, both(equal(step->slots[i].count, splat(0)),
                                             load(front->coded + ABOVE + i * VECTOR)));
    }
    step->has_escape = any(has_escape);
}

/* All is written in the reverse of the order in which `decode_residuals` reads it. */
INLINE void encode_step(const Curve *curve, const Front *front, size_t vectors, Pending *step,
                        State states[2], Writer *writer) {
    if (step->has_raw) {
        EACH_VECTOR_BACKWARDS {
            encode_raw_bits(&states[i], step->bins[i].power, step->bins[i].share,
                            load(front->value + ABOVE + i * VECTOR), writer);
        }
    }
    if (step->has_escape) {
        const Vec first_escape = add(curve->half, curve->half);
        EACH_VECTOR_BACKWARDS {
            Slots *slots = &step->slots[i];
            const Vec is_escape =
                both(equal(slots->count, splat(0)), load(front->coded + ABOVE + i * VECTOR));
            put_words(writer, step->symbols[i], is_escape);
            slots->start = choose(is_escape, first_escape, slots->start);
            slots->count = choose(is_escape, sub(splat(0), first_escape), slots->count);
        }
    }
    EACH_VECTOR_BACKWARDS {
        encode_symbol(&states[i], step->slots[i], load(front->coded + ABOVE + i * VECTOR), writer);
    }
}

INLINE uint16_t *encode_steps(Lanes *lanes, const Front *fronts, States *last, uint16_t *end,
                              size_t vectors) {
    const Layout layout = lanes->parameters->layout;
    const uint32_t unit = lanes->parameters->unit;
    const Shape shape = shape_numbered(lanes->parameters->shape);
    const Curve curve = curve_of(&shape);
    Clock clock = clock_at(&layout, layout.steps - 1);
    State states[2] = {{splat(1), splat(0)}, {splat(1), splat(0)}};
    Pending batch[BATCH];
    Writer writer;
    start_writer(&writer, end);
    for (size_t left = layout.steps; left;) {
        const size_t count = min_of(left, BATCH);
        left -= count;
        const Front *first = fronts + left;
        for (size_t k = count; k-- > 0;) {
            find_spreads(lanes, first + k, vectors, &batch[k]);
            if (layout.layers > 1) {
                change_filters(lanes, &layout, clock, WITH_TERMS, true);
                tick_back(&layout, &clock);
            }
        }
        for (size_t k = 0; k < count; k++) {
            if (batch[k].has_raw) {
                find_symbols(&curve, unit, first + k, vectors, true, &batch[k]);
            } else {
                find_symbols(&curve, unit, first + k, vectors, false, &batch[k]);
            }
        }
        for (size_t k = 0; k < count; k++) {
            find_slots(&curve, first + k, vectors, &batch[k]);
        }
        for (size_t k = count; k-- > 0;) {
            encode_step(&curve, first + k, vectors, &batch[k], states, &writer);
        }
    }
    EACH_VECTOR {
        store(last->high + i * VECTOR, states[i].high);
        store(last->low + i * VECTOR, states[i].low);
    }
    return writer.first;
}

static uint16_t *encode(Lanes *lanes, const Front *fronts, States *states, uint16_t *end) {
    return vectors_of(&lanes->parameters->layout) == 2
               ? encode_steps(lanes, fronts, states, end, 2)
               : encode_steps(lanes, fronts, states, end, 1);
}
