/* Each lane uses a filter and a spread, which change as it enters a layer. */
#ifndef NLL_FAST_LANES_H
#define NLL_FAST_LANES_H

#include "parameters.h"

#include <string.h>

enum { PAIRS = TAPS / 2 };

typedef struct {
    /* Taps are multiplied two at a time. See `paired_place`. */
    _Alignas(32) int16_t weights[PAIRS][MAX_LANES][2];
    uint16_t terms[TERMS][MAX_LANES];
} LaneWeights;

/* This is one filter, in the form in which it is copied into a lane. */
typedef struct {
    int16_t weights[PAIRS][2];
    uint16_t terms[TERMS];
} Packed;

typedef struct {
    LaneWeights now;
    /* They count from a cell's `across`. The newest cells come last. */
    ptrdiff_t offsets[PAIRS][2];
    ptrdiff_t before; /* This leads from a cell to that of the layer before, or is 0. */
    size_t pairs;
    uint8_t taps[PAIRS][2];
    const Parameters *parameters;
    const Packed **of_layer, *of_lane[MAX_LANES];
    size_t changes; /* So many lanes have another filter than the lane before. */
} Lanes;

/* A clock is the place of the first lane: the steps since it began a row, and that row's layer. */
typedef struct {
    size_t column, layer;
} Clock;

/* Gives every lane the filter that it has at `step`. */
bool start_lanes(Lanes *lanes, const Parameters *parameters, size_t step, const Job *job);
/* Says how many steps away the two layers before are. */
void aim_taps(Lanes *lanes, ptrdiff_t one_before, ptrdiff_t two_before);

static inline Clock clock_at(const Layout *layout, size_t step) {
    return (Clock){step % layout->pitch, step / layout->pitch % layout->layers};
}

/* Interleaving two vectors gives lanes 0 to 3 and 8 to 11 first, and then the others. */
static inline size_t paired_place(size_t lane) {
    return (lane & ~(size_t)12) | (lane & 4) << 1 | (lane & 8) >> 1;
}

typedef enum { WITH_WEIGHTS = 1, WITH_TERMS = 2 } FilterParts;

static inline size_t changes_beside(const Lanes *lanes, size_t lane) {
    const Packed *const *filter = lanes->of_lane + lane;
    return (size_t)(lane > 0 && filter[-1] != *filter) +
           (lane + 1 < lanes->parameters->layout.lanes && filter[1] != *filter);
}

static inline void give_filter(Lanes *lanes, size_t lane, size_t layer, FilterParts parts) {
    const Packed *filter = lanes->of_layer[layer];
    if (lanes->of_lane[lane] == filter) {
        return;
    }
    lanes->changes -= changes_beside(lanes, lane);
    lanes->of_lane[lane] = filter;
    lanes->changes += changes_beside(lanes, lane);
    const size_t place = paired_place(lane), pairs = parts & WITH_WEIGHTS ? lanes->pairs : 0;
    for (size_t pair = 0; pair < pairs; pair++) {
        memcpy(lanes->now.weights[pair][place], filter->weights[pair], sizeof *filter->weights);
    }
    for (size_t term = 0; term < TERMS && parts & WITH_TERMS; term++) {
        lanes->now.terms[term][lane] = filter->terms[term];
    }
}

/* Each lane that begins a row at this time takes that row's filter, or if `is_backward` the filter
 * of the row that it has just left. */
static inline void change_filters(Lanes *lanes, const Layout *layout, Clock clock,
                                  FilterParts parts, bool is_backward) {
    for (; clock.column < 2 * layout->lanes; clock.column += layout->pitch) {
        const size_t before = (clock.layer ? clock.layer : layout->layers) - 1;
        if (clock.column % 2 == 0) {
            give_filter(lanes, clock.column / 2, is_backward ? before : clock.layer, parts);
        }
        clock.layer = before;
    }
}

static inline void tick(const Layout *layout, Clock *clock) {
    if (++clock->column == layout->pitch) {
        *clock = (Clock){0, clock->layer + 1 == layout->layers ? 0 : clock->layer + 1};
    }
}

static inline void tick_back(const Layout *layout, Clock *clock) {
    if (clock->column-- == 0) {
        *clock = (Clock){layout->pitch - 1, (clock->layer ? clock->layer : layout->layers) - 1};
    }
}

#endif
