/* These stages turn a slot's outputs into its mixture, its bins, and the range coder's intervals.
 * See docs/spec/bitstream.md, "A sample". */

/* Turns `block->output` into the slot's mixture. */
static void mix(const Walk *walk, Block *block, int32_t slot) {
    const int32_t count = walk->network->sizes.components;
    const int32_t levers = lever_count(walk->network, slot);
    const Examples *examples = block->examples;
    Component *mixture = block->mixture[slot];
    Row *output = block->output;
    for (int32_t v = 0; v < block->columns; v += VEC) {
        const Vec contrast = load(examples->contrast[slot] + v);
        const Vec log_contrast = plus(log2_q8(contrast), -1536);
        Vec largest = load(output[0] + v);
        for (int32_t k = 0; k < count; k++) {
            largest = most(largest, load(output[k] + v));
            const Vec shift = mul(clip(rounded(load(output[count + k] + v), 4), 2047), contrast);
            Vec mean = add(load(examples->anchor[slot] + v), rounded(shift, 4));
            for (int32_t j = 0; j < levers; j++) {
                const Vec factor = clip(rounded(load(output[(3 + j) * count + k] + v), 4), 512);
                mean = add(mean, rounded(mul(factor, load(levers_of(walk, examples)[j] + v)), 4));
            }
            const Vec log_scale = add(rounded(load(output[2 * count + k] + v), 3), log_contrast);
            const Vec power = sub(splat(4352), within(log_scale, splat(-1024), splat(3584)));
            store(mixture[k].mean + v, clip(mean, 1 << 25));
            store(mixture[k].inverse_scale + v, exp2_q8(power));
            /* exp2(x) has (x >> 8) + 1 bits. */
            store(mixture[k].reach + v, down_by(splat(1 << 29), down(power, 8)));
        }
        Vec shares[MAX_COMPONENTS], sum = splat(0);
        largest = plus(rounded(largest, 3), -3840);
        for (int32_t k = 0; k < count; k++) {
            shares[k] = exp2_q8(sub(rounded(load(output[k] + v), 3), largest));
            sum = add(sum, shares[k]);
        }
        const Vec reciprocal = divide(splat(1 << 30), sum);
        Vec rest = splat(4096);
        for (int32_t k = 1; k < count; k++) {
            const Vec weight = down(mul(shares[k], reciprocal), 18);
            store(mixture[k].weight + v, weight);
            rest = sub(rest, weight);
        }
        store(mixture[0].weight + v, rest);
    }
}

INLINE int32_t step_of(const Walk *walk) { return 2 * walk->settings.tau + 1; }

INLINE Vec in_steps(const Walk *walk, Vec x) {
    return walk->settings.tau ? divide(x, splat(step_of(walk))) : x;
}

static void place_bins(const Walk *walk, Block *block, int32_t slot) {
    const int32_t tau = walk->settings.tau, max_value = walk->settings.max_value;
    const Component *mixture = block->mixture[slot];
    for (int32_t v = 0; v < block->columns; v += VEC) {
        /* The means are split at their binary point, so that no sum passes 2^29. */
        Vec whole = splat(0), fraction = splat(0);
        for (int32_t k = 0; k < walk->network->sizes.components; k++) {
            const Vec weight = load(mixture[k].weight + v), mean = load(mixture[k].mean + v);
            whole = add(whole, mul(weight, down(mean, 8)));
            fraction = add(fraction, mul(weight, masked(mean, 255)));
        }
        const Vec mean =
            within(rounded(add(whole, down(fraction, 8)), 8), splat(0), splat(16 * max_value));
        const Vec base = rounded(mean, 4), centre = in_steps(walk, plus(base, tau));
        const Vec higher = in_steps(walk, sub(splat(max_value + tau), base));
        store(block->mean + v, mean);
        store(block->centre + v, centre);
        store(block->origin + v, sub(plus(base, -tau), times(centre, step_of(walk))));
        store(block->bins + v, plus(add(centre, higher), 1));
    }
}

/* Computes the specification's z(value). */
INLINE Vec standardised(const Component *component, int32_t v, Vec value) {
    const Vec reach = load(component->reach + v);
    const Vec distance = sub(plus(up(value, 8), -128), load(component->mean + v));
    const Vec z = mul(within(distance, negated(reach), reach), load(component->inverse_scale + v));
    return clip(down(z, 13), 65536);
}

/* An alphabet describes the symbols of one sample in each lane. */
typedef struct {
    Vec origin, centre, bins, low, count;
    bool cells;
} Alphabet;

INLINE Vec cell_of(Vec offset, bool cells) {
    if (!cells) {
        return offset;
    }
    const Vec sign = down(offset, 31), size = exclusive_or(offset, sign);
    const Vec octave = most(plus(bits_in(size), -4), splat(0));
    return exclusive_or(add(up(octave, 3), down_by(size, octave)), sign);
}

INLINE Alphabet alphabet_of(const Block *block, int32_t v, bool cells) {
    const Vec centre = load(block->centre + v), bins = load(block->bins + v);
    const Vec low = cell_of(negated(centre), cells);
    const Vec high = cell_of(sub(plus(bins, -1), centre), cells);
    return (Alphabet){load(block->origin + v), centre, bins, low, plus(sub(high, low), 1), cells};
}

INLINE Vec symbol_of(const Alphabet *alphabet, Vec bin) {
    return sub(cell_of(sub(bin, alphabet->centre), alphabet->cells), alphabet->low);
}

/* Computes the specification's B(symbol), for a symbol from 0 to the count. */
INLINE Vec first_bin(const Alphabet *alphabet, Vec symbol) {
    if (!alphabet->cells) {
        return symbol;
    }
    const Vec cell = add(alphabet->low, symbol), size = magnitude(cell);
    const Vec far = up_by(plus(masked(size, 7), 8), most(plus(down(size, 3), -1), splat(0)));
    const Vec offset = pick(above(size, splat(15)), pick(down(cell, 31), negated(far), far), cell);
    return within(add(alphabet->centre, offset), splat(0), alphabet->bins);
}

INLINE Vec bits_within(const Alphabet *alphabet, Vec symbol) {
    const Vec bins = sub(first_bin(alphabet, plus(symbol, 1)), first_bin(alphabet, symbol));
    return bits_in(plus(bins, -1));
}

INLINE Vec lowest_value(const Walk *walk, const Alphabet *alphabet, Vec bin) {
    return add(alphabet->origin, times(bin, step_of(walk)));
}

/* Returns where a symbol's interval starts, unless the symbol is the first, or is tilted. */
INLINE Vec plain_start(const Walk *walk, const Component *mixture, int32_t v,
                       const Alphabet *alphabet, Vec symbol) {
    const Vec value = lowest_value(walk, alphabet, first_bin(alphabet, symbol));
    Vec mass = splat(0);
    for (int32_t k = 0; k < walk->network->sizes.components; k++) {
        const Vec below = sigmoid(walk->network, standardised(&mixture[k], v, value));
        mass = add(mass, mul(load(mixture[k].weight + v), below));
    }
    return add(down_unsigned(mul(down(mass, 14), sub(splat(TOTAL), alphabet->count)), 16), symbol);
}

/* Returns where a symbol's interval starts, whether it is tilted or not. */
INLINE Vec start_of(const Walk *walk, const Block *block, int32_t slot, int32_t v,
                    const Alphabet *alphabet, Vec symbol) {
    const Vec start = plain_start(walk, block->mixture[slot], v, alphabet, symbol);
    if (!walk->memory) {
        return start;
    }
    const Vec place = sub(symbol, load(block->window + v));
    const Vec held = within(place, splat(0), splat(WINDOW));
    const Vec index = add(times(held, BLOCK), plus(lane_numbers(), v));
    return pick(equal(place, held), look_up((const int32_t *)&block->edges, index), start);
}

INLINE Vec is_coded(const Block *block, int32_t slot, int32_t v) {
    return load(block->examples->coded[slot] + v);
}

INLINE void reconstruct(const Walk *walk, Block *block, int32_t slot, int32_t v,
                        const Alphabet *alphabet, Vec bin) {
    const Vec lowest = lowest_value(walk, alphabet, bin);
    store(block->examples->lowest[slot] + v, lowest);
    const Vec middle = plus(lowest, walk->settings.tau);
    store(block->value[slot] + v,
          pick(is_coded(block, slot, v), within(middle, splat(0), splat(walk->settings.max_value)),
               rounded(load(block->mean + v), 4)));
}

/* A lane with no symbol gets the whole range, which leaves its coder as it is. */
INLINE void put_interval(Block *block, int32_t which, int32_t v, Vec coded, Vec start, Vec end) {
    store(block->start[which] + v, both(start, coded));
    store(block->end[which] + v, pick(coded, end, splat(TOTAL)));
}

INLINE void encode_with(const Walk *walk, Block *block, int32_t slot, bool cells) {
    for (int32_t v = 0; v < block->columns; v += VEC) {
        const Alphabet alphabet = alphabet_of(block, v, cells);
        const Vec bin = in_steps(walk, sub(load(block->value[slot] + v), alphabet.origin));
        const Vec symbol = symbol_of(&alphabet, bin), next = plus(symbol, 1);
        const Vec start = start_of(walk, block, slot, v, &alphabet, symbol);
        const Vec end = start_of(walk, block, slot, v, &alphabet, next);
        put_interval(block, 0, v, is_coded(block, slot, v), both(start, above(symbol, splat(0))),
                     pick(equal(next, alphabet.count), splat(TOTAL), end));
        if (cells) {
            const Vec offset = sub(bin, first_bin(&alphabet, symbol));
            const Vec shift = sub(splat(16), bits_within(&alphabet, symbol));
            put_interval(block, 1, v, is_coded(block, slot, v), up_by(offset, shift),
                         up_by(plus(offset, 1), shift));
        }
        reconstruct(walk, block, slot, v, &alphabet, bin);
    }
}

/* Turns the samples in `block->value[slot]` into intervals and their reconstruction. */
static void encode(const Walk *walk, Block *block, int32_t slot) {
    if (walk->cells) {
        encode_with(walk, block, slot, true);
    } else {
        encode_with(walk, block, slot, false);
    }
}

/* Computes the specification's s(c), from products that fit 32 bits. */
INLINE Vec scaled(Vec width, Vec c) {
    return add(mul(down_unsigned(width, 16), c), down_unsigned(mul(masked(width, 0xFFFF), c), 16));
}

INLINE Vec overshoots(const Decoders *decoders, int32_t v, Vec start) {
    const Vec sign = splat(INT32_MIN), edge = scaled(load(decoders->width + v), start);
    return above(exclusive_or(edge, sign), exclusive_or(load(decoders->value + v), sign));
}

INLINE void advance(Decoders *decoders, int32_t v, Vec coded, Vec start, Vec end) {
    const Vec before = load(decoders->width + v), next = load(decoders->next + v);
    const Vec below = scaled(before, both(start, coded));
    const Vec value = sub(load(decoders->value + v), below);
    const Vec width = pick(coded, sub(scaled(before, end), below), before);
    const Vec narrow = equal(down_unsigned(width, 16), splat(0));
    const Vec topped_up = either(up(value, 16), look_up(decoders->words, next));
    store(decoders->value + v, pick(narrow, topped_up, value));
    store(decoders->width + v, pick(narrow, up(width, 16), width));
    store(decoders->next + v, least(sub(next, narrow), load(decoders->last + v)));
}

/* The symbol lies from `first` up to `past`, whose intervals start at `start` and `end`. */
typedef struct {
    Alphabet alphabet;
    Vec first, past, start, end, probe;
} Search;

/* Returns the border between symbols that one logistic would put nearest the coder's value. It only
 * steers the search: the starts rise with the symbol, so every search ends on the same one. */
INLINE Vec guess(const Walk *walk, const Block *block, int32_t slot, int32_t v,
                 const Alphabet *alphabet) {
    const Component *mixture = block->mixture[slot];
    Vec log_inverse = splat(0);
    for (int32_t k = 0; k < walk->network->sizes.components; k++) {
        const Vec each = log2_q8(load(mixture[k].inverse_scale + v));
        log_inverse = add(log_inverse, mul(load(mixture[k].weight + v), each));
    }
    /* This is the scale times ln 2, in Q5. With odds of at most 23 octaves, the product is below
     * 2^31. */
    const Vec scale = exp2_q8(sub(splat((22 << 8) - 135), down(log_inverse, 12)));
    const Vec value = down_unsigned(load(block->decoders.value + v), 9);
    const Vec rest = most(sub(down_unsigned(load(block->decoders.width + v), 9), value), splat(0));
    const Vec odds = sub(log2_q8(plus(value, 1)), log2_q8(plus(rest, 1)));
    const Vec place = add(load(block->mean + v), down(mul(down(odds, 1), scale), 8));
    const Vec offset = down(plus(sub(place, up(alphabet->origin, 4)), 8 + 8 * step_of(walk)), 4);
    return symbol_of(alphabet, in_steps(walk, within(offset, splat(0), splat(1 << 18))));
}

INLINE Vec is_open(const Search *search) { return above(search->past, plus(search->first, 1)); }

/* Tries one border, and moves the probe `stride` towards the symbol, or half of the way. */
INLINE void narrow_down(const Walk *walk, const Block *block, int32_t slot, int32_t v,
                        Search *search, int32_t stride) {
    const Vec probe = within(search->probe, plus(search->first, 1), plus(search->past, -1));
    const Vec start = start_of(walk, block, slot, v, &search->alphabet, probe);
    const Vec over = overshoots(&block->decoders, v, start);
    const Vec lower = both(is_open(search), over), higher = exclusive_or(is_open(search), lower);
    search->first = pick(higher, probe, search->first);
    search->start = pick(higher, start, search->start);
    search->past = pick(lower, probe, search->past);
    search->end = pick(lower, start, search->end);
    const Vec jump = least(splat(stride), down(plus(sub(search->past, search->first), 1), 1));
    search->probe = add(probe, sub(exclusive_or(jump, over), over));
}

INLINE Vec decode_within_cell(Block *block, int32_t slot, int32_t v, const Alphabet *alphabet,
                              Vec symbol) {
    const Vec bits = bits_within(alphabet, symbol), size = down_by(splat(TOTAL), bits);
    Vec start = splat(0);
    for (Vec half = splat(TOTAL / 2); any(above(up(half, 1), size)); half = down(half, 1)) {
        const Vec probe = add(start, both(half, above(up(half, 1), size)));
        start = pick(overshoots(&block->decoders, v, probe), start, probe);
    }
    advance(&block->decoders, v, is_coded(block, slot, v), start, add(start, size));
    const Vec offset = down_by(start, sub(splat(16), bits));
    return least(add(first_bin(alphabet, symbol), offset), plus(alphabet->bins, -1));
}

INLINE void decode_with(const Walk *walk, Block *block, int32_t slot, bool cells) {
    Search searches[BLOCK / VEC];
    for (int32_t v = 0; v < block->columns; v += VEC) {
        const Alphabet alphabet = alphabet_of(block, v, cells);
        const Vec past = pick(is_coded(block, slot, v), alphabet.count, splat(1));
        searches[v / VEC] =
            (Search){alphabet, splat(0),     past,
                     splat(0), splat(TOTAL), guess(walk, block, slot, v, &alphabet)};
    }
    /* A round is one long chain of dependent steps, so the vectors take turns and overlap. There
     * are at most 256 symbols, and from the ninth round on each halves what is left. */
    bool open[BLOCK / VEC] = {0};
    bool more = true;
    for (int32_t round = 0; more; round++) {
        more = round < 1;
        for (int32_t v = 0; v < block->columns; v += VEC) {
            if (round < 2 || open[v / VEC]) {
                Search *search = &searches[v / VEC];
                search->alphabet.cells = cells;
                narrow_down(walk, block, slot, v, search, 1 << lesser(greater(round - 1, 0), 8));
                more |= open[v / VEC] = any(is_open(search));
            }
        }
    }
    for (int32_t v = 0; v < block->columns; v += VEC) {
        const Search *search = &searches[v / VEC];
        advance(&block->decoders, v, is_coded(block, slot, v), search->start, search->end);
        const Vec bin = cells ? decode_within_cell(block, slot, v, &search->alphabet, search->first)
                              : search->first;
        reconstruct(walk, block, slot, v, &search->alphabet, bin);
    }
}

/* Gives a value within range in each lane, whatever the streams hold. */
static void decode(const Walk *walk, Block *block, int32_t slot) {
    if (walk->cells) {
        decode_with(walk, block, slot, true);
    } else {
        decode_with(walk, block, slot, false);
    }
}
