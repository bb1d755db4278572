/* Writes or reads the coefficients: layer by layer, from the coarsest band to the finest. */
#include "model.h"
#include "trellis.h"

#include <string.h>

enum { CHANCE_SLOWNESS = 7 };

/* Codes whether a size is above a class, by a chance that then learns from it. */
static inline bool is_above_class(Coder *coder, uint16_t *chance, bool outcome) {
    const uint32_t before = *chance;
    outcome = decide(coder, before, outcome);
    *chance = (uint16_t)(outcome ? before + ((UINT16_MAX - before) >> CHANCE_SLOWNESS)
                                 : before - (before >> CHANCE_SLOWNESS));
    return outcome;
}

/* Codes a size that is known to be above 0: its class, in unary, and then its place in the class.
 */
static inline int32_t code_size(Coder *coder, uint16_t *chances, int32_t size) {
    const int32_t wanted = class_of(size);
    int32_t found = 1;
    while (found < MOST_CLASS && is_above_class(coder, &chances[found], wanted > found))
        found++;
    return found < 3 ? found : (1 << (found - 2)) + 1 + decide_evenly(coder, found - 2, size - 1);
}

static inline bool code_waking(Coder *coder, Model *model, int32_t x, int32_t hint, West west,
                               bool is_awake) {
    const Row *row = &model->row;
    const bool is_covered = row->level->cover[row->start + x] >= FULL_COVER / 2;
    const int32_t which[] = {CHUNK_PLACE + 3 * row->scale + (int32_t)row->side,
                             CHUNK_HINT + lesser(model->logs[hint] * 3 >> 3, 11),
                             CHUNK_WEST + 2 * is_covered + (west.sizes[0] + west.sizes[1] > 0)};
    return decide_by_sum(coder, model, which, 3, 4, is_awake);
}

/* `search` is NULL to read, and otherwise holds the row's indices. */
static inline void code_row(Model *model, Search *search, int32_t *restrict out) {
    Row *row = &model->row;
    Coder coder = model->coder;
    coder.output = search ? coder.output : NULL;
    int16_t *restrict values = row->own->values + row->start;
    int16_t *restrict sizes = row->own->sizes + row->start;
    West west = first_west(row);
    for (int32_t start = 0, state = 0; start < row->columns; start += CHUNK) {
        const int32_t hint = hint_of(row, start);
        if (may_sleep(row, hint) && !code_waking(&coder, model, start, hint, west,
                                                 search && search->is_awake[start / CHUNK])) {
            west = (West){{0}, {0}};
            state = 0;
            continue;
        }
        if (!row->is_predicted[start / CHUNK])
            predict(row, start);
        for (int32_t x = start, end = lesser(start + CHUNK, row->columns); x < end; x++) {
            const int32_t index = search ? search->indices[x] : 0;
            const int32_t bucket = spread_bucket(model, spread_of(row, x, west));
            uint16_t *chances = model->chances[bucket][state & 1];
            int32_t size = 0, steps = 0, value = mean_of(row, x, west);
            if (is_above_class(&coder, chances, index)) {
                size = code_size(&coder, chances, abs(index));
                steps = steps_of(state, size);
                value += (1 - 2 * decide_fairly(&coder, index < 0)) * distance_of(steps);
            }
            if (search && search->examples)
                note_example(search, model, x, west, state & 1, class_of(size));
            west = moved_east(west, value, steps);
            out[x] = value;
            values[x] = (int16_t)west.values[0];
            sizes[x] = (int16_t)west.sizes[0];
            state = next_state(state, size);
        }
    }
    model->coder = coder;
}

/* The reader gets a copy of its own, with none of the writer's tests in it. */
FLATTENED static void read_row(Model *model, int32_t *out) { code_row(model, NULL, out); }

static void code_band(Model *model, int32_t layers_before, Search *search, int32_t *plane) {
    Row *row = &model->row;
    start_rows(row, model->filters[row->side][row->scale], layers_before);
    for (int32_t y = 0; y < row->rows; y++) {
        int32_t *out = plane + (row->top + y) * model->bands.pyramid->columns[0] + row->left;
        start_row(row, y);
        if (!search) {
            read_row(model, out);
            continue;
        }
        search_row(search, model);
        code_row(model, search, out);
        if (search->fits)
            gather_row(search->fits, model, search->targets, search->is_awake);
    }
    finish_band(&model->bands, row->number, row->side);
}

/* Codes whether the band is coded at all. If not, its coefficients are zero. */
static bool code_use(Model *model, int32_t layers_before, Search *search) {
    const Row *row = &model->row;
    const bool has_sibling = row->siblings[0]->is_used || row->siblings[1]->is_used;
    const int32_t before = layers_before ? row->before->is_used : 2;
    const int32_t which[] = {BAND_NEIGHBOURS + 4 * before + 2 * row->parent->is_used + has_sibling,
                             BAND_SCALE + row->scale};
    return decide_by_sum(&model->coder, model, which, 2, 2, search && is_band_needed(search, row));
}

static void code_layer(Model *model, int32_t layers_before, Search *search, int32_t *plane) {
    Bands *bands = &model->bands;
    bool is_blank = true;
    start_layer(bands);
    memset(plane, 0, bands->pyramid->area * sizeof *plane);
    start_band(&model->row, bands->count - 1, LOW_BOTH);
    if (code_use(model, layers_before, search)) {
        code_band(model, layers_before, search, plane);
        is_blank = false;
    }
    for (int32_t level = bands->pyramid->levels; level--;) {
        bool has_guides = false;
        for (int32_t side = 0; side < LOW_BOTH; side++) {
            if (!start_band(&model->row, level, (Side)side) ||
                !code_use(model, layers_before, search))
                continue;
            if (!has_guides)
                make_guides(bands, level, plane);
            has_guides = true;
            is_blank = false;
            code_band(model, layers_before, search, plane);
        }
        if (!is_blank)
            merge_level(bands->pyramid, level, plane);
    }
}

void code_base(Model *model, int32_t depth, Search *search, int32_t *values) {
    const Pyramid *pyramid = model->bands.pyramid;
    /* Each frequency goes through all the groups, so that a layer follows the one most like it. */
    for (int32_t frequency = 0, done = 0; frequency < depth; frequency++)
        for (int32_t layer = frequency; layer < pyramid->layers; layer += depth) {
            if (search)
                search->layer = layer;
            code_layer(model, done++, search, values + (size_t)layer * pyramid->area);
        }
    transform_across(pyramid, values, depth, true);
}
