/* These turn a spread into the slots of a symbol. See docs/spec/fast.md, "Symbols". No table is
 * built for a box: the distribution is worked out for each cell, from its own spread and phase. */

enum { LEAST_WIDTH = 4, WIDTH_BITS = 9 };

typedef struct {
    Table starts, masses, powers, shares;
    Vec half;
} Curve;

/* These are the bins of one vector's symbols. Symbol q starts at the distance q * stride -
 * offset. */
typedef struct {
    Vec width, stride, phase, offset;
    /* In the lanes with b raw bits, these are a mask, 2^b and 2^(16 - b). Elsewhere they are 0, 1
     * and 0. */
    Vec has_raw, power, share;
} Bins;

INLINE Curve curve_of(const Shape *shape) {
    uint16_t powers[VECTOR], shares[VECTOR];
    for (uint32_t bits = 0; bits < VECTOR; bits++) {
        powers[bits] = (uint16_t)(1U << bits);
        shares[bits] = (uint16_t)(65536U >> bits);
    }
    return (Curve){table_of(shape->starts), table_of(shape->masses), table_of(powers),
                   table_of(shares), splat(shape->half)};
}

INLINE Vec needs_raw_bits(Vec spread, uint32_t unit, Vec coded) {
    return without(coded, equal(down(spread, WIDTH_BITS - unit), splat(0)));
}

/* `may_have_raw` can be false if `needs_raw_bits` is true of no lane, which saves work. */
INLINE Bins bins_of(const Curve *curve, Vec spread, Vec phase, uint32_t unit, Vec coded,
                    bool may_have_raw) {
    Bins bins = {.width = most(up(spread, unit), splat(LEAST_WIDTH)),
                 .phase = phase,
                 .has_raw = splat(0),
                 .power = splat(1),
                 .share = splat(0)};
    if (may_have_raw) {
        const Vec log = rough_log(spread);
        bins.has_raw = needs_raw_bits(spread, unit, coded);
        const Vec bits = both(sub(down(log, 12), splat(WIDTH_BITS - 1 - unit)), bins.has_raw);
        bins.width = choose(bins.has_raw, either(down(up(log, 4), 8), splat(256)), bins.width);
        bins.power = look_up(&curve->powers, bits);
        bins.share = look_up(&curve->shares, bits);
        bins.phase = choose(bins.has_raw, mul_high(phase, bins.share), phase);
    }
    bins.stride = reciprocal(bins.width);
    bins.offset = mul_high(bins.phase, bins.stride);
    return bins;
}

/* Returns the slots below a signed distance from the mean. The first eight segments are 256 long,
 * and the others 1024. */
INLINE Vec slots_below(const Curve *curve, Vec distance) {
    const Vec size = least(magnitude(distance), splat(LAST_DISTANCE));
    const Vec place = least(up(size, 2), add(size, splat(6144))), segment = down(place, 10);
    const Vec within = add(look_up(&curve->starts, segment),
                           mul_high(up(place, 6), look_up(&curve->masses, segment)));
    return add(curve->half, with_sign(within, distance));
}

typedef struct {
    Vec start, count;
} Slots;

/* The symbol's product with the stride must fit in 16 signed bits. */
INLINE Slots slots_of_near(const Curve *curve, const Bins *bins, Vec symbol) {
    const Vec edge = signed_sub_saturated(mul(symbol, bins->stride), bins->offset);
    const Vec start = slots_below(curve, edge);
    return (Slots){start, sub(slots_below(curve, signed_add_saturated(edge, bins->stride)), start)};
}

/* A symbol that has no slots must be escaped. */
INLINE Slots slots_of(const Curve *curve, const Bins *bins, Vec symbol) {
    Slots slots = slots_of_near(curve, bins, symbol);
    const Vec is_near =
        equal(signed_mul_high(symbol, bins->stride), signed_down(mul(symbol, bins->stride), 15));
    slots.count = both(slots.count, is_near);
    return slots;
}

/* Returns the residual without its raw bits. */
INLINE Vec symbol_of(const Bins *bins, Vec residual) {
    const Vec middle = splat(32768);
    const Vec shifted = sub(mul_high(add(residual, middle), bins->share), down(bins->share, 1));
    return choose(bins->has_raw, shifted, residual);
}
