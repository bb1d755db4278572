#include "rows.h"

#include <stdlib.h>
#include <string.h>

enum { NEAR_TAPS = 16, MOST_HIDDEN = 2047, MOST_WIDE = 8191 };
/* These features come from earlier layers, so a single plane has only zeros there. */
enum { FIRST_HISTORY = 9, LAST_HISTORY = 11 };

/* A tap may read these arrays: this band from 0 to 4 layers ago, its siblings, or a guide. */
typedef enum { OWN, X_BAND = KEPT_LAYERS, Y_BAND, X_BEND, Y_BEND, BOTH_BENDS, NOTHING } Source;

/* A tap is a source, and then the row and column offsets of the two values that are added. */
typedef int8_t Tap[5];

static const Tap COMMON_TAPS[NEAR_TAPS] = {
    {0, 0, -1, 0, -1},   {0, 0, -2, 0, -2}, {0, -1, 0, -1, 0},  {0, -2, 0, -2, 0},
    {0, -1, -1, -1, -1}, {0, -1, 1, -1, 1}, {0, -1, -2, -1, 2}, {0, -2, -1, -2, 1},
    {1, 0, 0, 0, 0},     {1, 0, -1, 0, -1}, {1, 0, 1, 0, 1},    {1, -1, 0, -1, 0},
    {1, 1, 0, 1, 0},     {2, 0, 0, 0, 0},   {3, 0, 0, 0, 0},    {4, 0, 0, 0, 0}};

// clang-format off
static const Tap SIDE_TAPS[SIDES][TAPS - NEAR_TAPS] = {
    {{X_BEND, 0, 0, 0, 1}, {X_BEND, 0, -1, 0, 2}, {X_BEND, -1, 0, -1, 1}, {X_BEND, 1, 0, 1, 1},
     {BOTH_BENDS, 0, 0, 0, 1}, {Y_BEND, 0, 0, 0, 1}, {OWN, -3, 0, -3, 0}, {NOTHING}},
    {{Y_BEND, 0, 0, 1, 0}, {Y_BEND, -1, 0, 2, 0}, {Y_BEND, 0, -1, 1, -1}, {Y_BEND, 0, 1, 1, 1},
     {BOTH_BENDS, 0, 0, 1, 0}, {X_BEND, 0, 0, 1, 0}, {X_BAND, 0, -1, 1, 0}, {X_BAND, 0, 0, 1, -1}},
    {{X_BAND, 0, 0, 1, 0}, {X_BAND, -1, 0, 2, 0}, {Y_BAND, 0, 0, 0, 1}, {Y_BAND, 0, -1, 0, 2},
     {BOTH_BENDS, 0, 0, 1, 1}, {BOTH_BENDS, 0, 1, 1, 0}, {X_BAND, 0, -1, 1, 1}, {X_BAND, 0, 1, 1, -1}},
    {{NOTHING}, {NOTHING}, {NOTHING}, {NOTHING}, {NOTHING}, {NOTHING}, {NOTHING}, {NOTHING}}};
// clang-format on

void make_row(Row *row, const Bands *bands, const SmoothWeights *weights, Arena *arena) {
    *row = (Row){.bands = bands, .weights = weights};
    const size_t width = (size_t)bands->levels[0].columns + LANES;
    int16_t **const lines[] = {&row->wide,   &row->hints,        &row->bends,
                               &row->trusts, &row->parent_sizes, &row->parent_around};
    for (size_t i = 0; i < sizeof lines / sizeof *lines; i++)
        *lines[i] = arena_take(arena, width, sizeof(int16_t));
    row->spreads = arena_take(arena, width, sizeof *row->spreads);
    row->means = arena_take(arena, width, sizeof *row->means);
    row->is_predicted = arena_take(arena, width / CHUNK + 1, sizeof(bool));
}

static const int16_t *source_of(const Level *level, Side side, int32_t source) {
    if (source < X_BAND)
        return level->bands[source][side].values;
    if (source < X_BEND)
        return level->bands[0][source - X_BAND].values;
    return source < NOTHING ? level->guides[source - X_BEND] : level->blank.values;
}

bool start_band(Row *row, int32_t number, Side side) {
    const Bands *bands = row->bands;
    const Level *level = &bands->levels[number];
    row->level = level;
    row->side = side;
    row->number = number;
    row->scale = lesser(number, SCALES - 1);
    row->top = side == HIGH_Y || side == HIGH_BOTH ? level->rows : 0;
    row->left = side == HIGH_X || side == HIGH_BOTH ? level->columns : 0;
    row->rows = row->top ? bands->pyramid->rows[number] - row->top : level->rows;
    row->columns = row->left ? bands->pyramid->columns[number] - row->left : level->columns;
    row->own = &level->bands[0][side];
    row->before = &level->bands[1][side];
    row->earlier = &level->bands[2][side];
    /* Siblings that are still to come hold zeros. */
    row->siblings[0] = &level->bands[0][side == HIGH_X ? HIGH_Y : HIGH_X];
    row->siblings[1] = side == HIGH_BOTH ? &level->bands[0][HIGH_Y] : &level->blank;
    const Level *above = number + 1 < bands->count ? level + 1 : level;
    row->parent = above == level ? &level->blank : &above->bands[0][side];
    row->parent_stride = above->stride;
    row->parent_shifts[0] = above->rows < level->rows;
    row->parent_shifts[1] = above->columns < level->columns;
    return row->rows && row->columns;
}

void start_rows(Row *row, const int16_t filter[TAPS], int32_t layers_before) {
    const Level *level = row->level;
    row->filter = filter;
    row->layers_before = lesser(layers_before, 2);
    BusyTap *busy = row->busy;
    for (int32_t i = 0; i < TAPS; i++) {
        const int8_t *tap = i < NEAR_TAPS ? COMMON_TAPS[i] : SIDE_TAPS[row->side][i - NEAR_TAPS];
        row->taps[i][0] = source_of(level, row->side, tap[0]) + tap[1] * level->stride + tap[2];
        row->taps[i][1] = source_of(level, row->side, tap[0]) + tap[3] * level->stride + tap[4];
        const bool is_blank =
            tap[0] && tap[0] < KEPT_LAYERS && !level->bands[tap[0]][row->side].is_used;
        if (i >= WEST_TAPS && filter[i] && !is_blank)
            *busy++ = (BusyTap){row->taps[i][0], row->taps[i][1], filter[i]};
    }
    busy->weight = 0;
    const int16_t(*inputs)[FEATURES] = row->weights->inputs[lesser((int32_t)row->side, HIGH_BOTH)];
    for (int32_t unit = 0; unit < HIDDEN; unit++)
        for (int32_t feature = 0; feature < FEATURES; feature++)
            for (int32_t i = 0; i < LANES; i++)
                row->inputs[unit][feature][i] = inputs[unit][feature];
    memset(row->wide, 0, (size_t)(level->columns + LANES) * sizeof *row->wide);
}

static void stretch_parent(const Row *row, const int16_t *array, int16_t *restrict out) {
    const int16_t *line = array + (row->y >> row->parent_shifts[0]) * row->parent_stride;
    if (!row->parent_shifts[1])
        memcpy(out, line, (size_t)row->columns * sizeof *out);
    for (size_t x = 0, end = row->parent_shifts[1] ? (size_t)(row->columns + 1) / 2 : 0; x < end;
         x++)
        out[2 * x] = out[2 * x + 1] = line[x];
}

static int16_t at_most(int16_t value, int16_t most) {
    return (int16_t)(value < most ? value : most);
}
static int16_t at_least_zero(int16_t value) { return (int16_t)(value > 0 ? value : 0); }
static int16_t magnitude_of(int16_t value) { return (int16_t)(value < 0 ? -value : value); }

/* Whole chunks are computed, and what lies past the row's end is then cleared. */
static void make_hints(const Row *row, int16_t *restrict wide, int16_t *restrict hints,
                       int16_t *restrict bends) {
    const Level *level = row->level;
    const int32_t columns = round_up(row->columns, LANES), start = row->start;
    const int16_t *guide =
        (row->side == LOW_BOTH ? level->blank.values : level->guides[row->side]) + start;
    const int16_t *next = guide + (row->left ? 1 : 0) + (row->top ? level->stride : 0);
    const int16_t *north = row->own->sizes + start - level->stride;
    const int16_t *before = row->before->around + start, *parent = row->parent_around;
    const int16_t *first = row->siblings[0]->around + start;
    const int16_t *second = row->siblings[1]->around + start;
    INDEPENDENT
    for (int32_t x = 0; x < columns; x++) {
        const int16_t near = (int16_t)(north[x - 1] + north[x] + north[x + 1]);
        const int16_t far = (int16_t)(north[x - 3] + north[x - 2] + north[x + 2] + north[x + 3]);
        bends[x] = (int16_t)(magnitude_of(guide[x]) + magnitude_of(next[x]));
        wide[x] = at_most((int16_t)(((int16_t)(3 * wide[x]) >> 2) + 2 * (near + far)), MOST_WIDE);
        const int16_t others = at_most((int16_t)(before[x] + first[x] + second[x]), MOST_SIZE);
        hints[x] = at_most((int16_t)(4 * at_most(near, MOST_SIZE) + (wide[x] >> 1) + 2 * others +
                                     parent[x] + (bends[x] >> 1)),
                           MOST_SIZE);
    }
    memset(hints + row->columns, 0, CHUNK * sizeof *hints);
}

static void start_row_plainly(Row *row, int32_t y) {
    row->y = y;
    row->start = y * row->level->stride;
    if (y % 2 == 0 || !row->parent_shifts[0]) {
        stretch_parent(row, row->parent->sizes, row->parent_sizes);
        stretch_parent(row, row->parent->around, row->parent_around);
    }
    make_hints(row, row->wide, row->hints, row->bends);
    memset(row->is_predicted, 0, (size_t)row->columns / CHUNK + 1);
    const int16_t(*biases)[HIDDEN] = row->weights->biases;
    for (int32_t unit = 0; y < 2 && unit < HIDDEN; unit++)
        row->bias[unit] =
            (int16_t)(biases[row->side][unit] + biases[SCALE_BIAS + row->scale][unit] +
                      biases[LAYER_BIAS + row->layers_before][unit] +
                      (y ? 0 : biases[FIRST_ROW_BIAS][unit]));
}

CLONED(start_row, row->bands->pyramid->uses_avx2, (Row * row, int32_t y), (row, y))

/* Rises by about 4096 each time that `count` grows fourfold, up to 512. */
static int16_t squashed(int32_t sum) {
    const int16_t count = (int16_t)sum;
    return (int16_t)(2048 * at_most(count, 2) + 512 * at_most(count, 8) + 128 * at_most(count, 32) +
                     32 * at_most(count, 128) + 8 * at_most(count, 512));
}

static int16_t high_product(int16_t a, int16_t b) { return (int16_t)(a * b >> 16); }

/* If the loop over the taps had a count, GCC would merge its rounds and not vectorise them. */
static void find_means(const Row *row, int32_t x) {
    int32_t sums[LANES] = {0};
    const ptrdiff_t at = row->start + x;
    for (const BusyTap *tap = row->busy; tap->weight; tap++) {
        const int16_t *a = tap->first + at, *b = tap->second + at, weight = tap->weight;
        OVER_LANES
        for (int32_t i = 0; i < LANES; i++)
            sums[i] += weight * (int16_t)(a[i] + b[i]);
    }
    memcpy(row->means + x, sums, sizeof sums);
}

void find_features(const Row *row, int32_t x, int16_t out[restrict FEATURES][LANES]) {
    const int32_t at = row->start + x;
    const int16_t *north = row->own->sizes + at - row->level->stride;
    const int16_t *far = north - row->level->stride;
    const int16_t *slopes =
        row->side == LOW_BOTH ? row->level->blank.values : row->level->guides[SLOPE];
    const Band *first = row->siblings[0], *second = row->siblings[1];
    OVER_LANES
    for (ptrdiff_t i = 0; i < LANES; i++) {
        out[0][i] = squashed(north[i]);
        out[1][i] = squashed(far[i]);
        out[2][i] = squashed(north[i - 1] + north[i + 1]);
        out[3][i] = squashed(north[i - 2] + north[i + 2] + far[i - 1] + far[i + 1]);
        out[4][i] = squashed(row->wide[x + i] >> 2);
        out[5][i] = squashed(row->parent_sizes[x + i]);
        out[6][i] = squashed(row->parent_around[x + i]);
        out[7][i] = squashed(first->sizes[at + i] + second->sizes[at + i]);
        out[8][i] = squashed(first->around[at + i] + second->around[at + i]);
        out[9][i] = squashed(row->before->sizes[at + i]);
        out[10][i] = squashed(row->before->around[at + i]);
        out[11][i] = squashed(row->earlier->around[at + i]);
        out[12][i] = squashed(lesser(abs(row->means[x + i]) >> 12, MOST_SIZE));
        out[13][i] = squashed(row->bends[x + i]);
        out[14][i] = squashed(slopes[at + i]);
        out[15][i] = (int16_t)(1024 * (FULL_COVER - row->level->cover[at + i]));
    }
}

/* The network's sums wrap at 16 bits, which trained weights do not reach. */
static inline void run_network(Row *row, int32_t x, bool has_history) {
    int16_t features[FEATURES][LANES], hidden[HIDDEN][LANES], outputs[OUTPUTS][LANES];
    const SmoothWeights *weights = row->weights;
    find_means(row, x);
    find_features(row, x, features);
    for (int32_t unit = 0; unit < HIDDEN; unit++) {
        OVER_LANES
        for (int32_t i = 0; i < LANES; i++) {
            int16_t sum = row->bias[unit];
            UNROLLED
            for (int32_t feature = 0; feature < FEATURES; feature++)
                if (has_history || feature < FIRST_HISTORY || feature > LAST_HISTORY)
                    sum = (int16_t)(sum + high_product(row->inputs[unit][feature][i],
                                                       features[feature][i]));
            hidden[unit][i] = (int16_t)(16 * at_most(at_least_zero(sum), MOST_HIDDEN));
        }
    }
    for (int32_t output = 0; output < OUTPUTS; output++) {
        OVER_LANES
        for (int32_t i = 0; i < LANES; i++) {
            int16_t sum = weights->outputs[output][HIDDEN];
            UNROLLED
            for (int32_t unit = 0; unit < HIDDEN; unit++)
                sum =
                    (int16_t)(sum + high_product(weights->outputs[output][unit], hidden[unit][i]));
            outputs[output][i] = at_most(at_least_zero((int16_t)(sum >> 4)), 255);
        }
    }
    /* The first output is a logarithm to base 2, in Q4. */
    uint16_t *spreads = row->spreads + x;
    OVER_LANES
    for (int32_t i = 0; i < LANES; i++)
        spreads[i] = (uint16_t)((16 + (outputs[0][i] & 15)) << (outputs[0][i] >> 4) >> 4);
    memcpy(row->trusts + x, outputs[1], sizeof outputs[1]);
    row->is_predicted[x / CHUNK] = row->is_predicted[x / CHUNK + 1] = true;
}

static void predict_plainly(Row *row, int32_t x) {
    if (row->before->is_used || row->earlier->is_used)
        run_network(row, x, true);
    else
        run_network(row, x, false);
}

CLONED(predict, row->bands->pyramid->uses_avx2, (Row * row, int32_t x), (row, x))
