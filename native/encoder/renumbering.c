/* Decides whether a box's codes are better counted in their common step, or by their place in a
 * list of those in use. Either closes the gaps in a sparse histogram, which every method would pay
 * for. */
#include "box_choice.h"
#include "distinct.h"
#include "records/part_record.h"
#include "scans.h"

enum { DENSITY_PROBES = 128 };
enum { QUICK_PROBES = 512, THOROUGH_PROBES = 8192, LONGEST_COUNTED_GAP = 63, LIST_BYTES = 6 };
/* A gain of fewer bits a code than this is within the error of the estimate. */
#define LEAST_GAIN 0.02

typedef struct {
    Renumbering renumbering;
    double table_bits; /* The lists cost this for each code of the box. */
    /* For each list, these give the new number of each code. */
    const uint16_t *lookups[MOST_LISTED_LAYERS];
} Option;

static List listed(const uint8_t *is_used, uint32_t top, const Job *job) {
    uint16_t *values = allocate_uncleared(job->scratch, top + 2U, sizeof *values, job->error);
    size_t count = 0;
    for (uint32_t code = 0; values && is_used && code <= top; code++) {
        values[count] = (uint16_t)code;
        count += is_used[code];
    }
    if (values && !count) {
        values[count++] = 0;
    }
    return (List){(uint8_t *)values, count};
}

/* Returns the codes' common step, if counting in it makes the bins of the slack no narrower, or
 * else 1. */
static uint32_t common_step_of(List used, const Box *box) {
    uint64_t step = box->top;
    for (size_t i = 0; i < used.count && step > 1; i++) {
        step = common_divisor(step, get_sample(used.values, i, 2));
    }
    return step * (2 * (box->slack / step) + 1) >= 2 * box->slack + 1 ? (uint32_t)step : 1;
}

static double bits_of_list(List list) {
    uint32_t counts[LONGEST_COUNTED_GAP + 1] = {0};
    double bits = 8 * LIST_BYTES;
    const uint16_t *values = (const uint16_t *)list.values;
    for (size_t i = 1; i < list.count; i++) {
        counts[min_of((uint64_t)(values[i] - values[i - 1]), LONGEST_COUNTED_GAP)]++;
    }
    for (size_t gap = 0; gap <= LONGEST_COUNTED_GAP; gap++) {
        bits += counts[gap] ? counts[gap] * rough_log2((double)list.count / counts[gap]) : 0;
    }
    return bits + 6.0 * counts[LONGEST_COUNTED_GAP];
}

/* A list counts double: one that only fits the accidents of a small box saves about its own size on
 * the estimate, and nothing under a method. Returns whether the option could gain at all. */
static bool prepare(Option *option, const Box *box, uint32_t stride, const Job *job) {
    const Renumbering *renumbering = &option->renumbering;
    size_t fewest = MAX_CODES;
    for (size_t i = 0; i < renumbering->list_count && !job->error->code; i++) {
        option->table_bits += 2 * bits_of_list(renumbering->lists[i]) / (double)codes_in(box);
        fewest = (size_t)min_of(fewest, renumbering->lists[i].count);
    }
    const uint32_t steps = box->top / stride + 1, bin = 2 * (box->slack / stride) + 1;
    const double room = (double)steps / bin;
    if (job->error->code || rough_log2(room / (double)fewest) < option->table_bits + LEAST_GAIN) {
        return false;
    }
    for (size_t i = 0; i < renumbering->list_count; i++) {
        uint16_t *lookup = allocate(job->scratch, box->top + 1U, sizeof *lookup, job->error);
        for (size_t place = 0; lookup && place < renumbering->lists[i].count; place++) {
            lookup[get_sample(renumbering->lists[i].values, place, 2)] = (uint16_t)place;
        }
        option->lookups[i] = lookup;
    }
    return !job->error->code;
}

static int32_t new_code(const Option *option, size_t layer, uint16_t code) {
    const size_t lists = option->renumbering.list_count;
    return lists ? option->lookups[lists > 1 ? layer : 0][code]
                 : (int32_t)(code / option->renumbering.stride);
}

/* Returns what is left of a code once its three neighbours before it in the layer have predicted
 * it. */
static int32_t residual_at(const Option *option, const Box *box, const uint16_t *codes,
                           size_t layer, size_t pixel) {
    const uint16_t *at = codes + layer * box->rows * box->columns + pixel;
    const ptrdiff_t left = pixel % box->columns > 0;
    const ptrdiff_t above = pixel >= box->columns ? (ptrdiff_t)box->columns : 0;
    const int32_t along = new_code(option, layer, *at) - new_code(option, layer, at[-left]);
    const int32_t down = new_code(option, layer, *at) - new_code(option, layer, at[-above]);
    return left && above ? along + down - new_code(option, layer, *at) +
                               new_code(option, layer, at[-above - 1])
                         : along + down;
}

/* Estimates the bits a code, up to a constant: by each layer alone, or with the help of the one
 * before. */
static double cost_of(const Option *option, const Box *box, const uint16_t *codes, const Job *job) {
    const size_t plane = box->rows * box->columns, count = codes_in(box);
    const size_t probes = (size_t)min_of(count, job->effort ? THOROUGH_PROBES : QUICK_PROBES);
    const double scale = 1 / (renumbered_box(box, &option->renumbering).slack + 0.5);
    double alone = 0, helped = 0;
    for (size_t probe = 0; probe < probes; probe++) {
        const size_t place = spread_place(probe, count), layer = place / plane;
        if (!box->missing || !box->missing[place]) {
            const int32_t own = residual_at(option, box, codes, layer, place % plane);
            const int32_t before =
                layer ? residual_at(option, box, codes, layer - 1, place % plane) : 0;
            alone += rough_log2(1 + magnitude_of(own) * scale);
            helped += rough_log2(1 + magnitude_of(own - before) * scale);
        }
    }
    return (alone < helped ? alone : helped) / (double)probes + option->table_bits;
}

/* Lists the codes of each layer, and returns whether each is in any. */
static const uint8_t *list_by_layer(const Box *box, const uint16_t *codes, const Job *job,
                                    Renumbering *renumbering) {
    const size_t plane = box->rows * box->columns;
    uint8_t *is_in_any = allocate(job->scratch, box->top + 1U, 1, job->error);
    Box one = smaller_box(box, 1, box->rows, box->columns);
    for (size_t layer = 0; layer < box->layers; layer++) {
        one.missing = box->missing ? box->missing + layer * plane : NULL;
        const uint8_t *is_used = codes_in_use(&one, codes + layer * plane, job);
        renumbering->lists[renumbering->list_count++] = listed(is_used, box->top, job);
        for (uint32_t code = 0; is_used && code <= box->top; code++) {
            is_in_any[code] |= is_used[code];
        }
    }
    return is_in_any;
}

static void apply(const Option *option, const Box *box, uint16_t *codes) {
    const size_t plane = box->rows * box->columns;
    for (size_t layer = 0; layer < box->layers; layer++) {
        for (size_t i = layer * plane; i < (layer + 1) * plane; i++) {
            codes[i] = (uint16_t)new_code(option, layer, codes[i]);
        }
    }
}

/* Returns whether, in a sample, nearly every code has the next one in use. Renumbering cannot gain
 * then. */
static bool seems_dense(const Box *box, const uint16_t *codes, const Job *job) {
    const uint8_t *is_used = some_codes_in_use(box, codes, 4 * (size_t)box->top + 1024, job);
    size_t seen = 0, followed = 0;
    for (size_t probe = 0; is_used && probe < DENSITY_PROBES; probe++) {
        const size_t place = spread_place(probe, codes_in(box));
        if (!box->missing || !box->missing[place]) {
            seen++;
            followed += is_used[codes[place] + 1];
        }
    }
    return 8 * followed > 7 * seen;
}

static bool all_seem_dense(const Box *box, const uint16_t *codes, size_t pieces, const Job *job) {
    const size_t size = codes_in(box) / pieces;
    Box one = smaller_box(box, box->layers / pieces, box->rows, box->columns);
    for (size_t i = 0; i < pieces; i++) {
        one.missing = box->missing ? box->missing + i * size : NULL;
        if (!seems_dense(&one, codes + i * size, job)) {
            return false;
        }
    }
    return true;
}

Renumbering renumber(const Box *box, uint16_t *codes, const Job *job) {
    Option even = {.renumbering.stride = 1}, shared = even, own = even;
    const bool by_layer = box->layers > 1 && box->layers <= MOST_LISTED_LAYERS;
    if (!job->effort && all_seem_dense(box, codes, by_layer ? box->layers : 1, job)) {
        return even.renumbering;
    }
    const uint8_t *is_used =
        by_layer ? list_by_layer(box, codes, job, &own.renumbering) : codes_in_use(box, codes, job);
    const List used = shared.renumbering.lists[0] = listed(is_used, box->top, job);
    shared.renumbering.list_count = 1;
    const uint32_t stride = even.renumbering.stride = common_step_of(used, box);

    const Option *best = &even;
    Option *const rivals[] = {&shared, &own};
    double least = -1;
    for (size_t i = 0; i < (by_layer ? 2U : 1U); i++) {
        if (prepare(rivals[i], box, stride, job)) {
            least = least < 0 ? cost_of(&even, box, codes, job) : least;
            const double cost = cost_of(rivals[i], box, codes, job) + LEAST_GAIN;
            best = cost < least ? rivals[i] : best;
            least = cost < least ? cost : least;
        }
    }
    if (best != &even || stride > 1) {
        apply(best, box, codes);
    }
    return best->renumbering;
}
