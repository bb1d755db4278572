/* These are the decoder's steps. See docs/spec/fast.md, "Decoding a step".
 *
 * Each stage is done for both vectors before the next, since a stage mostly waits for the last. */

typedef struct {
    Vec high, low;
} State;

/* In the lanes of the mask, the state becomes count * high + rest, and takes a word if that is
 * below 65536. */
INLINE void advance(State *state, Vec count, Vec rest, Vec mask, const uint16_t **words) {
    const Vec product = mul(count, state->high), low = add(product, rest);
    const Vec has_no_carry = equal(add_saturated(product, rest), low);
    const Vec high = add(add(mul_high(count, state->high), splat(1)), has_no_carry);
    const Vec is_low = both(equal(high, splat(0)), mask);
    state->high = choose(is_low, low, choose(mask, high, state->high));
    state->low = choose(is_low, take_words(words, is_low), choose(mask, low, state->low));
}

/* Returns roughly the distance that has `slot` slots below it. */
INLINE Vec guess_distance(const Curve *curve, const Table inverse[2], Vec slot) {
    const Vec side = either(sub(slot, curve->half), splat(1));
    const Vec log = rough_log(least(add(slot, splat(1)), sub(add(curve->half, curve->half), slot)));
    const Vec octave = down(log, 12);
    const Vec fall = mul_high(up(log, 4), look_up(&inverse[1], octave));
    return with_sign(sub(look_up(&inverse[0], octave), fall), side);
}

/* Finds the edge between two symbols that is nearest to the guess, and looks on the slot's side of
 * it. That is nearly always right. */
INLINE Vec guess_symbol(const Curve *curve, const Bins *bins, Vec distance, Vec slot,
                        Slots *slots) {
    const Vec sixteenths =
        add(signed_mul_high(distance, up(bins->width, 4)), add(down(bins->phase, 12), splat(9)));
    const Vec symbol = signed_down(sixteenths, 4);
    const Vec edge = sub(mul(symbol, bins->stride), bins->offset);
    const Vec at_edge = slots_below(curve, edge), is_above = at_least(slot, at_edge);
    const Vec other = slots_below(curve, choose(is_above, signed_add_saturated(edge, bins->stride),
                                                signed_sub_saturated(edge, bins->stride)));
    slots->start = least(at_edge, other);
    slots->count = sub(most(at_edge, other), slots->start);
    return sub(sub(symbol, splat(1)), is_above);
}

INLINE Vec misses_slot(Slots slots, Vec slot, Vec coded) {
    return both(at_least(sub(slot, slots.start), slots.count), coded);
}

/* Walks from wrong guesses to the right symbols, and returns the mask of the escapes. Every other
 * slot belongs to a symbol within the distribution's ends, so the walk ends there. */
INLINE Vec settle_symbol(const Curve *curve, const Bins *bins, Vec slot, Vec coded, Vec *symbol,
                         Slots *slots) {
    const Vec first_escape = add(curve->half, curve->half);
    const Vec is_escape = both(at_least(slot, first_escape), coded);
    for (;;) {
        const Vec is_wrong = misses_slot(*slots, slot, without(coded, is_escape));
        if (!any(is_wrong)) {
            break;
        }
        const Vec move = choose(at_least(slot, slots->start), splat(1), splat(UINT16_MAX));
        *symbol = add(*symbol, both(move, is_wrong));
        *slots = slots_of_near(curve, bins, *symbol);
    }
    slots->start = choose(is_escape, first_escape, slots->start);
    slots->count = choose(is_escape, sub(splat(0), first_escape), slots->count);
    return is_escape;
}

typedef struct {
    Curve curve;
    Table inverse[2];
    uint32_t unit;
} Reader;

INLINE void decode_residuals(const Reader *reader, size_t vectors, bool may_have_raw,
                             const Vec spreads[2], const Vec phases[2], const Vec coded[2],
                             State states[2], const uint16_t **words, Vec residuals[2]) {
    const Curve *curve = &reader->curve;
    Bins bins[2];
    Slots slots[2];
    Vec distances[2], escapes[2], is_wrong = splat(0);
    EACH_VECTOR {
        bins[i] = bins_of(curve, spreads[i], phases[i], reader->unit, coded[i], may_have_raw);
    }
    EACH_VECTOR { distances[i] = guess_distance(curve, reader->inverse, states[i].low); }
    EACH_VECTOR {
        residuals[i] = guess_symbol(curve, &bins[i], distances[i], states[i].low, &slots[i]);
        is_wrong = either(is_wrong, misses_slot(slots[i], states[i].low, coded[i]));
    }
    const bool is_unusual = any(is_wrong);
    EACH_VECTOR {
        escapes[i] = is_unusual ? settle_symbol(curve, &bins[i], states[i].low, coded[i],
                                                &residuals[i], &slots[i])
                                : splat(0);
    }
    EACH_VECTOR {
        advance(&states[i], slots[i].count, sub(states[i].low, slots[i].start), coded[i], words);
    }
    for (size_t i = 0; i < vectors && is_unusual; i++) {
        residuals[i] = choose(escapes[i], take_words(words, escapes[i]), residuals[i]);
    }
    for (size_t i = 0; i < vectors && may_have_raw; i++) {
        const Vec slot = states[i].low;
        residuals[i] = add(mul(residuals[i], bins[i].power), mul_high(slot, bins[i].power));
        advance(&states[i], bins[i].share, both(slot, sub(bins[i].share, splat(1))),
                bins[i].has_raw, words);
    }
}

/* The ring holds the last lanes' cells from `delay` steps ago. */
INLINE void swap_border(Front *front, Border *border, size_t lanes) {
#define SWAP_FIELD(name)                                                                           \
    COPY_BORDER(front->name, border->name);                                                        \
    COPY_BORDER(border->name, front->name + lanes)
    SWAP_FIELD(across);
    SWAP_FIELD(down);
    SWAP_FIELD(miss);
    SWAP_FIELD(coded);
    SWAP_FIELD(value);
#undef SWAP_FIELD
}

INLINE bool decode_steps(Decoder *decoder, Front *front, size_t step, size_t count,
                         size_t vectors) {
    Lanes *lanes = &decoder->lanes;
    const Layout layout = lanes->parameters->layout;
    const Reader reader = {curve_of(&decoder->shape),
                           {table_of(decoder->shape.distances), table_of(decoder->shape.falls)},
                           lanes->parameters->unit};
    const uint16_t *words = decoder->words;
    Clock clock = clock_at(&layout, step);
    size_t border = decoder->borders ? step % decoder->delay : 0;
    State states[2];
    EACH_VECTOR {
        states[i] = (State){load(decoder->states.high + i * VECTOR),
                            load(decoder->states.low + i * VECTOR)};
    }
    for (const size_t end = step + count; step < end && words <= decoder->end; step++, front++) {
        if (layout.layers > 1) {
            change_filters(lanes, &layout, clock, WITH_WEIGHTS | WITH_TERMS, false);
            tick(&layout, &clock);
        }
        Vec centres[2], phases[2], spreads[2], coded[2], residuals[2], has_raw = splat(0);
        filter_cells(lanes, front, vectors, centres, phases);
        EACH_VECTOR {
            coded[i] = load(front->coded + ABOVE + i * VECTOR);
            spreads[i] = spread_of(lanes, front, i * VECTOR);
            has_raw = either(has_raw, needs_raw_bits(spreads[i], reader.unit, coded[i]));
        }
        if (any(has_raw)) {
            decode_residuals(&reader, vectors, true, spreads, phases, coded, states, &words,
                             residuals);
        } else {
            decode_residuals(&reader, vectors, false, spreads, phases, coded, states, &words,
                             residuals);
        }
        EACH_VECTOR {
            store(front->miss + ABOVE + i * VECTOR,
                  miss_of(residuals[i], phases[i], reader.unit, coded[i]));
            fill_cells(front, i * VECTOR, add(centres[i], residuals[i]));
        }
        fill_lane_below(front, vectors);
        if (decoder->borders) {
            swap_border(front, &decoder->borders[border], layout.lanes);
            border = border + 1 == decoder->delay ? 0 : border + 1;
        }
    }
    EACH_VECTOR {
        store(decoder->states.high + i * VECTOR, states[i].high);
        store(decoder->states.low + i * VECTOR, states[i].low);
    }
    decoder->words = words;
    return words <= decoder->end;
}

static bool decode(Decoder *decoder, Front *fronts, size_t step, size_t count) {
    return decoder->lanes.parameters->layout.lanes > VECTOR
               ? decode_steps(decoder, fronts, step, count, 2)
               : decode_steps(decoder, fronts, step, count, 1);
}
