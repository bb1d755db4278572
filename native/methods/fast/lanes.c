#include "lanes.h"

/* The taps in the step before come last, since they must wait for it. An odd number of taps is
 * filled up with one that has no weight. */
static void list_taps(Lanes *lanes, uint64_t used) {
    const ptrdiff_t far_back[3] = {0, -REACH, -REACH};
    uint8_t list[TAPS + 1] = {TAPS};
    size_t end = 1;
    for (int is_new = 0; is_new < 2; is_new++) {
        for (size_t tap = TAPS; tap-- > 0;) {
            if (used >> tap & 1 && (tap_offset(tap, far_back) > -3 * FRONT_SIZE / 2) == is_new) {
                list[end++] = (uint8_t)tap;
            }
        }
    }
    lanes->pairs = end / 2;
    memcpy(lanes->taps, list + end % 2, 2 * lanes->pairs);
}

static Packed packed(const Lanes *lanes, const Filter *filter) {
    Packed result = {0};
    for (size_t i = 0; i < 2 * lanes->pairs; i++) {
        const size_t tap = lanes->taps[i / 2][i % 2];
        result.weights[i / 2][i % 2] = (int16_t)(tap < TAPS ? filter->weights[tap] : 0);
    }
    for (size_t term = 0; term < TERMS; term++) {
        result.terms[term] = term_weight(filter->terms[term]);
    }
    return result;
}

bool start_lanes(Lanes *lanes, const Parameters *parameters, size_t step, const Job *job) {
    const Layout *layout = &parameters->layout;
    Clock clock = clock_at(layout, step);
    Packed *filters = allocate(job->scratch, parameters->filter_count, sizeof(Packed), job->error);
    *lanes = (Lanes){.parameters = parameters};
    lanes->of_layer = allocate(job->scratch, layout->layers, sizeof(Packed *), job->error);
    if (!filters || !lanes->of_layer) {
        return false;
    }
    list_taps(lanes, parameters->taps);
    for (size_t i = 0; i < parameters->filter_count; i++) {
        filters[i] = packed(lanes, &parameters->filters[i]);
    }
    for (size_t layer = 0; layer < layout->layers; layer++) {
        lanes->of_layer[layer] = &filters[filter_of(parameters, layer)];
    }
    for (size_t lane = 0; lane < layout->lanes; lane++) {
        give_filter(lanes, lane, clock.layer, WITH_WEIGHTS | WITH_TERMS);
        for (size_t back = 2 * lane; back < 2 * lane + 2 && back < step; back++) {
            tick_back(layout, &clock);
        }
    }
    aim_taps(lanes, -(ptrdiff_t)layout->pitch, -2 * (ptrdiff_t)layout->pitch);
    return true;
}

void aim_taps(Lanes *lanes, ptrdiff_t one_before, ptrdiff_t two_before) {
    const ptrdiff_t steps_to[3] = {0, one_before, two_before};
    for (size_t i = 0; i < 2 * lanes->pairs; i++) {
        const size_t tap = lanes->taps[i / 2][i % 2];
        lanes->offsets[i / 2][i % 2] = tap < TAPS ? tap_offset(tap, steps_to) : -REACH * FRONT_SIZE;
    }
    lanes->before = lanes->parameters->layout.layers > 1 ? one_before * FRONT_SIZE : 0;
}
