/* These stages find each lane's pixel and the network's inputs. See docs/spec/bitstream.md, "Order"
 * and "The context network". */

enum { MAX_FEATURES = 2 * SLOTS * MAX_NEIGHBOURS + SUMMARY_FEATURES };

/* The specification's function N divides by this. */
typedef struct {
    Vec low, high, gain;
} Divisor;

INLINE Divisor divisor_of(const Block *block, int32_t plane, int32_t v) {
    const Vec high = up(load(block->examples->contrast[plane] + v), 2);
    return (Divisor){negated(high), high, load(block->gain[plane] + v)};
}

/* Computes N, but for its last clip, which `pack` makes. The product is at most 2^29. */
INLINE Vec divided(Vec x, Divisor by) {
    return rounded(mul(within(x, by.low, by.high), by.gain), 22);
}

/* This is the specification's `pair`: the mean of whichever of two neighbours are present. */
INLINE Vec pair(Vec a, Vec has_a, Vec b, Vec has_b, int32_t otherwise) {
    const Vec first = pick(has_a, a, pick(has_b, b, splat(otherwise)));
    return down(add(first, pick(has_b, b, first)), 1);
}

INLINE Vec flag(Vec mask) { return masked(mask, 32); }
INLINE Vec is_zero(Vec x) { return equal(x, splat(0)); }

INLINE void locate(const Walk *walk, Block *block, int32_t v) {
    const Vec lane = plus(lane_numbers(), block->first_lane + v);
    /* No lane is more than a pitch behind lane 0, so it is in the same band or the one before. */
    const Vec ahead = sub(splat(walk->time % walk->pitch), times(lane, SLOPE));
    const Vec behind = above(splat(0), ahead);
    const Vec row = add(times(plus(behind, walk->time / walk->pitch), walk->lanes), lane);
    const Vec column = add(ahead, masked(behind, walk->pitch));
    const Vec in_rows = both(above(row, splat(-1)), above(splat(walk->rows), row));
    const Vec in_columns = above(splat(walk->settings.width), column);
    store(block->row + v, row);
    store(block->column + v, column);
    store(block->busy + v, both(both(in_rows, in_columns), above(splat(walk->lanes), lane)));
}

/* Finds which neighbours lie in the tile. */
INLINE void find_inside(const Walk *walk, const Block *block, int32_t v, Vec *inside) {
    const NllNetwork *network = walk->network;
    const Vec row = load(block->row + v), column = load(block->column + v);
    Vec rows[1 + REACH], columns[1 + 2 * REACH];
    for (int32_t i = 0; i <= REACH; i++) {
        rows[i] = both(load(block->busy + v), above(row, splat(i - 1)));
        columns[REACH - i] = above(column, splat(i - 1));
        columns[REACH + i] = above(splat(walk->settings.width - i), column);
    }
    for (int32_t i = 0; i < network->sizes.neighbours; i++) {
        inside[i] = both(rows[-network->dy[i]], columns[REACH + network->dx[i]]);
    }
}

/* Finds a plane's base, contrast, gain, activity and anchor, and its neighbours' features. */
INLINE void describe_plane(const Walk *walk, Block *block, int32_t plane, int32_t v,
                           const Front *const *fronts, const Vec *inside, Vec *features) {
    const NllNetwork *network = walk->network;
    const int32_t neighbours = network->sizes.neighbours, errors = network->sizes.errors;
    const int32_t lane = MARGIN + block->first_lane + v, max_value = walk->settings.max_value;
#define AT(field, i) load((*fronts[i])[(field) + plane] + lane + network->dy[i])
    /* Neighbours 0, 1 and 3 are west, north and northeast. */
    const Vec base =
        pair(AT(PLANES, 0), inside[0], AT(PLANES, 1), inside[1], plane ? 0 : 8 * max_value);
    const Vec activity = pair(AT(ACTIVITIES, 0), inside[0], AT(ACTIVITIES, 3), inside[3], -1);
    Vec spread = splat(0), missed = splat(0);
    for (int32_t i = 0; i < 10; i++) {
        spread = add(spread, up(magnitude(both(sub(AT(PLANES, i), base), inside[i])), i < 4));
    }
    for (int32_t i = 0; i < 4; i++) {
        missed = add(missed, magnitude(both(AT(ERRORS, i), inside[i])));
    }
    Vec contrast = add(add(down(spread, 4), down(missed, 2)), down(activity, 5));
    contrast = pick(above(splat(0), activity), splat(2 * max_value), contrast);
    contrast = least(plus(contrast, 16 + 8 * walk->settings.tau), splat(1 << 19));
    store(block->base[plane] + v, base);
    store(block->activity[plane] + v, activity);
    store(block->examples->contrast[plane] + v, contrast);
    store(block->gain[plane] + v, divide(splat(1 << 27), contrast));

    const Divisor by = divisor_of(block, plane, v);
    Vec filtered = splat(0);
    for (int32_t i = 0; i < neighbours; i++) {
        const Vec difference = both(sub(AT(PLANES, i), base), inside[i]);
        filtered =
            add(filtered, times(clip(down(difference, 3), 1 << 15), network->taps[i][plane]));
        features[SLOTS * i + plane] = divided(difference, by);
    }
    for (int32_t i = 0; i < errors; i++) {
        const Vec error = both(AT(ERRORS, i), inside[i]);
        features[SLOTS * (neighbours + i) + plane] = divided(add(error, error), by);
    }
#undef AT
    store(block->examples->anchor[plane] + v, add(up(base, 4), rounded(filtered, 3)));
}

/* Finds the features that follow the neighbours': the scales, the levels, the place and the
 * settings. */
INLINE void summarise(const Walk *walk, const Block *block, int32_t v, Vec *out) {
    const NllSettings *settings = &walk->settings;
    const int32_t log_step = log2_of(2 * settings->tau + 1);
    const int32_t depth = bits_of(settings->max_value + 1) - 1;
    const Divisor first = divisor_of(block, 0, v);
    for (int32_t plane = 0; plane < SLOTS; plane++) {
        const Vec log_contrast = plus(log2_q8(load(block->examples->contrast[plane] + v)), -1024);
        const Vec activity = most(load(block->activity[plane] + v), splat(0));
        const Vec level =
            add(load(block->base[0] + v), masked(load(block->base[plane] + v), -!!plane));
        const Vec headroom = sub(splat(16 * settings->max_value), level);
        out[plane] = plus(down(plus(log_contrast, -log_step), 4), -32);
        out[3 + plane] = down(plus(sub(log2_q8(plus(activity, 8)), log_contrast), -1536), 3);
        out[6 + plane] = plus(down(up(level, 2), depth), -32);
        out[9 + plane] = down(sub(clip(divided(down(most(level, splat(0)), 1), first), 127),
                                  clip(divided(down(most(headroom, splat(0)), 1), first), 127)),
                              1);
        if (plane == 0) {
            out[29] = plus(down(log_contrast, 5), -24);
        }
    }
    const Vec y = load(block->row + v), x = load(block->column + v);
    const Vec cell = add(up(masked(y, 1), 1), masked(x, 1));
    out[12] = flag(is_zero(y));
    out[13] = flag(is_zero(masked(y, -2)));
    out[14] = flag(is_zero(x));
    out[15] = flag(is_zero(masked(x, -2)));
    for (int32_t i = 0; i < 4; i++) {
        out[16 + i] = flag(equal(cell, splat(i)));
    }
    out[20] = flag(is_zero(masked(y, 7)));
    out[21] = flag(is_zero(masked(x, 7)));
    out[22] = flag(is_zero(masked(y, 2)));
    out[23] = flag(is_zero(masked(x, 2)));
    out[24] = splat(log_step >> 4);
    out[25] = splat(settings->tau > 0 ? 32 : 0);
    out[26] = splat(settings->max_value > 255 ? 32 : 0);
    out[27] = splat(walk->slots == 1 ? 32 : 0);
    out[28] = flag(equal(x, splat(settings->width - 1)));
}

INLINE void pack_features(const Vec *features, int32_t quads, Row *to, int32_t v) {
    for (int32_t q = 0; q < quads; q++, features += 4) {
        store(to[q] + v, pack(features[0], features[1], features[2], features[3], -127));
    }
}

/* Finds the block's pixels, and all that the network sees before their first slot. */
static void describe(const Walk *walk, Block *block) {
    const NllNetwork *network = walk->network;
    const int32_t count = network->vectors[0].size;
    const Front *fronts[MAX_NEIGHBOURS];
    for (int32_t i = 0; i < MAX_NEIGHBOURS; i++) {
        const int32_t time = walk->time + KEPT_FRONTS + network->dx[i] + SLOPE * network->dy[i];
        fronts[i] = (const Front *)&walk->fronts[(uint32_t)time % KEPT_FRONTS];
    }
    Vec inside[MAX_NEIGHBOURS], features[MAX_FEATURES + 3];
    features[count] = features[count + 1] = features[count + 2] = splat(0);
    for (int32_t v = 0; v < block->columns; v += VEC) {
        locate(walk, block, v);
        find_inside(walk, block, v, inside);
        for (int32_t plane = 0; plane < SLOTS; plane++) {
            describe_plane(walk, block, plane, v, fronts, inside, features);
        }
        summarise(walk, block, v, features + count - SUMMARY_FEATURES);
        pack_features(features, quads_in(count), block->examples->features, v);
    }
}

INLINE Vec plane_of(const Block *block, int32_t slot, int32_t v) {
    const Vec value = load(block->value[slot] + v);
    return up(slot ? sub(value, load(block->value[0] + v)) : value, 4);
}

/* Finds what slot 1 or 2 sees of the slots before it. */
static void describe_earlier(const Walk *walk, Block *block, int32_t slot) {
    Examples *examples = block->examples;
    Row *to = examples->features + walk->network->vectors[walk->network->earlier[slot]].row;
    for (int32_t v = 0; v < block->columns; v += VEC) {
        Vec features[4 * (SLOTS - 1)];
        for (int32_t j = 0; j < slot; j++) {
            const Divisor by = divisor_of(block, j, v);
            const Vec error = load(examples->error[j] + v);
            const Vec surprise =
                sub(log2_q8(plus(magnitude(error), 4)), log2_q8(load(examples->contrast[j] + v)));
            features[j] = divided(add(error, error), by);
            features[slot + j] = divided(sub(plane_of(block, j, v), load(block->base[j] + v)), by);
            features[2 * slot + j] = divided(error, divisor_of(block, slot, v));
            features[3 * slot + j] = down(plus(surprise, 512), 4);
        }
        pack_features(features, slot, to, v);
        store(examples->anchor[slot] + v,
              add(load(examples->anchor[slot] + v), up(load(block->value[0] + v), 8)));
    }
}

/* Leaves a slot's plane, error and activity for later pixels. */
static void remember(const Walk *walk, Block *block, int32_t slot) {
    Front *front = &walk->fronts[(uint32_t)walk->time % KEPT_FRONTS];
    for (int32_t v = 0; v < block->columns; v += VEC) {
        const int32_t lane = MARGIN + block->first_lane + v;
        const Vec present = masked(load(block->busy + v), -(slot < walk->slots));
        const Vec error =
            both(sub(up(load(block->value[slot] + v), 4), load(block->mean + v)), present);
        const Vec size = magnitude(error), before = load(block->activity[slot] + v);
        const Vec after = add(before, down(sub(up(size, 4), before), 3));
        store(block->examples->error[slot] + v, error);
        store((*front)[PLANES + slot] + lane, both(plane_of(block, slot, v), present));
        store((*front)[ERRORS + slot] + lane, error);
        store((*front)[ACTIVITIES + slot] + lane,
              pick(above(splat(0), before), down(size, 1), after));
    }
}
