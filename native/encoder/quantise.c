#include "quantise.h"

#include "pointwise.h"

/* A table pays if its values occur this often on average. */
enum { USES_OF_A_TABLE_ENTRY = 8 };

static uint64_t span_of(const Fit *fit) { return fit->numbers.high - fit->numbers.low; }

/* Returns the rank that a sample comes back as. Whatever moves its point here moves it towards the
 * sample, and never past, which is why coding again changes nothing. */
static uint64_t decoded_rank(const Part *part, uint64_t sample, uint64_t point) {
    const Bound *bound = part->bound;
    for (size_t i = 0; i < bound->end_count; i++) {
        const Range low = equals_of(part->type, bound->ends[i].low);
        const Range high = equals_of(part->type, bound->ends[i].high);
        if (is_within(low, sample) || is_within(high, sample)) {
            return sample;
        }
        if (is_within(bound->ends[i], sample)) {
            point = bound->is_strict ? min_of(max_of(point, low.high + 1), high.low - 1)
                                     : min_of(max_of(point, low.low), high.high);
        }
    }
    for (size_t i = 0; i < bound->kept_count;) {
        const Range kept_value = equals_of(part->type, bound->kept_values[i]);
        const bool is_taken = is_within(kept_value, point) && point != sample;
        point = !is_taken ? point : sample > point ? kept_value.high + 1 : kept_value.low - 1;
        i = is_taken ? 0 : i + 1;
    }
    return point;
}

/* Under a pointwise bound, -0 stays as it is, and so may a subnormal that has no point near it. */
static uint64_t target_of(const Part *part, const Lattice *lattice, uint64_t sample) {
    const NllType type = part->type;
    const uint64_t point = decoded_rank(part, sample, point_of(lattice, sample));
    const bool is_near =
        part->bound->pointwise == 0 || is_pointwise_near(type, bits_from_rank(type, sample),
                                                         bits_from_rank(type, point), part->bound);
    return is_near ? point : sample;
}

/* Returns a byte for each code, which says whether a sample in its bin may come back as another
 * value than the map's. */
static const uint8_t *special_codes(const Part *part, const Fit *fit, const Job *job,
                                    bool *has_any) {
    const Bound *bound = part->bound;
    uint8_t *is_special = allocate(job->scratch, span_of(fit) + 1, 1, job->error);
    uint64_t ranks[MAX_KEPT_VALUES + 2 * MAX_ENDS + 2];
    size_t count = bound->kept_count;
    memcpy(ranks, bound->kept_values, count * sizeof *ranks);
    for (size_t i = 0; i < bound->end_count; i++) {
        ranks[count++] = bound->ends[i].low;
        ranks[count++] = bound->ends[i].high;
    }
    if (bound->pointwise > 0) {
        ranks[count++] = sign_bit(part->type) - 1;
    }
    /* The map of integers wraps around, where their points are held within the dtype. */
    for (int side = 0; side < 2 && !is_float(part->type); side++) {
        const uint64_t rank = side ? fit->selection.range.high : fit->selection.range.low;
        const CodeMap map = map_from(&fit->lattice, number_of(&fit->lattice, rank));
        ranks[count] = rank;
        count += rank_at(&map, 0, job->error) != point_of(&fit->lattice, rank);
    }
    for (size_t i = 0; is_special && i < count; i++) {
        const uint64_t number = number_of(&fit->lattice, ranks[i]);
        if (is_within(fit->numbers, number)) {
            is_special[number - fit->numbers.low] = 1;
            *has_any = true;
        }
    }
    return is_special;
}

/* Returns a copy of the part in which samples are what they come back as: all that are selected, or
 * with `is_special` those that have a special code. */
static Part part_as_decoded(const Part *part, const Fit *fit, const uint8_t *is_special,
                            const Job *job) {
    const size_t count = codes_in(&part->box), width = width_of(part->type);
    uint8_t *samples = allocate_uncleared(job->scratch, count, width, job->error);
    const uint8_t *uncoded = fit->selection.uncoded;
    const uint16_t *codes = fit->codes;
    if (samples) {
        memcpy(samples, part->samples, count * width);
    }
    uint64_t last = fit->selection.range.low;
    uint64_t target = target_of(part, &fit->lattice, last);
    for (size_t i = 0; samples && i < count; i++) {
        if ((!is_special || is_special[codes[i]]) && !(uncoded && uncoded[i])) {
            const uint64_t rank = rank_in(part, i);
            target = rank == last ? target : target_of(part, &fit->lattice, rank);
            last = rank;
            put_sample(samples, i, width, bits_from_rank(part->type, target));
        }
    }
    return (Part){part->type, part->box, samples, part->bound, part->repeated};
}

static uint64_t longest_table(const Part *part) {
    return min_of(MAX_CODES, (codes_in(&part->box) + part->repeated) / USES_OF_A_TABLE_ENTRY);
}

static bool may_suit_table(const Part *part, const Fit *fit) {
    return !fit->codes && fit->distinct.is_complete && fit->distinct.count <= longest_table(part);
}

/* Codes a part whose samples are what they should come back as, by a table if they are few. */
static bool code_as_decoded(const Part *part, Fit fit, const Job *job, CodedPart *coded) {
    const size_t width = width_of(part->type);
    if (may_suit_table(part, &fit) && !job->error->code) {
        const Lattice by_rank = rank_lattice(part->type, 1, 0);
        const Distinct found = distinct_numbers(&by_rank, part, fit.selection, job);
        uint8_t *ranks = allocate_uncleared(job->scratch, found.count, width, job->error);
        for (size_t i = 0; ranks && i < found.count; i++) {
            put_sample(ranks, i, width, found.numbers[i]);
        }
        if (ranks && found.is_complete && found.count <= longest_table(part)) {
            const CodeMap table = {
                .kind = TABLE, .type = part->type, .ranks = ranks, .count = found.count};
            fit.selection.range = (Range){found.numbers[0], found.numbers[found.count - 1]};
            fit = refit(fit, (Lattice){.map = table}, part, job);
        }
    }
    return !job->error->code && code_exactly(part, &fit, NULL, job, coded);
}

/* The codes come back as their map says. */
static bool code_plainly(const Part *part, const Fit *fit, const Job *job, CodedPart *coded) {
    *coded = (CodedPart){
        .box = part->box, .map = map_from(&fit->lattice, fit->numbers.low), .codes = fit->codes};
    coded->box.top = (uint32_t)span_of(fit);
    return classify(part, fit->selection.uncoded, job, coded);
}

static bool code_losslessly(const Part *part, const Fit *fit, const Job *job, CodedPart *coded) {
    const bool is_plain = fit->codes && fit->lattice.map.kind == STEPS && fit->distinct.is_complete;
    return is_plain ? code_plainly(part, fit, job, coded) : code_as_decoded(part, *fit, job, coded);
}

bool quantise(const Part *part, Selection valid, const Job *job, CodedPart *coded) {
    const Bound *bound = part->bound;
    if (bound->tau == 0 &&
        !(bound->pointwise > 0 && is_usable_share(part->type, bound->pointwise))) {
        const Fit exact = fit_exactly(part, valid, job);
        return code_losslessly(part, &exact, job, coded);
    }
    bool has_tiny = false;
    const Lattice lattice = bound->pointwise > 0 ? pointwise_lattice(part, valid, job, &has_tiny)
                                                 : stable_lattice(part->type, bound);
    const Fit fit = fit_on(lattice, part, valid, job);
    if (job->error->code) {
        return false;
    }
    if (!fit.codes) {
        /* The samples may be coarser than the grid is. */
        const Fit exact = fit_exactly(part, valid, job);
        if (span_of(&exact) <= span_of(&fit) || span_of(&fit) >> MAX_LOW_BITS) {
            return code_losslessly(part, &exact, job, coded);
        }
    }
    if (!fit.codes || has_tiny) {
        const bool is_plain = !has_tiny && !may_suit_table(part, &fit);
        if ((is_plain && code_long_plainly(part, &fit, job, coded)) || job->error->code) {
            return !job->error->code;
        }
        const Part targets = part_as_decoded(part, &fit, NULL, job);
        return code_as_decoded(&targets, fit, job, coded);
    }
    bool has_special = false;
    const uint8_t *is_special = special_codes(part, &fit, job, &has_special);
    if (!has_special) {
        return code_plainly(part, &fit, job, coded);
    }
    const Part targets = part_as_decoded(part, &fit, is_special, job);
    return targets.samples && code_exactly(&targets, &fit, is_special, job, coded);
}

static double largest_size(NllType type, Range range) {
    const double low = value_of_rank(type, range.low);
    const double high = value_of_rank(type, range.high);
    return high > -low ? high : -low;
}

/* Returns whether there is a grid whose steps among these samples are at most 2 tau / fineness. */
static bool find_fine_lattice(const Part *part, Range range, uint32_t fineness, Lattice *lattice) {
    const NllType type = part->type;
    if (part->bound->pointwise > 0) {
        return find_fine_pointwise_lattice(part, range, fineness, lattice);
    }
    /* This is a little under the share, so that no rounding here can pass the bound. */
    const double share = part->bound->tau / fineness * (1 - 0x1p-20);
    const double largest = largest_size(type, range);
    /* A step may be wider than it was asked to be by the floats' own spacing. */
    const double tau = share - largest * power_of_two(-fraction_bits(type) - 1);
    if (tau < share / 2 || tau <= 0 || largest >= largest_of(type) / 4 - share) {
        return false;
    }
    *lattice = float_lattice(type, tau);
    const FloatGrid *grid = &lattice->map.grid;
    bool is_even = true;
    for (int piece = piece_with_size(grid, largest); piece >= 0; piece--) {
        is_even &= grid_piece(grid, piece).step <= 2 * share;
    }
    return is_even;
}

/* Moves the points of floats that are a kept value or past an end. Such a point of a fine grid may
 * come from any sample nearby, so the part's check has the last word. */
static void move_fine_points(const Part *part, const Fit *fit, const Job *job, CodedPart *coded) {
    bool has_special = false;
    const uint8_t *is_special = special_codes(part, fit, job, &has_special);
    Variant *variants =
        allocate(job->scratch, MAX_KEPT_VALUES + 2 * MAX_ENDS, sizeof *variants, job->error);
    for (uint32_t code = 0; has_special && variants && code <= coded->box.top; code++) {
        if (is_special[code]) {
            const Range range = fit->selection.range;
            const uint64_t point = rank_at(&coded->map, code, job->error);
            const uint64_t moved =
                decoded_rank(part, point < range.high ? range.high : range.low, point);
            variants[coded->variant_count] = (Variant){code, bits_from_rank(part->type, moved)};
            coded->variant_count += moved != point;
        }
    }
    coded->variants = variants;
}

/* Gives each kept value among the integers two codes, which stand for the values on either side of
 * it. A code that moves across the kept value then moves no further than its slack allows. */
static bool split_codes_at_kept_values(const Part *part, Range range, const Job *job,
                                       CodedPart *coded) {
    const size_t width = width_of(part->type), span = coded->box.top + 1U;
    uint16_t *lookup = NULL;
    for (size_t i = 0; i < part->bound->kept_count; i++) {
        if (is_within(range, part->bound->kept_values[i])) {
            lookup = lookup ? lookup : allocate(job->scratch, span, sizeof *lookup, job->error);
            if (lookup) {
                lookup[part->bound->kept_values[i] - range.low] = 1;
            }
        }
    }
    uint8_t *ranks =
        lookup ? allocate(job->scratch, span + MAX_KEPT_VALUES, width, job->error) : NULL;
    if (!ranks) {
        return !job->error->code;
    }
    size_t count = 0;
    for (size_t code = 0; code < span; code++) {
        /* The range's ends are samples, so a kept value has a code on either side. */
        const bool is_kept_value = lookup[code];
        if (is_kept_value && lookup[code + 1]) {
            return false;
        }
        lookup[code] = (uint16_t)count;
        put_sample(ranks, count++, width, range.low + code - is_kept_value);
        if (is_kept_value) {
            put_sample(ranks, count++, width, range.low + code + 1);
        }
    }
    for (size_t i = 0, total = codes_in(&part->box); i < total; i++) {
        coded->codes[i] = lookup[coded->codes[i]];
    }
    coded->map = (CodeMap){.kind = TABLE, .type = part->type, .ranks = ranks, .count = count};
    coded->box.top = (uint32_t)count - 1;
    return count <= MAX_CODES;
}

bool quantise_finely(const Part *part, Selection valid, uint32_t fineness, const Job *job,
                     CodedPart *coded) {
    const Bound *bound = part->bound;
    const bool has_floats = is_float(part->type);
    if (bound->end_count > 1 && valid.range.low <= bound->ends[0].high &&
        valid.range.high >= bound->ends[1].low) {
        return false;
    }
    /* The ends get no code, so the others' codes stay within their own range. */
    for (size_t i = 0; i < bound->end_count; i++) {
        valid = select_outside(part, valid, equals_of(part->type, bound->ends[i].low), job);
        valid = select_outside(part, valid, equals_of(part->type, bound->ends[i].high), job);
    }
    Lattice lattice = rank_lattice(part->type, 1, 0);
    if (is_empty(valid) ||
        (has_floats && !find_fine_lattice(part, valid.range, fineness, &lattice))) {
        return false;
    }
    const Fit fit = fit_on(lattice, part, valid, job);
    if (!fit.codes || !code_plainly(part, &fit, job, coded)) {
        return false;
    }
    if (has_floats) {
        move_fine_points(part, &fit, job, coded);
    } else if (!split_codes_at_kept_values(part, fit.selection.range, job, coded)) {
        return false;
    }
    const uint32_t slack = has_floats               ? fineness / 2
                           : bound->tau < MAX_CODES ? (uint32_t)bound->tau
                                                    : MAX_CODES;
    coded->box.slack = (uint32_t)min_of(slack, coded->box.top);
    return !job->error->code;
}
