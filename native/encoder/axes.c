/* Chooses the plane of an array whose axes have no names, among the last three that are longer than
 * 1.
 *
 * An estimate from a small block in the middle settles most arrays. Only where that leaves a doubt
 * does the model code a block in each way. */
#include "plan.h"

enum { OPTIONS = 3, ESTIMATED_SIDE = 10, LEAST_TRIAL_SIDE = 16, FULL_TRIAL_SIDE = 40 };
/* The trials together code at most this share of the array, unless that leaves them too small. */
enum { TRIAL_SHARE = 8, COPY_TRIAL_SAMPLES = 1 << 16 };
/* The order in which the axes lie wins unless another is this much smaller. */
#define TRIAL_MARGIN 1.02
/* Another plane that is estimated to save this many bits a sample needs no trial. */
#define CLEAR_LEAD 1.0

/* These are the places of Y and X among the three long axes. The first is the order in which they
 * lie. */
static const int plane_axes[OPTIONS][2] = {{1, 2}, {0, 2}, {0, 1}};

/* `y` may be past the last axis, for an array that has no Y. */
static void name_axes(NllPage *page, uint32_t y, uint32_t x) {
    const char *others = usual_axes(page->axis_count, false);
    for (uint32_t axis = 0; axis < page->axis_count; axis++) {
        page->axes[axis] = (char)(axis == x ? 'X' : axis == y ? 'Y' : *others++);
    }
}

static NllRegion middle_block(const Grid *grid, const uint32_t *long_axes, uint64_t side) {
    NllRegion block = {{0}, {0}};
    for (uint32_t axis = 0; axis < grid->page.axis_count; axis++) {
        const bool is_long = axis == long_axes[0] || axis == long_axes[1] || axis == long_axes[2];
        block.shape[axis] = is_long ? min_of(grid->shape[axis], side) : 1;
        block.start[axis] = (grid->shape[axis] - block.shape[axis]) / 2;
    }
    return block;
}

static double number_at(const Part *part, size_t index) {
    const uint64_t rank = rank_in(part, index);
    return is_float(part->type) ? value_of_rank(part->type, rank) / 4
                                : (double)(int64_t)(rank - rank_in(part, 0)) / 4;
}

/* Estimates, for each plane, the bits that a sample costs given its three neighbours in that
 * plane. */
static bool estimate_planes(void *user, const Parts *parts, const Part *part, const Job *job) {
    (void)parts;
    double *bits = user, values[ESTIMATED_SIDE * ESTIMATED_SIDE * ESTIMATED_SIDE];
    const Selection valid = valid_samples(part, job);
    const Box *box = &part->box;
    const size_t strides[] = {box->rows * box->columns, box->columns, 1};
    for (size_t i = 0, count = codes_in(box); i < count; i++) {
        values[i] = number_at(part, i);
    }
    /* The values are quartered, so that no sum of four overflows. */
    const double unit =
        (part->bound->tau > 0 || is_float(part->type) ? part->bound->tau : 0.5) / 4 + DBL_MIN;
    double sums[OPTIONS] = {0}, count = 0;
    for (size_t i = strides[0], end = is_empty(valid) ? 0 : codes_in(box); i < end; i++) {
        /* NOLINTNEXTLINE(clang-analyzer-core.DivideZero): no side of a box is 0. */
        bool is_whole = i % strides[0] >= strides[1] && i % strides[1];
        for (size_t corner = 0; is_whole && valid.uncoded && corner < 8; corner++) {
            is_whole = !valid.uncoded[i - corner / 4 * strides[0] - corner / 2 % 2 * strides[1] -
                                      corner % 2];
        }
        for (int option = 0; is_whole && option < OPTIONS; option++) {
            const size_t up = strides[plane_axes[option][0]], left = strides[plane_axes[option][1]];
            const double rest =
                values[i] - values[i - up] - values[i - left] + values[i - up - left];
            sums[option] +=
                rough_log2(magnitude_of(rest) + unit + magnitude_of(values[i]) * 0x1p-24);
        }
        count += is_whole;
    }
    for (int option = 0; count > 0 && option < OPTIONS; option++) {
        bits[option] = sums[option] / count;
    }
    return !job->error->code;
}

/* Clears `*user` unless the part's own samples take under that many bytes each as labels. */
static bool try_as_labels(void *user, const Parts *parts, const Part *part, const Job *job) {
    (void)parts;
    double *rate = user;
    const Planes values = planes_in(&part->box, part->samples, width_of(part->type));
    const size_t limit = (size_t)(*rate * (double)count_in(&values));
    Buffer record = {.error = job->error};
    if (estimate_labels(&values, 2 * limit, true) / 2 >= limit ||
        !pack_labels(&values, limit, true, &record)) {
        *rate = 0;
    }
    free_buffer(&record);
    return !job->error->code;
}

/* A trial's block is too small to show distant copies, which follow the order of memory. */
static bool has_copies(const Plan *plan, const uint32_t *long_axes, double rate, const Job *job) {
    NllRegion start = middle_block(plan->grid, long_axes, 1);
    uint64_t room = COPY_TRIAL_SAMPLES;
    for (int i = OPTIONS; i--;) {
        const uint32_t axis = long_axes[i];
        start.start[axis] = 0;
        start.shape[axis] = min_of(plan->grid->shape[axis], min_of(room, MAX_TILE_LAYERS));
        room /= max_of(start.shape[axis], 1);
    }
    name_axes(&plan->grid->page, long_axes[1], long_axes[2]);
    return visit_parts(plan, &start, try_as_labels, &rate, *job) && rate > 0;
}

static int best_by_trial(const Plan *plan, const uint32_t *long_axes, uint64_t side, Job job) {
    const NllRegion block = middle_block(plan->grid, long_axes, side);
    int best = 0;
    double least = DBL_MAX;
    job.effort = 1;
    /* On so small a block, the other methods' sizes say little of the whole array's. */
    const NllControl *own = job.call->control;
    NllControl control = {.threads = own->threads,
                          .only_model = true,
                          .code_tile = own->code_tile,
                          .user = own->user};
    Call call = *job.call;
    const bool has_other_methods = !own->only_model;
    call.control = &control;
    job.call = &call;
    for (int option = 0; option < OPTIONS; option++) {
        name_axes(&plan->grid->page, long_axes[plane_axes[option][0]],
                  long_axes[plane_axes[option][1]]);
        Buffer chunk = {.error = job.error};
        write_tile(plan, &block, &job, &chunk);
        const double size = (double)chunk.size * (option ? TRIAL_MARGIN : 1);
        best = size < least ? option : best;
        least = size < least ? size : least;
        free_buffer(&chunk);
    }
    const double rate = least / (double)samples_in(block.shape, plan->grid->page.axis_count);
    return best && has_other_methods && has_copies(plan, long_axes, rate / 2, &job) ? 0 : best;
}

static int best_plane(const Plan *plan, const uint32_t *long_axes, bool full, const Job *job) {
    if (full) {
        return best_by_trial(plan, long_axes, FULL_TRIAL_SIDE, *job);
    }
    double bits[OPTIONS] = {0};
    const NllRegion block = middle_block(plan->grid, long_axes, ESTIMATED_SIDE);
    name_axes(&plan->grid->page, long_axes[1], long_axes[2]);
    visit_parts(plan, &block, estimate_planes, bits, *job);
    const int rival = bits[2] < bits[1] ? 2 : 1;
    const double lead = bits[0] - bits[rival];
    /* The estimate cannot see what the borders of a narrow plane cost. */
    const uint64_t *shape = plan->grid->shape;
    const uint64_t narrowest = min_of(shape[long_axes[1]], shape[long_axes[2]]);
    const bool is_narrow = narrowest < min_of(LEAST_TRIAL_SIDE, shape[long_axes[0]]);
    if ((lead <= 0 && !is_narrow) || !job->effort) {
        return lead > CLEAR_LEAD ? rival : 0;
    }
    const uint64_t budget =
        samples_in(plan->grid->shape, plan->grid->page.axis_count) / TRIAL_SHARE;
    uint64_t side = FULL_TRIAL_SIDE;
    while (side > LEAST_TRIAL_SIDE &&
           OPTIONS * samples_in(middle_block(plan->grid, long_axes, side).shape,
                                plan->grid->page.axis_count) >
               budget) {
        side--;
    }
    return best_by_trial(plan, long_axes, side, *job);
}

bool choose_axes(Plan *plan, bool full, const Job *job) {
    NllPage *page = &plan->grid->page;
    if (!plan->grid->has_guessed_axes || strchr(page->axes, 'C')) {
        return true;
    }
    uint32_t long_axes[OPTIONS] = {NLL_MAX_AXES, NLL_MAX_AXES, NLL_MAX_AXES};
    int found = 0;
    for (uint32_t axis = page->axis_count; axis-- > 0 && found < OPTIONS;) {
        if (page->shape[axis] > 1) {
            long_axes[OPTIONS - ++found] = axis;
        }
    }
    if (found) {
        const int *plane =
            plane_axes[found == OPTIONS ? best_plane(plan, long_axes, full, job) : 0];
        name_axes(page, long_axes[plane[0]], long_axes[plane[1]]);
    }
    return !job->error->code && choose_tile_shape(plan, job);
}
