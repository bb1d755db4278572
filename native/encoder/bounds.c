/* Turns the bounds that were asked for into absolute ones, and finds the ranges whose ends are
 * kept. */
#include "plan.h"

/* This number is `whole` times 2 to the power `exponent`, and is never negative. */
typedef struct {
    uint64_t whole;
    int exponent;
} WideFloat;

/* The top bit of the result's whole part is at place 62, which leaves room for a sum. */
static WideFloat wide_float_of(double value) {
    const uint64_t bits = bits_of_double(magnitude_of(value)), hidden = UINT64_C(1) << 52;
    const int field = (int)(bits >> 52);
    WideFloat number = {field ? hidden | (bits & (hidden - 1)) : bits, (field ? field : 1) - 1075};
    for (; number.whole && !(number.whole >> 62); number.whole *= 2) {
        number.exponent--;
    }
    return number;
}

/* Returns the distance between a range's ends. That of floats is rounded down to 62 bits or
 * more. */
static WideFloat length_of(NllType type, Range range) {
    if (!is_float(type)) {
        return (WideFloat){range.high - range.low, 0};
    }
    const double low = value_of_rank(type, range.low);
    const double high = value_of_rank(type, range.high);
    const bool is_high_larger = magnitude_of(high) > magnitude_of(low);
    WideFloat length = wide_float_of(is_high_larger ? high : low);
    const WideFloat other = wide_float_of(is_high_larger ? low : high);
    const int shift = other.whole ? length.exponent - other.exponent : 0;
    const uint64_t kept = shift < 63 ? other.whole >> shift : 0;
    const bool has_lost = shift < 63 ? kept << shift != other.whole : true;
    length.whole = (low < 0) != (high < 0) ? length.whole + kept : length.whole - kept - has_lost;
    return length;
}

/* Returns the greatest finite double that is at most the product. */
static double product_rounded_down(WideFloat one, WideFloat other) {
    const uint64_t half = UINT32_MAX, a = one.whole, b = other.whole;
    const uint64_t bottom = (a & half) * (b & half),
                   cross = (a >> 32) * (b & half) + (bottom >> 32);
    const uint64_t middle = (a & half) * (b >> 32) + (cross & half);
    uint64_t high = (a >> 32) * (b >> 32) + (cross >> 32) + (middle >> 32), low = a * b;
    int exponent = one.exponent + other.exponent;
    for (; high || low >> 53 || (low && exponent < -1074); exponent++) {
        low = low >> 1 | high << 63;
        high >>= 1;
    }
    if (!low) {
        return 0;
    }
    return exponent + exponent_of((double)low) > 1023 ? DBL_MAX
                                                      : (double)low * power_of_two(exponent);
}

typedef struct {
    const Plan *plan;
    bool by_half;
    Ends *ends; /* During the survey, each has both its ranges, which may be empty. */
} Survey;

static void widen(Range *range, Selection selection) {
    if (!is_empty(selection)) {
        *range = (Range){min_of(range->low, selection.range.low),
                         max_of(range->high, selection.range.high)};
    }
}

static bool survey_part(void *user, const Parts *parts, const Part *part, const Job *job) {
    const Survey *survey = user;
    const Selection valid = valid_samples(part, job);
    const Range lower = {0, top_rank(part->type) >> survey->by_half};
    const Selection halves[] = {select_within(part, valid, lower, job),
                                select_outside(part, valid, lower, job)};
    const bool by_channel = survey->plan->grid->separates_channels;
    Ends *ends = &survey->ends[by_channel ? parts->first_channel + parts->channels[0] : 0];
    acquire_lock(survey->plan->lock);
    widen(&ends->ranges[0], halves[0]);
    widen(&ends->ranges[1], halves[1]);
    release_lock(survey->plan->lock);
    return !job->error->code;
}

static bool survey_tile(void *user, const Job *job) {
    const Plan *plan = ((const Survey *)user)->plan;
    const NllRegion region = tile_numbered(plan->grid, job->tile);
    return visit_parts(plan, &region, survey_part, user, *job);
}

/* Finds the ranges of the valid samples: of all, or of each channel if the grid separates them. */
static Ends *find_ends(const Plan *plan, const Job *job) {
    const Grid *grid = plan->grid;
    const size_t count = grid->separates_channels ? (size_t)grid->channels : 1;
    Survey survey = {plan, plan->array->keep_ends && !is_float(grid->page.type),
                     allocate(job->scratch, count, sizeof(Ends), job->error)};
    for (size_t i = 0; survey.ends && i < count; i++) {
        survey.ends[i] = (Ends){{{UINT64_MAX, 0}, {UINT64_MAX, 0}}, 0};
    }
    if (!survey.ends ||
        !for_each_tile(tiles_in(grid), samples_in(grid->tile_shape, grid->page.axis_count),
                       survey_tile, &survey, job)) {
        return NULL;
    }
    for (Ends *ends = survey.ends; ends < survey.ends + count; ends++) {
        for (size_t half = 0; half < MAX_ENDS; half++) {
            if (ends->ranges[half].low <= ends->ranges[half].high) {
                ends->ranges[ends->count++] = ends->ranges[half];
            }
        }
    }
    return survey.ends;
}

static double absolute_bound(const NllArray *array, double tau, const Ends *ends) {
    if (array->relative && ends->count) {
        const Range range = {ends->ranges[0].low, ends->ranges[ends->count - 1].high};
        tau = product_rounded_down(wide_float_of(tau), length_of(array->type, range));
    }
    /* An error of 1 would erase a mask. */
    if ((array->relative && !ends->count) || array->type == NLL_BOOL) {
        return 0;
    }
    return is_float(array->type) || tau >= 0x1p53 ? tau + 0.0 : (double)(uint64_t)tau;
}

/* Returns a number of few bits that is at least the pointwise share of any of these samples. */
static double pointwise_reach(const NllArray *array, const Ends *ends) {
    double largest = 0;
    for (size_t i = 0; i < 2 * ends->count; i++) {
        const uint64_t rank = i % 2 ? ends->ranges[i / 2].high : ends->ranges[i / 2].low;
        const double size = magnitude_of(value_of_rank(array->type, rank));
        largest = size > largest ? size : largest;
    }
    const double product = array->pointwise * largest;
    const uint64_t dropped = product < DBL_MIN ? 0 : (UINT64_C(1) << 42) - 1;
    const double reach = double_of_bits((bits_of_double(product) | dropped) + 1);
    return reach < largest ? reach : largest;
}

/* The header's `taus` must be absolute bounds, so those that were asked for get a list of their
 * own. */
static void settle_pointwise(const Plan *plan, const Ends *ends, double *taus, double *asked) {
    const NllArray *array = plan->array;
    NllPage *page = &plan->grid->page;
    page->pointwise = array->pointwise;
    page->pointwise_taus = memcpy(asked, taus, page->tau_count * sizeof *taus);
    for (uint32_t i = 0; i < page->tau_count; i++) {
        const double reach = pointwise_reach(array, &ends[plan->grid->separates_channels ? i : 0]);
        taus[i] = reach > taus[i] ? reach : taus[i];
    }
}

bool settle_bounds(Plan *plan, const Job *job) {
    const NllArray *array = plan->array;
    Grid *grid = plan->grid;
    const bool by_channel = array->relative && array->tau_count > 1;
    const uint32_t count =
        array->tau_count > 1 || array->exact_count ? (uint32_t)grid->channels : 1;
    double *taus = allocate(job->scratch, 2 * (uint64_t)count, sizeof *taus, job->error);
    grid->page.taus = taus;
    grid->page.tau_count = count;
    grid->separates_channels = by_channel;
    static const Ends none = {0};
    const bool needs_ends = array->relative || array->keep_ends,
               is_pointwise = array->pointwise > 0;
    const Ends *ends = taus && (needs_ends || is_pointwise) ? find_ends(plan, job) : &none;
    if (!taus || !ends) {
        return false;
    }
    for (uint32_t i = 0; array->tau_count && i < count; i++) {
        taus[i] = absolute_bound(array, array->taus[array->tau_count > 1 ? i : 0],
                                 &ends[by_channel ? i : 0]);
    }
    if (is_pointwise) {
        settle_pointwise(plan, ends, taus, taus + count);
    }
    for (uint32_t i = 0; i < array->exact_count; i++) {
        taus[array->exact_channels[i]] = taus[count + array->exact_channels[i]] = 0;
    }
    /* The range must come back as it was, or coding again would give another bound and grid. */
    plan->ends = needs_ends && (grid->page.stable || array->keep_ends) ? ends : NULL;
    grid->separates_channels = by_channel && plan->ends;
    bool are_equal = !by_channel;
    for (uint32_t i = 1; i < count; i++) {
        are_equal &= taus[i] == taus[0] && taus[count + i] == taus[count];
    }
    grid->page.tau_count = are_equal ? 1 : count;
    return true;
}
