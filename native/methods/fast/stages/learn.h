/* The encoder fits filters and spreads from these sums.
 *
 * Floats are summed lane by lane and then in order, so every instruction set gets the same bits. */

INLINE Vec lanes_of(Probe probe) {
    static const uint16_t numbers[VECTOR] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    const Vec within = without(at_least(load(numbers), splat(probe.first)),
                               at_least(load(numbers), splat(probe.end)));
    return both(within, NEIGHBOUR(cell_of(probe.front, probe.lane), coded, 0, 0));
}

INLINE uint32_t total_of(Vec a) {
    uint16_t lanes[VECTOR];
    uint32_t total = 0;
    store(lanes, a);
    for (size_t i = 0; i < VECTOR; i++) {
        total += lanes[i];
    }
    return total;
}

INLINE uint32_t greatest_of(Vec a) {
    uint16_t lanes[VECTOR], greatest = 0;
    store(lanes, a);
    for (size_t i = 0; i < VECTOR; i++) {
        greatest = lanes[i] > greatest ? lanes[i] : greatest;
    }
    return greatest;
}

/* PROBES_AT_ONCE vectors of products of numbers up to LARGEST_INPUT stay below 2^31. */
enum { LARGEST_INPUT = 2046, INPUT_STRIDE = (PROBES_AT_ONCE + 1) * VECTOR };

/* A rough place counts for less, as it does in the likelihood. Cells at an edge are left out: their
 * taps are made up, and would spoil the filter for all the others. */
INLINE void weigh_probe(Probe probe, const ptrdiff_t *offsets, size_t taps, uint16_t *inputs,
                        Moments *moments) {
    const uint16_t *cell = cell_of(probe.front, probe.lane);
    const Vec nearest = both(NEIGHBOUR(cell, coded, 0, -1), NEIGHBOUR(cell, coded, -1, 0));
    const Vec further = both(NEIGHBOUR(cell, coded, 0, -2), NEIGHBOUR(cell, coded, -1, 1));
    const Vec mask =
        both(both(lanes_of(probe), nearest), both(further, NEIGHBOUR(cell, coded, -2, 0)));
    const uint32_t cells = total_of(down(mask, 15));
    const uint32_t roughness =
        total_of(both(magnitude(sub(load(cell), NEIGHBOUR(cell, across, -1, 0))), mask));
    moments->cells += cells;
    moments->roughness += roughness;
    Vec sizes = splat(1);
    for (size_t tap = 0; tap <= taps; tap++) {
        sizes = most(sizes, magnitude(load(cell + offsets[tap])));
    }
    const uint32_t largest = greatest_of(both(sizes, mask)) | 1;
    const uint32_t shift = largest < 1024 ? 5 : largest < 8192 ? 2 : 0;
    const uint32_t wanted = (32U << 15) * cells / (roughness / 4 + cells + 1);
    const uint32_t factor = (uint32_t)min_of(wanted, (LARGEST_INPUT << 15) / largest) >> shift;
    const Vec scale = both(splat((uint32_t)min_of(factor, INT16_MAX)), mask);
    for (size_t tap = 0; tap <= taps; tap++) {
        store(inputs + tap * INPUT_STRIDE,
              signed_scale(up(load(cell + offsets[tap]), shift), scale));
    }
}

static void correlate(const Probe *probes, size_t count, const ptrdiff_t *offsets, size_t taps,
                      Moments *moments) {
    _Alignas(32) uint16_t inputs[(TAPS + 4) * INPUT_STRIDE];
    memset(inputs + (taps + 1) * INPUT_STRIDE, 0, sizeof *inputs * 3 * INPUT_STRIDE);
    for (size_t i = 0; i < count; i++) {
        weigh_probe(probes[i], offsets, taps, inputs + i * VECTOR, moments);
    }
    for (size_t i = 0; i <= taps; i++) {
        for (size_t j = 0; j <= i; j += 4) {
            int32_t products[4];
            dot_products(inputs + i * INPUT_STRIDE, inputs + j * INPUT_STRIDE, INPUT_STRIDE, count,
                         products);
            for (size_t k = 0; k < 4; k++) {
                moments->products[i][j + k] += products[k];
            }
        }
    }
}

static void gather(const Probe *probes, size_t count, ptrdiff_t before, SpreadSample *samples) {
    for (size_t i = 0; i < count; i++) {
        const uint16_t *cell = cell_of(probes[i].front, probes[i].lane);
        Vec inputs[TERMS];
        spread_inputs(cell, before, inputs);
        inputs[FLOOR] = splat(UINT16_MAX);
        for (size_t term = 0; term < TERMS; term++) {
            store(samples[i].inputs[term], inputs[term]);
        }
        store(samples[i].residual, NEIGHBOUR(cell, value, 0, 0));
        store(samples[i].phase, load(probes[i].front->phase + probes[i].lane));
        store(samples[i].counts, lanes_of(probes[i]));
    }
}

INLINE Bins bins_for(const Curve *curve, const SpreadSample *samples, const uint16_t *terms,
                     uint32_t unit, Vec *spread) {
    *spread = splat(terms[FLOOR]);
    for (size_t term = FLOOR + 1; term < TERMS; term++) {
        *spread = add_saturated(*spread, mul_high(load(samples->inputs[term]), splat(terms[term])));
    }
    return bins_of(curve, *spread, load(samples->phase), unit, splat(UINT16_MAX), true);
}

/* Returns the slots that a symbol would have if its bins were `stride` long. */
INLINE Vec count_with(const Curve *curve, Bins bins, Vec stride, Vec symbol) {
    bins.stride = stride;
    bins.offset = mul_high(bins.phase, stride);
    return slots_of(curve, &bins, symbol).count;
}

enum { FLOAT_LANES = 8 };

INLINE float sum_lanes(const float lanes[FLOAT_LANES]) {
    return ((lanes[0] + lanes[4]) + (lanes[2] + lanes[6])) +
           ((lanes[1] + lanes[5]) + (lanes[3] + lanes[7]));
}

/* A cell's score is the slope of its log-likelihood by the logarithm of its spread, found by trying
 * an eighth more and an eighth less. Its curvature is taken as a blend of the square of
 * the score and what that is on average, which falls as one symbol becomes certain. */
static Slopes find_slopes(const SpreadSample *samples, size_t count, const uint16_t *terms,
                          uint32_t unit, const Shape *shape) {
    const Curve curve = curve_of(shape);
    float slopes[TERMS][FLOAT_LANES] = {0}, curvatures[TERMS][TERMS][FLOAT_LANES] = {0};
    for (const SpreadSample *end = samples + count; samples < end; samples++) {
        Vec spread;
        const Bins bins = bins_for(&curve, samples, terms, unit, &spread);
        const Vec symbol = symbol_of(&bins, load(samples->residual)), eighth = down(bins.stride, 3);
        uint16_t wider[VECTOR], narrower[VECTOR], spreads[VECTOR];
        store(wider, count_with(&curve, bins, sub(bins.stride, eighth), symbol));
        store(narrower, count_with(&curve, bins, add(bins.stride, eighth), symbol));
        store(spreads, most(spread, splat(LEAST_WIDTH)));
        float scores[VECTOR], weights[VECTOR], inputs[TERMS][VECTOR];
        for (size_t i = 0; i < VECTOR; i++) {
            const float score =
                (float)(8 * (wider[i] - narrower[i]) + 4) / (float)(wider[i] + narrower[i] + 1);
            const float share = (float)(samples->counts[i] & 1) / (float)spreads[i];
            scores[i] = score * share;
            weights[i] =
                (score * score * 0.5F + 0.7F * (float)(UINT16_MAX - narrower[i]) * 0x1p-16F) *
                share * share;
        }
        for (size_t term = 0; term < TERMS; term++) {
            for (size_t i = 0; i < VECTOR; i++) {
                inputs[term][i] = samples->inputs[term][i];
            }
        }
        for (size_t term = 0; term < TERMS; term++) {
            float weighted[VECTOR];
            for (size_t i = 0; i < FLOAT_LANES; i++) {
                const size_t j = i + FLOAT_LANES;
                slopes[term][i] += scores[i] * inputs[term][i] + scores[j] * inputs[term][j];
                weighted[i] = weights[i] * inputs[term][i];
                weighted[j] = weights[j] * inputs[term][j];
            }
            for (size_t other = 0; other <= term; other++) {
                for (size_t i = 0; i < FLOAT_LANES; i++) {
                    const size_t j = i + FLOAT_LANES;
                    curvatures[term][other][i] +=
                        weighted[i] * inputs[other][i] + weighted[j] * inputs[other][j];
                }
            }
        }
    }
    Slopes result = {0};
    for (size_t term = 0; term < TERMS; term++) {
        result.slopes[term] = sum_lanes(slopes[term]) * 0x1p-16F;
        for (size_t other = 0; other <= term; other++) {
            result.curvatures[term][other] = sum_lanes(curvatures[term][other]) * 0x1p-32F;
        }
    }
    return result;
}

static uint64_t cost(const SpreadSample *samples, size_t count, const uint16_t *terms,
                     uint32_t unit, const Shape *shape) {
    const Curve curve = curve_of(shape);
    const Vec escape = sub(splat(32 * 256), down(rough_log(splat(65536 - 2U * shape->half)), 4));
    uint64_t total = 0;
    for (const SpreadSample *end = samples + count; samples < end; samples++) {
        Vec spread;
        const Bins bins = bins_for(&curve, samples, terms, unit, &spread);
        const Vec slots = slots_of(&curve, &bins, symbol_of(&bins, load(samples->residual))).count;
        const Vec log = rough_log(slots), fraction = up(log, 4);
        /* A parabola makes up most of what the rough logarithm lacks. */
        const Vec bend = mul_high(mul_high(fraction, sub(splat(0), fraction)), splat(1420));
        const Vec bits = down(sub_saturated(splat(UINT16_MAX), add_saturated(log, bend)), 4);
        const Vec all =
            add(choose(equal(slots, splat(0)), escape, bits), down(rough_log(bins.power), 4));
        total += total_of(both(all, load(samples->counts)));
    }
    return total;
}
