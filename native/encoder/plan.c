/* Checks what the caller says of an array. Each refusal names the field. */
#include "plan.h"

#include <inttypes.h>

/* A last axis of up to this length is taken for channels. */
enum { MOST_IMAGE_CHANNELS = 4 };

#define WRONG(job, ...) FAIL((job)->error, NLL_ERROR_ARGUMENT, __VA_ARGS__)

static bool check_layout(const NllArray *array, const Job *job) {
    if ((unsigned)array->type > NLL_FLOAT64) {
        return WRONG(job, "there is no type number %u", (unsigned)array->type);
    }
    if (array->axis_count < 1 || array->axis_count > NLL_MAX_AXES) {
        return WRONG(job, "an array has 1 to 8 axes, not %" PRIu32, array->axis_count);
    }
    if (!samples_in(array->shape, array->axis_count)) {
        return WRONG(job, "the array is empty; give at least one sample");
    }
    if (array->axes &&
        (strlen(array->axes) != array->axis_count || !are_axes(array->axes, array->axis_count))) {
        return WRONG(job, "axes needs a different capital for each axis, and one must be X");
    }
    if ((!array->samples && !array->fetch) || (array->tau_count && !array->taus) ||
        (array->exact_count && !array->exact_channels) || (array->kept_count && !array->kept) ||
        (array->metadata_count && !array->metadata)) {
        return WRONG(job, "the samples, or a list whose count is not 0, are NULL");
    }
    return true;
}

static bool is_size(double value) { return value >= 0 && value <= DBL_MAX; }

static bool check_bounds(const NllArray *array, uint64_t channels, const Job *job) {
    if (array->tau_count > 1 && array->tau_count != channels) {
        return WRONG(job,
                     "%" PRIu32 " values of tau do not suit %" PRIu64 " channel(s); give one for "
                     "each along the axis C, which without `axes` is the last",
                     array->tau_count, channels);
    }
    for (uint32_t i = 0; i < array->tau_count; i++) {
        if (!is_size(array->taus[i])) {
            return WRONG(job, "tau must be finite and not negative");
        }
    }
    for (uint32_t i = 0; i < array->exact_count; i++) {
        if (array->exact_channels[i] >= channels) {
            return WRONG(job, "the exact channel %" PRIu64 " is not among the array's %" PRIu64,
                         array->exact_channels[i], channels);
        }
    }
    if (!(array->pointwise >= 0 && array->pointwise < 1)) {
        return WRONG(job, "pointwise is a share of each value, from 0 to below 1: 0.01 for 1%%");
    }
    if (array->pointwise > 0 && !is_float(array->type)) {
        return WRONG(job, "pointwise needs floats, and these samples are %s; give them a tau",
                     nll_type_name(array->type));
    }
    if ((unsigned)array->stability > NLL_NOT_STABLE) {
        return WRONG(job, "there is no stability number %u", (unsigned)array->stability);
    }
    return array->kept_count <= NLL_MAX_KEPT ||
           WRONG(job, "at most %d values can be kept", NLL_MAX_KEPT);
}

/* Returns whether it was added. NaN and the infinities are exact anyway, as is any bool. */
static bool add_kept_value(Bound *bound, NllType type, uint64_t bits) {
    if (!is_finite(type, bits) || (type == NLL_BOOL && bits > 1)) {
        return false;
    }
    bound->kept_values[bound->kept_count++] = rank_from_bits(type, bits);
    return true;
}

bool start_plan(Plan *plan, const Job *job) {
    const NllArray *array = plan->array;
    if (!check_layout(array, job)) {
        return false;
    }
    Grid *grid = plan->grid;
    NllPage *page = &grid->page;
    const uint32_t count = page->axis_count = array->axis_count;
    const size_t width = page->sample_bytes = width_of(array->type);
    page->type = array->type;
    page->big_endian = array->big_endian && width > 1;
    page->stable = array->stability == NLL_STABLE ||
                   (array->stability == NLL_STABLE_IF_FLOAT && is_float(array->type));
    memcpy(page->shape, array->shape, count * sizeof(uint64_t));
    memcpy(grid->shape, array->shape, count * sizeof(uint64_t));
    const bool has_channels = (count >= 2 && (array->tau_count > 1 || array->exact_count)) ||
                              (count >= 3 && array->shape[count - 1] <= MOST_IMAGE_CHANNELS);
    memcpy(page->axes, array->axes ? array->axes : usual_axes(count, has_channels), count);
    grid->has_guessed_axes = !array->axes;
    grid->pages = 1;
    grid->channels = sides_of(page->axes, grid->shape).channels;
    if (!check_bounds(array, grid->channels, job)) {
        return false;
    }

    Bound *bound = &plan->bound;
    *bound = (Bound){.stable = page->stable,
                     .anchor = rank_from_bits(array->type, 0),
                     .is_strict = array->keep_ends};
    if (array->nodata && add_kept_value(bound, array->type, get_sample(array->nodata, 0, width))) {
        page->has_nodata = true;
        memcpy(page->nodata, array->nodata, width);
        bound->anchor = bound->kept_values[0];
    }
    for (uint32_t i = 0; i < array->kept_count; i++) {
        add_kept_value(bound, array->type, get_sample(array->kept, i, width));
    }
    return true;
}
