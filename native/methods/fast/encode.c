/* Turns a box of codes into its record. */
#include "fit.h"

enum { CODES_A_LANE = 256, CODES_A_CHANNEL = 1 << 13, CODES_A_FILTER = 1 << 18 };

/* Each lane costs about three bytes, so a small box gets few. */
static size_t choose_lanes(const Layout *layout) {
    size_t lanes = min_of(most_lanes(layout), layout->layers * layout->plane / CODES_A_LANE);
    if (lanes < layout->rows) {
        lanes = min_of(lanes, (layout->period - 1) / 2);
    }
    lanes = lanes ? lanes : 1;
    /* The bands are then made about equally high. */
    const size_t bands = pieces_of(layout->rows, lanes);
    while (lanes > 1 && (lanes - 1) * bands >= layout->rows) {
        lanes--;
    }
    return lanes;
}

/* Layers share a filter until it serves enough codes to pay for itself and for its fitting. */
static void share_filters(const Box *box, Parameters *parameters) {
    const Layout *layout = &parameters->layout;
    parameters->cycle = parameters->span = 1;
    if (layout->layers <= OWN_FILTERS) {
        return;
    }
    const size_t later = layout->layers - OWN_FILTERS;
    if (layout->layers == box->layers && codes_in(box) / box->channels >= CODES_A_CHANNEL) {
        parameters->cycle = min_of(box->channels, later);
    }
    const size_t turns = pieces_of(later, parameters->cycle);
    parameters->span =
        pieces_of(turns, max_of(min_of(turns * layout->plane / CODES_A_FILTER, turns), 1));
}

/* Returns the front of step 0. The fronts that taps reach before it are zeros. */
static Front *load_fronts(const FastKernels *kernels, const Box *box, const Layout *layout,
                          const uint16_t *codes, const Job *job) {
    const size_t lead = min_of(layout->layers - 1, 2) * layout->pitch + REACH + 1;
    Front *fronts =
        allocate_uncleared(job->scratch, lead + layout->steps + CHUNK, sizeof(Front), job->error);
    const uint8_t *missing = arranged_mask(box, layout, job);
    uint16_t *transposed = layout->transposed_rows ? allocate_uncleared(job->scratch, codes_in(box),
                                                                        sizeof *codes, job->error)
                                                   : NULL;
    if (job->error->code != NLL_SUCCESS) {
        return NULL;
    }
    if (transposed) {
        transpose_planes(codes, transposed, codes_in(box), layout->transposed_rows,
                         layout->transposed_columns, 2);
        codes = transposed;
    }
    memset(fronts, 0, lead * sizeof(Front));
    fronts += lead;
    Cursor cursors[MAX_LANES];
    for (size_t lane = 0; lane < MAX_LANES; lane++) {
        cursors[lane] = first_cursor(lane);
    }
    for (size_t step = 0; step < layout->steps; step += CHUNK) {
        kernels->load_chunk(layout, cursors, codes, missing, fronts + step);
        kernels->differentiate(layout, fronts, step, min_of(CHUNK, layout->steps - step));
    }
    return fronts;
}

bool encode_fast(const FastKernels *kernels, const Box *box, const uint16_t *codes, const Job *job,
                 Buffer *record) {
    Parameters parameters = {.layout = arrange(box)};
    const Layout *layout = &parameters.layout;
    set_lanes(&parameters.layout, choose_lanes(layout));
    share_filters(box, &parameters);
    Front *fronts = load_fronts(kernels, box, layout, codes, job);
    if (!fronts || !make_filters(&parameters, job)) {
        return false;
    }
    const Fitting fitting = {&parameters, kernels, fronts, job};
    fit_filters(&fitting);
    Lanes lanes;
    if (!start_lanes(&lanes, &parameters, layout->steps - 1, job)) {
        return false;
    }
    kernels->predict(&lanes, fronts);
    if (!fit_spreads(&fitting) || !start_lanes(&lanes, &parameters, layout->steps - 1, job)) {
        return false;
    }
    /* The words take the place of the fronts that are done. A step has at most three a lane. */
    _Static_assert((int)FRONT_SIZE >= (int)SPARE_WORDS, "words must not overtake the fronts");
    uint16_t *end = (uint16_t *)(fronts + layout->steps + 1);
    States states;
    const uint16_t *first = kernels->encode(&lanes, fronts, &states, end);
    write_parameters(&parameters, record);
    put_bytes(record, states.high, layout->lanes * sizeof *end);
    put_bytes(record, states.low, layout->lanes * sizeof *end);
    put_bytes(record, first, (size_t)(end - first) * sizeof *end);
    return job->error->code == NLL_SUCCESS;
}
