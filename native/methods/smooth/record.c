#include "record.h"

Smooth *make_smooth(const Box *box, const SmoothWeights *weights, bool uses_avx2, Arena *arena) {
    Smooth *smooth = arena_take(arena, 1, sizeof *smooth);
    if (!smooth)
        return NULL;
    smooth->pyramid = pyramid_of((int32_t)box->layers, (int32_t)box->rows, (int32_t)box->columns,
                                 uses_avx2, arena);
    smooth->model.weights = weights;
    smooth->base = arena_reserve(arena, codes_in(box), sizeof *smooth->base);
    make_bands(&smooth->model.bands, &smooth->pyramid, box->missing, arena);
    make_row(&smooth->model.row, &smooth->model.bands, weights, arena);
    make_tables(&smooth->model);
    make_corrections(&smooth->corrections, box, arena);
    return arena->failed ? NULL : smooth;
}

void code_record(Smooth *smooth, Plan plan, Search *search, const uint16_t *originals,
                 uint16_t *codes) {
    Model *model = &smooth->model;
    const int32_t depth_bits = lesser(bits_of(smooth->pyramid.layers - 1), DEPTH_BITS);
    plan.choice = decide_evenly(&model->coder, CHOICE_BITS, plan.choice);
    plan.depth = 1 + decide_evenly(&model->coder, depth_bits, plan.depth - 1);
    start_model(model);
    code_filters(model, plan.changes);
    code_base(model, plan.depth, search, smooth->base);
    smooth->base_bytes = model->coder.place;
    code_corrections(&smooth->corrections, model, smooth->base, coarseness_of(plan.choice),
                     originals, codes);
}
