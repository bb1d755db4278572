/* Plans a labels record, and estimates its size. Estimates use integers alone, so that every
 * machine makes the same choices. */
#include "plan.h"

enum { MOST_POINTS = 1024, BIN_BITS = 12, PROBES = 64, PROBE_SLOT_BITS = 11 };

/* Estimates the cost of the values: by their frequency, or by their length where they occur
 * once. */
static uint64_t cost_of_values(const uint64_t *values, size_t count, uint32_t depth) {
    const uint32_t bin_bits = (uint32_t)min_of(bits_in(count) + 3, BIN_BITS);
    uint16_t bins[1 << BIN_BITS];
    memset(bins, 0, sizeof *bins << bin_bits);
    for (size_t i = 0; i < count; i++) {
        bins[values[i] * HASH_FACTOR >> (64 - bin_bits)]++;
    }
    uint64_t cost = 0;
    const uint64_t whole = logarithm(count + !count);
    for (size_t i = 0; i < count; i++) {
        const uint64_t uses = bins[values[i] * HASH_FACTOR >> (64 - bin_bits)];
        cost += uses > 3 ? whole - logarithm(uses - 1) - ONE_BIT / uses
                         : ONE_BIT * min_of(bits_in(values[i]) + 2, depth);
    }
    return cost;
}

static uint64_t filtered_at(const Planes *planes, const ptrdiff_t *lags, uint32_t filter,
                            uint64_t least, ptrdiff_t place) {
    uint64_t sum = 0;
    for (uint32_t part = filter;; part = (part - 1) & filter) {
        const ptrdiff_t at =
            place - (part & 1 ? lags[0] : 0) - (part & 2 ? lags[1] : 0) - (part & 4 ? lags[2] : 0);
        const uint64_t value = at < 0 ? 0 : value_at(planes->values, planes->width, at) - least;
        sum += 0x96 >> part & 1 ? 0 - value : value;
        if (!part) {
            return sum;
        }
    }
}

/* A tally is what one way of predicting makes of the sampled values. */
typedef struct {
    /* For each way in which the neighbours agree, this counts how often each candidate is the first
     * to be right, or none is. */
    uint16_t outcomes[16][4];
    uint64_t novel[MOST_POINTS];
    size_t novel_count;
} Tally;

static void add_outcome(Tally *tally, int setting, size_t outcome, uint64_t value) {
    tally->outcomes[setting][outcome]++;
    tally->novel[tally->novel_count] = value;
    tally->novel_count += outcome == 3;
}

static uint64_t cost_of_tally(const Tally *tally, uint32_t depth, uint64_t novel_share) {
    uint64_t cost = cost_of_values(tally->novel, tally->novel_count, depth) * novel_share / 256;
    for (size_t i = 0; i < 16; i++) {
        const uint16_t *uses = tally->outcomes[i];
        const uint64_t total = (uint64_t)uses[0] + uses[1] + uses[2] + uses[3];
        for (size_t j = 0; j < 4; j++) {
            cost += uses[j] ? uses[j] * (logarithm(total) - logarithm(uses[j])) : 0;
        }
    }
    return cost;
}

/* Returns the share, out of 256, of the values that the layer before does not give away, as one
 * channel of coloured labels gives away the next. */
static uint64_t share_new_to_layer(const Planes *planes, size_t points) {
    enum { SLOT_BITS = 8 };
    const size_t layer = planes->rows * planes->columns;
    uint64_t keys[1 << SLOT_BITS] = {0}, followers[1 << SLOT_BITS], tries = 0, hits = 0;
    for (size_t point = 0; planes->layers > 1 && planes->layers <= 4 && point < points; point++) {
        const ptrdiff_t place = place_of(point, points, layer);
        const uint64_t key = (value_at(planes->values, planes->width, place) + 1) * HASH_FACTOR;
        const uint64_t value = value_at(planes->values, planes->width, place + (ptrdiff_t)layer);
        const size_t slot = (size_t)(key >> (64 - SLOT_BITS));
        if (key && keys[slot] == key) {
            tries++;
            hits += followers[slot] == value;
        }
        keys[slot] = key;
        followers[slot] = value;
    }
    return 2 * hits > tries ? 256 / planes->layers : 256;
}

static Plan plan_with(const Planes *planes, uint64_t least, uint32_t depth, uint32_t filter,
                      size_t points, uint64_t share) {
    ptrdiff_t lags[3];
    lags_of(planes, lags);
    const ptrdiff_t row = lags[1], layer = lags[2];
    enum { OWN, LEFT, FAR_LEFT, ABOVE, CORNER, BEHIND, BEHIND_LEFT, BEHIND_ABOVE, NEIGHBOURS };
    const ptrdiff_t offsets[] = {0, 1, 2, row, row + 1, layer, layer + 1, layer + row};
    uint64_t all[MOST_POINTS];
    Tally tallies[2];
    for (size_t i = 0; i < 2; i++) {
        memset(tallies[i].outcomes, 0, sizeof tallies[i].outcomes);
        tallies[i].novel_count = 0;
    }
    for (size_t point = 0; point < points; point++) {
        const ptrdiff_t place = place_of(point, points, count_in(planes));
        uint64_t near[NEIGHBOURS] = {0};
        for (size_t i = 0; i < (place < layer ? BEHIND : NEIGHBOURS); i++) {
            near[i] =
                filtered_at(planes, lags, filter, least, place - offsets[i]) & all_ones(depth);
        }
        const uint64_t own = near[OWN];
        const size_t past_left = own == near[LEFT]                       ? 1
                                 : own == near[BEHIND] && place >= layer ? 2
                                                                         : 3;
        all[point] = filter ? folded(own, depth) : own;
        add_outcome(&tallies[0],
                    (near[LEFT] == near[FAR_LEFT]) | (near[BEHIND] == near[BEHIND_LEFT]) << 1 |
                        (place < layer) << 3,
                    past_left, all[point]);
        add_outcome(&tallies[1],
                    (near[ABOVE] == near[CORNER]) | (near[LEFT] == near[CORNER]) << 1 |
                        (near[BEHIND] == near[BEHIND_ABOVE]) << 2 | (place < layer) << 3,
                    own == near[ABOVE] ? 0 : past_left, all[point]);
    }
    const uint64_t as_list =
        min_of(cost_of_tally(&tallies[0], depth, share), cost_of_values(all, points, depth));
    const uint64_t by_neighbours = cost_of_tally(&tallies[1], depth, share);
    /* A sample misses the edges of large areas, where neighbours help most. */
    const bool has_neighbours =
        allows_neighbours(planes) &&
        (by_neighbours < as_list - as_list / 16 || by_neighbours < ONE_BIT * points / 2);
    return (Plan){filter, has_neighbours, (has_neighbours ? by_neighbours : as_list) / points,
                  false};
}

static Plans best_plans(const Planes *planes, uint64_t least, uint32_t depth, size_t points) {
    Plan best = plan_with(planes, least, depth, 0, points, 256);
    /* A few frequent values can make layers seem to foresee each other, so filters still compete.
     */
    const uint64_t share = share_new_to_layer(planes, points);
    const Plan unfiltered = share < 256 ? plan_with(planes, least, depth, 0, points, share) : best;
    /* A filter blurs the edges of labels, so it must win clearly. */
    uint64_t winning_cost =
        best.cost - min_of(best.cost, min_of(best.cost / 4, ONE_BIT / 4) + ONE_BIT / 32);
    const uint32_t possible =
        1 | (uint32_t)(planes->rows > 1) << 1 | (uint32_t)(planes->layers > 1) << 2;
    for (uint32_t filter = 1; filter < FILTERS && winning_cost; filter++) {
        if (!(filter & ~possible)) {
            const Plan plan = plan_with(planes, least, depth, filter, points, 256);
            if (plan.cost < winning_cost) {
                best = plan;
                winning_cost = plan.cost - plan.cost / 32;
            }
        }
    }
    return (Plans){best.filter ? best : unfiltered, unfiltered};
}

Plans plan_labels(const Planes *planes, uint64_t least, uint32_t depth, bool thorough) {
    const size_t count = count_in(planes);
    if (depth == 1) {
        const Plan plan = {0, allows_neighbours(planes), 0, false};
        return (Plans){plan, plan};
    }
    const uint64_t wanted = thorough ? max_of(count / 32, 128) : max_of(count / 1024, 32);
    const size_t points = (size_t)min_of(min_of(wanted, MOST_POINTS), count);
    return best_plans(planes, least, depth, points);
}

/* Shifts by `factor`, so that only the last few values remain in the hash. */
INLINED uint64_t rolled(uint64_t hash, uint64_t factor, uint64_t value) {
    value *= HASH_FACTOR;
    return hash * factor + (value ^ value >> 32);
}

uint64_t copied_share(const Planes *planes, uint64_t cost) {
    /* A string is long enough to hold about 40 bits, so that it seldom recurs by chance. */
    ptrdiff_t length = 1;
    while (length < 64 && (uint64_t)length * cost < (uint64_t)30 * ONE_BIT) {
        length *= 2;
    }
    const uint64_t factor = length == 1 ? 0 : UINT64_C(1) << (64 / length);
    const size_t count = count_in(planes), width = planes->width;
    uint64_t hashes[PROBES + 1] = {0}, probes = 0, found = 0;
    ptrdiff_t ends[PROBES + 1] = {0};
    uint8_t slots[1 << PROBE_SLOT_BITS] = {0};
    uint8_t weights[PROBES + 1] = {0};
    for (size_t point = 0; point < PROBES; point++) {
        const ptrdiff_t end = place_of(point, PROBES, count);
        uint64_t hash = 0;
        ptrdiff_t changes = 0;
        for (ptrdiff_t i = end + 1 - length; i > 0 && i <= end; i++) {
            const uint64_t value = value_at(planes->values, width, i);
            hash = rolled(hash, factor, value);
            changes += value != value_at(planes->values, width, i - 1);
        }
        uint8_t *slot = &slots[hash * HASH_FACTOR >> (64 - PROBE_SLOT_BITS)];
        if (changes >= (ptrdiff_t)min_of((uint64_t)length, 3) &&
            (!*slot || hashes[*slot] == hash)) {
            /* Of two probes with one string, the later is a copy. */
            found += *slot != 0;
            probes++;
            if (!*slot) {
                *slot = (uint8_t)(point + 1);
                hashes[*slot] = hash;
                ends[*slot] = end;
                weights[*slot] = 1;
            }
        }
    }
    uint64_t hash = 0;
    for (ptrdiff_t i = 0; probes && i < (ptrdiff_t)count; i++) {
        hash = rolled(hash, factor, value_at(planes->values, width, i));
        const uint8_t probe = slots[hash * HASH_FACTOR >> (64 - PROBE_SLOT_BITS)];
        if (hashes[probe] == hash && i < ends[probe]) {
            found += weights[probe];
            weights[probe] = 0;
        }
    }
    return probes ? 256 * found / probes : 0;
}

size_t estimate_labels(const Planes *planes, size_t best_size, bool thorough) {
    const size_t count = count_in(planes);
    const uint64_t wanted = thorough ? max_of(count / 128, 64) : max_of(count / 2048, 16);
    const size_t points = (size_t)min_of(min_of(wanted, MOST_POINTS), count);
    uint64_t least = UINT64_MAX, greatest = 0;
    for (size_t point = 0; point < points; point++) {
        const uint64_t value =
            value_at(planes->values, planes->width, place_of(point, points, count));
        least = min_of(least, value);
        greatest = max_of(greatest, value);
    }
    if (least >= greatest) {
        return 0;
    }
    const uint32_t depth = bits_in(greatest - least);
    if (!thorough) {
        return (size_t)(count * plan_with(planes, least, depth, 0, points, 256).cost / ONE_BIT / 8);
    }
    const Plans plans = best_plans(planes, least, depth, points);
    const uint64_t cost = min_of(plans.best.cost, plans.unfiltered.cost);
    /* In a smooth field, strings that look costly here recur by chance. What another method pays
     * for a value tells how long a string must be to count as a copy. */
    const uint64_t paid = product_of(best_size, 8 * ONE_BIT) / count;
    const uint64_t novel =
        cost ? 256 - copied_share(planes, min_of(plans.unfiltered.cost, paid)) : 0;
    /* Short copies escape the probes, and are common where long ones are. */
    return (size_t)(count * (cost * novel * novel / 256 / 256) / ONE_BIT / 8);
}
