#include "trellis.h"

#include <string.h>

enum { MOST_TARGET = 1 << 28, LEAST_CARE = 8, FULL_CARE = 64 };
/* In Q8 bits. A coefficient that is not zero helps to predict the next ones. */
enum { CONTEXT_BONUS = 100 };
/* Costs are squared errors in the transform's units, times their care. This is one bit's. */
enum { BIT = 256 * 300, UNREACHED = 1 << 29 };

/* The best way found to reach one state. */
typedef struct {
    int32_t cost;
    West west;
} Path;

/* Q8 bits, for a Q16 chance. */
static int32_t bits_for(int32_t chance) { return 16 * 256 - fine_log2(chance); }

void make_search(Search *search, Model *model, Arena *arena) {
    const size_t columns = (size_t)model->bands.levels[0].columns;
    search->targets = arena_take(arena, columns + CHUNK, sizeof *search->targets);
    search->indices = arena_take(arena, columns, sizeof *search->indices);
    search->is_awake = arena_take(arena, columns / CHUNK + 1, sizeof(bool));
    search->branches = arena_take(arena, columns, sizeof *search->branches);
    start_model(model);
    for (int32_t bucket = 0; bucket < BUCKETS; bucket++)
        for (int32_t quantiser = 0; quantiser < 2; quantiser++)
            for (int32_t size_class = 0, passed = 0; size_class <= MOST_CLASS; size_class++) {
                const int32_t chance = model->chances[bucket][quantiser][size_class];
                const int32_t even =
                    size_class ? 256 * greater(size_class - 1, 1) - CONTEXT_BONUS : 0;
                search->prices[bucket][quantiser][size_class] =
                    (passed + bits_for((1 << 16) - chance) + even) * (BIT / 256);
                passed += bits_for(chance);
            }
}

static const int32_t *row_of(const Search *search, const Row *row, int32_t y) {
    const Pyramid *pyramid = row->bands->pyramid;
    return search->coefficients + (size_t)search->layer * pyramid->area +
           (row->top + y) * pyramid->columns[0] + row->left;
}

/* How much an error counts. Missing samples hide it, and at the finest level it most often passes
 * the bound. */
static int32_t care_of(const Row *row, int32_t cover) {
    return (LEAST_CARE + (FULL_CARE - LEAST_CARE) * cover / FULL_COVER) * (row->number ? 4 : 5) / 4;
}

static int32_t target_of(const Search *search, int32_t coefficient) {
    const int64_t target = ((int64_t)coefficient * search->gain + (1 << 15)) >> 16;
    return (int32_t)(target > MOST_TARGET    ? MOST_TARGET
                     : target < -MOST_TARGET ? -MOST_TARGET
                                             : target);
}

/* The cost that a coefficient of two steps would take away from `target`. */
static int32_t benefit_of(int32_t target, int32_t care) {
    return care * 4 * STEP * (lesser(abs(target), 16 * STEP) - STEP);
}

bool is_band_needed(const Search *search, const Row *row) {
    const int32_t least = (STEP << 16) / search->gain;
    for (int32_t y = 0; y < row->rows; y++) {
        const int32_t *line = row_of(search, row, y);
        const int16_t *cover = row->level->cover + y * row->level->stride;
        for (int32_t x = 0; x < row->columns; x++) {
            if (line[x] <= least && line[x] >= -least)
                continue;
            if (benefit_of(target_of(search, line[x]), care_of(row, cover[x])) > 6 * BIT)
                return true;
        }
    }
    return false;
}

static int32_t best_of(const Path paths[STATES]) {
    int32_t best = 0;
    for (int32_t state = 1; state < STATES; state++)
        best = paths[state].cost < paths[best].cost ? state : best;
    return best;
}

/* Each path tries the two points around its target, and zero if that is the next one. */
static void extend_paths(Search *search, const Model *model, int32_t x, Path paths[STATES]) {
    const Row *row = &model->row;
    const int32_t care = care_of(row, row->level->cover[row->start + x]);
    const int32_t least = paths[best_of(paths)].cost;
    Path next[STATES];
    for (int32_t state = 0; state < STATES; state++)
        next[state].cost = UNREACHED;
    for (int32_t state = 0; state < STATES; state++) {
        const Path path = {paths[state].cost - least, paths[state].west};
        if (path.cost > 8 * BIT)
            continue;
        const int32_t mean = mean_of(row, x, path.west), miss = search->targets[x] - mean;
        const int32_t *prices =
            search->prices[spread_bucket(model, spread_of(row, x, path.west))][state & 1];
        const int32_t below = (abs(miss) + (state & 1) * STEP) / (2 * STEP);
        const int32_t sign = miss < 0 ? -1 : 1;
        for (int32_t size = below == 1 ? 0 : below; size <= below + 1; size++) {
            const int32_t steps = steps_of(state, size), error = abs(miss) - distance_of(steps);
            const int32_t cost = path.cost + care * error * error + prices[class_of(size)];
            const int32_t to = next_state(state, size);
            if (cost < next[to].cost) {
                next[to] =
                    (Path){cost, moved_east(path.west, mean + sign * distance_of(steps), steps)};
                search->branches[x][to] = (Branch){sign * size, (uint8_t)state};
            }
        }
    }
    memcpy(paths, next, sizeof next);
}

/* Takes the best path's indices from `start` to `end`, and begins again with `west` in state 0. */
static void settle(Search *search, int32_t start, int32_t end, West west, Path paths[STATES]) {
    for (int32_t x = end, state = best_of(paths); x-- > start;
         state = search->branches[x][state].from)
        search->indices[x] = search->branches[x][state].index;
    paths[0] = (Path){0, west};
    for (int32_t state = 1; state < STATES; state++)
        paths[state].cost = UNREACHED;
}

static bool is_worth_waking(const Search *search, const Row *row, int32_t start) {
    int32_t benefit = 0;
    const int32_t care = care_of(row, row->level->cover[row->start + start + 2]);
    OVER_LANES
    for (int32_t i = 0; i < CHUNK; i++)
        benefit += greater(benefit_of(search->targets[start + i], care) - 3 * BIT, 0);
    return benefit > 8 * BIT;
}

void search_row(Search *search, Model *model) {
    Row *row = &model->row;
    const int32_t *line = row_of(search, row, row->y);
    for (int32_t x = 0; x < row->columns; x++)
        search->targets[x] = target_of(search, line[x]);
    memset(search->targets + row->columns, 0, CHUNK * sizeof *search->targets);
    Path paths[STATES] = {{0}};
    settle(search, 0, 0, first_west(row), paths);
    int32_t settled = 0;
    for (int32_t start = 0; start < row->columns; start += CHUNK) {
        const int32_t end = lesser(start + CHUNK, row->columns);
        const bool is_awake =
            !may_sleep(row, hint_of(row, start)) || is_worth_waking(search, row, start);
        search->is_awake[start / CHUNK] = is_awake;
        if (!is_awake) {
            if (settled < start || !start)
                settle(search, settled, start, (West){{0}, {0}}, paths);
            settled = end;
            continue;
        }
        if (!row->is_predicted[start / CHUNK])
            predict(row, start);
        for (int32_t x = start; x < end; x++)
            extend_paths(search, model, x, paths);
        search->coded += (size_t)(end - start);
    }
    settle(search, settled, row->columns, (West){{0}, {0}}, paths);
}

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
