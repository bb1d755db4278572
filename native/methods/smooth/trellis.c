#include "trellis.h"

#include <string.h>

enum { MOST_COEFFICIENT = 1 << 28, LEAST_IMPORTANCE = 8, FULL_IMPORTANCE = 64 };
/* A coefficient that is not zero helps to predict the next ones, which is worth CONTEXT_BONUS in Q8
 * bits. */
enum { CONTEXT_BONUS = 140, LIKELY = 80 };
/* Costs are squared errors in the transform's units, times their importance. One bit costs BIT. */
enum { BIT = 256 * 300, UNREACHED = 1 << 29 };

/* These are the best ways found to reach each state, laid out so that all are extended at once. */
typedef struct {
    int32_t costs[STATES], values[2][STATES];
    West likely; /* The west would be this without a trellis. It prices every path. */
} Paths;

/* These give each state's best next point of one parity. */
typedef struct {
    int32_t costs[STATES], indices[STATES], values[STATES], wests[STATES];
} Branches;

/* Returns the Q8 bits for a Q16 chance. */
static int32_t bits_for(int32_t chance) { return 16 * 256 - fine_log2(chance); }

static void find_prices(const Model *model, int32_t bucket, Prices *prices) {
    for (int32_t state = 0; state < STATES; state++) {
        const uint16_t *chances = model->chances[bucket][state & 1];
        for (int32_t size = 0, passed = 0, before = 0; size < PRICED_INDICES; size++) {
            const int32_t even = size ? 256 * greater(size - 1, 1) - CONTEXT_BONUS : 0;
            const int32_t price = passed + bits_for((1 << 16) - chances[size]) + even;
            prices->rises[size][state] = (price - before) * (BIT / 256);
            passed += bits_for(chances[size]);
            before = price;
        }
    }
}

void make_search(Search *search, Model *model, Arena *arena) {
    const size_t columns = (size_t)model->bands.levels[0].columns;
    search->targets = arena_take(arena, columns + CHUNK, sizeof *search->targets);
    search->indices = arena_take(arena, columns, sizeof *search->indices);
    search->is_awake = arena_take(arena, columns / CHUNK + 1, sizeof(bool));
    search->choices = arena_take(arena, columns, sizeof *search->choices);
    start_model(model);
    for (int32_t bucket = 0; bucket < BUCKETS; bucket++)
        find_prices(model, bucket, &search->prices[bucket]);
}

static const int32_t *row_of(const Search *search, const Row *row, int32_t y) {
    const Pyramid *pyramid = row->bands->pyramid;
    return search->coefficients + (size_t)search->layer * pyramid->area +
           (row->top + y) * pyramid->columns[0] + row->left;
}

/* Returns how much an error counts. Missing samples hide it, and at the finest level it most often
 * passes the bound. */
static int32_t importance_of(const Row *row, int32_t cover) {
    return (LEAST_IMPORTANCE + (FULL_IMPORTANCE - LEAST_IMPORTANCE) * cover / FULL_COVER) *
           (row->number ? 4 : 5) / 4;
}

/* The product is taken in two parts, so that it needs only 32 bits. */
static int32_t target_of(int32_t gain, int32_t coefficient) {
    const int32_t held = held_within(coefficient, MOST_COEFFICIENT);
    return ((held >> 14) * gain + ((held & 0x3FFF) * gain >> 14) + 2) >> 2;
}

/* Returns the cost that a coefficient of two steps would take away from `target`. */
static int32_t benefit_of(int32_t target, int32_t importance) {
    return importance * 4 * STEP * (lesser(abs(target), 16 * STEP) - STEP);
}

bool is_band_needed(const Search *search, const Row *row) {
    const int32_t least = (STEP << 16) / search->gain;
    for (int32_t y = 0; y < row->rows; y++) {
        const int32_t *line = row_of(search, row, y);
        const int16_t *cover = row->level->cover + y * row->level->stride;
        for (int32_t x = 0; x < row->columns; x++) {
            if (line[x] <= least && line[x] >= -least)
                continue;
            if (benefit_of(target_of(search->gain, line[x]), importance_of(row, cover[x])) >
                6 * BIT)
                return true;
        }
    }
    return false;
}

static int32_t best_of(const Paths *paths) {
    int32_t best = 0;
    for (int32_t state = 1; state < STATES; state++)
        best = paths->costs[state] < paths->costs[best] ? state : best;
    return best;
}

/* Inverts `next_state`. */
static int32_t state_before(int32_t state, int32_t index) {
    const int32_t quantiser = state >> 2;
    return (state ^ quantiser * 5 ^ (index & 1) * 2) << 1 | quantiser;
}

/* Returns the prices at a column, from the sizes that the last two are likely to get. */
static const Prices *prices_at(const Search *search, const Model *model, int32_t x, West *likely) {
    const Row *row = &model->row;
    const int32_t mean = mean_of(row, x, *likely), miss = abs(search->targets[x] - mean);
    const Prices *prices = &search->prices[spread_bucket(model, spread_of(row, x, *likely))];
    const int32_t is_coded = miss > LIKELY;
    *likely = moved_east(*likely, mean + is_coded * (search->targets[x] - mean),
                         is_coded * (miss + STEP / 2) / STEP);
    return prices;
}

/* Each path tries the two points around its target, and zero if that is the next one. */
static void find_branches(const Row *row, int32_t x, int32_t target, const Prices *prices,
                          const Paths *paths, Branches *restrict branches) {
    const int32_t importance = importance_of(row, row->level->cover[row->start + x]);
    const int32_t own_mean = row->means[x] + 256;
    const int32_t nearer = 2 * row->filter[0], farther = 2 * row->filter[1];
    UNROLLED
    for (int32_t parity = 0; parity < 2; parity++) {
        OVER_LANES
        for (int32_t i = 0; i < STATES; i++) {
            const int32_t mean =
                (own_mean + nearer * paths->values[0][i] + farther * paths->values[1][i]) >> 9;
            const int32_t miss = abs(target - mean), flip = (target - mean) >> 31;
            const int32_t below = (miss + (i & 1) * STEP) >> 7;
            const int32_t near = parity ? below | 1 : (below + 1) & ~1;
            const int32_t error = miss - distance_of(steps_of(i, near)),
                          held = lesser(miss, 8 * STEP);
            int32_t cost = importance * error * error + prices->rises[0][i];
            UNROLLED
            for (int32_t size = 1; size < PRICED_INDICES; size++)
                cost += prices->rises[size][i] & -(near >= size);
            const int32_t zero_cost = importance * held * held + prices->rises[0][i];
            const int32_t saving = (cost - zero_cost) & -(below == 1) & (parity - 1);
            const int32_t size = near & -(saving <= 0);
            const int32_t value = mean + ((distance_of(steps_of(i, size)) ^ flip) - flip);
            branches[parity].costs[i] = paths->costs[i] + cost - greater(saving, 0);
            branches[parity].indices[i] = (size ^ flip) - flip;
            branches[parity].values[i] = held_within((value + 4) >> 3, MOST_TAP);
            branches[parity].wests[i] = paths->values[0][i];
        }
    }
}

static void order_by_arrival(int32_t *restrict to, const int32_t *from, int32_t parity) {
    UNROLLED
    for (int32_t state = 0; state < STATES; state++)
        to[state] = from[state_before(state, parity)];
}

/* Two branches lead to each state, one of each parity. */
static void extend_paths(Search *search, const Model *model, int32_t x, Paths *restrict paths) {
    Branches leaving[2], arriving[2];
    const Prices *prices = prices_at(search, model, x, &paths->likely);
    find_branches(&model->row, x, search->targets[x], prices, paths, leaving);
    UNROLLED
    for (int32_t parity = 0; parity < 2; parity++) {
        order_by_arrival(arriving[parity].costs, leaving[parity].costs, parity);
        order_by_arrival(arriving[parity].indices, leaving[parity].indices, parity);
        order_by_arrival(arriving[parity].values, leaving[parity].values, parity);
        order_by_arrival(arriving[parity].wests, leaving[parity].wests, parity);
    }
    const Branches *even = &arriving[0], *odd = &arriving[1];
    int32_t *restrict choices = search->choices[x];
    OVER_LANES
    for (int32_t i = 0; i < STATES; i++) {
        const int32_t is_odd = -(odd->costs[i] < even->costs[i]);
        paths->costs[i] = lesser(even->costs[i], odd->costs[i]);
        paths->values[0][i] = (odd->values[i] & is_odd) | (even->values[i] & ~is_odd);
        paths->values[1][i] = (odd->wests[i] & is_odd) | (even->wests[i] & ~is_odd);
        choices[i] = (odd->indices[i] & is_odd) | (even->indices[i] & ~is_odd);
    }
}

/* Takes the best path's indices from `start` to `end`, and begins again with `west` in state 0. */
static void settle(Search *search, int32_t start, int32_t end, West west, Paths *paths) {
    for (int32_t x = end, state = best_of(paths); x-- > start;) {
        search->indices[x] = search->choices[x][state];
        state = state_before(state, search->indices[x]);
    }
    *paths = (Paths){.likely = west};
    for (int32_t state = 1; state < STATES; state++)
        paths->costs[state] = UNREACHED;
}

static bool is_worth_waking(const Search *search, const Row *row, int32_t start) {
    int32_t benefit = 0;
    const int32_t importance = importance_of(row, row->level->cover[row->start + start + 2]);
    OVER_LANES
    for (int32_t i = 0; i < CHUNK; i++)
        benefit += greater(benefit_of(search->targets[start + i], importance) - 3 * BIT, 0);
    return benefit > 8 * BIT;
}

static void search_row_plainly(Search *search, Model *model) {
    Row *row = &model->row;
    const int32_t *line = row_of(search, row, row->y);
    int32_t *restrict targets = search->targets;
    for (int32_t x = 0, gain = search->gain, columns = row->columns; x < columns; x++)
        targets[x] = target_of(gain, line[x]);
    memset(search->targets + row->columns, 0, CHUNK * sizeof *search->targets);
    Paths paths = {0};
    settle(search, 0, 0, first_west(row), &paths);
    int32_t settled = 0;
    for (int32_t start = 0; start < row->columns; start += CHUNK) {
        const int32_t end = lesser(start + CHUNK, row->columns);
        const bool is_awake =
            !may_sleep(row, hint_of(row, start)) || is_worth_waking(search, row, start);
        search->is_awake[start / CHUNK] = is_awake;
        if (!is_awake) {
            if (settled < start || !start)
                settle(search, settled, start, (West){{0}, {0}}, &paths);
            settled = end;
            continue;
        }
        if (!row->is_predicted[start / CHUNK])
            predict(row, start);
        for (int32_t x = start; x < end; x++)
            extend_paths(search, model, x, &paths);
        /* Only differences matter, and a chunk adds too little to pass 32 bits. */
        const int32_t least = paths.costs[best_of(&paths)];
        for (int32_t state = 0; state < STATES; state++)
            paths.costs[state] = lesser(paths.costs[state] - least, UNREACHED);
        search->coded += (size_t)(end - start);
    }
    settle(search, settled, row->columns, (West){{0}, {0}}, &paths);
}

CLONED(search_row, model->bands.pyramid->uses_avx2, (Search * search, Model *model),
       (search, model))

void note_example(Search *search, const Model *model, int32_t x, West west, int32_t quantiser,
                  int32_t size_class) {
    const Row *row = &model->row;
    int16_t features[FEATURES][LANES];
    find_features(row, x, features);
    Example *example = &search->examples[search->example_count++];
    *example = (Example){{0},
                         (int16_t)row->side,
                         (int16_t)row->scale,
                         (int16_t)row->layers_before,
                         (int16_t)!row->y,
                         (int16_t)(2 * west.sizes[0] + west.sizes[1]),
                         (int16_t)quantiser,
                         (int16_t)size_class};
    for (int32_t i = 0; i < FEATURES; i++)
        example->features[i] = features[i][0];
}
