/* Puts a part's samples on a lattice, and leaves uncoded those that are far from the rest. */
#include "quantise.h"

Fit refit(Fit fit, Lattice lattice, const Part *part, const Job *job) {
    const Range ranks = fit.selection.range;
    fit.lattice = lattice;
    fit.codes = NULL;
    if (job->error->code) {
        return fit;
    }
    fit.numbers = (Range){number_of(&lattice, ranks.low), number_of(&lattice, ranks.high)};
    if (fit.numbers.high - fit.numbers.low < MAX_CODES) {
        fit.codes = allocate_uncleared(job->scratch, codes_in(&part->box), 2, job->error);
    }
    if (fit.codes) {
        write_codes(&lattice, part, fit.selection, fit.numbers.low, fit.codes);
    }
    return fit;
}

/* Returns the least rank of the range whose number is above this one. That of the range's last rank
 * is. */
static uint64_t rank_above(const Lattice *lattice, Range range, uint64_t number) {
    while (range.low < range.high) {
        const uint64_t middle = range.low + (range.high - range.low) / 2;
        if (number_of(lattice, middle) > number) {
            range.high = middle;
        } else {
            range.low = middle + 1;
        }
    }
    return range.low;
}

/* Keeps only the samples whose numbers are within those of `inliers`. Returns whether any others
 * were.
 */
static bool drop_outliers(Fit *fit, Distinct inliers, const Part *part, const Job *job) {
    if (inliers.count == fit->distinct.count) {
        return false;
    }
    const Range all = fit->selection.range;
    const uint64_t first = inliers.numbers[0], last = inliers.numbers[inliers.count - 1];
    const Range kept = {
        first > fit->numbers.low ? rank_above(&fit->lattice, all, first - 1) : all.low,
        last < fit->numbers.high ? rank_above(&fit->lattice, all, last) - 1 : all.high};
    fit->selection = select_within(part, fit->selection, kept, job);
    fit->distinct = inliers;
    return true;
}

Fit fit_on(Lattice lattice, const Part *part, Selection valid, const Job *job) {
    Fit fit = refit((Fit){.selection = valid}, lattice, part, job);
    Box box = part->box;
    box.top = (uint32_t)(fit.numbers.high - fit.numbers.low);
    box.missing = valid.uncoded;
    if (fit.codes && !is_lossless(part->bound) && has_no_outliers(&box, fit.codes, job)) {
        return fit;
    }
    fit.distinct = fit.codes ? distinct_codes(&box, fit.codes, fit.numbers.low, job)
                             : distinct_numbers(&lattice, part, valid, job);
    return drop_outliers(&fit, without_outliers(fit.distinct), part, job)
               ? refit(fit, lattice, part, job)
               : fit;
}

static Lattice common_steps(NllType type, Distinct ranks) {
    uint64_t stride = 0;
    for (size_t i = 1; i < ranks.count && stride != 1; i++) {
        stride = common_divisor(stride, ranks.numbers[i] - ranks.numbers[0]);
    }
    return rank_lattice(type, stride && stride <= MAX_VARINT ? stride : 1, ranks.numbers[0]);
}

static bool find_scale_of_ranks(NllType type, Distinct ranks, const Job *job, Lattice *lattice) {
    Arena arena = {0};
    double *values = allocate_uncleared(&arena, ranks.count, sizeof *values, job->error);
    size_t count = 0;
    for (size_t i = 0; values && i < ranks.count; i++) {
        /* Adding zero turns -0 into 0. */
        values[count] = value_of_rank(type, ranks.numbers[i]) + 0.0;
        count += !count || values[count] != values[count - 1];
    }
    const bool is_found = values && find_scale(type, values, count, job, lattice);
    arena_free(arena);
    return is_found;
}

Fit fit_exactly(const Part *part, Selection valid, const Job *job) {
    const NllType type = part->type;
    Fit fit = {rank_lattice(type, 1, 0), valid, valid.range, NULL, {0}};
    if (is_float(type)) {
        fit.distinct = distinct_numbers(&fit.lattice, part, valid, job);
        drop_outliers(&fit, without_float_outliers(fit.distinct, type), part, job);
    } else {
        fit = fit_on(fit.lattice, part, valid, job);
    }
    if (job->error->code) {
        return fit;
    }
    Lattice lattice = common_steps(type, fit.distinct);
    if (is_float(type)) {
        Lattice scaled;
        lattice = find_scale_of_ranks(type, fit.distinct, job, &scaled) ? scaled : lattice;
    }
    return fit.codes && lattice.map.stride == 1 ? fit : refit(fit, lattice, part, job);
}
