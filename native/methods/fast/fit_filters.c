/* Fits each filter by weighted least squares, taking taps one by one while they pay. */
#include "fit.h"

#include "format/floats.h"

enum { SPARSENESS = 16, FEWEST_PROBES = 64, PROBES_IF_SMALL = 48, TAPS_IF_SMALL = 12 };
static const double TIME_PRICE = 0.0003;

/* This is the Gaussian elimination of the normal equations, in the order in which the taps were
 * taken. */
typedef struct {
    size_t count;
    uint8_t taps[TAPS];
    double pivots[TAPS];
    /* Each row is what was left of a tap's products when it was taken. */
    double rows[TAPS][TAPS + 1];
    double left; /* This is the sum of the squared errors. */
} Elimination;

/* A tap must lower the squared error by the share `price`, and by more if it is not yet `in_use`,
 * since it then costs time throughout the box. */
static void take_taps(const Moments *moments, size_t taps, uint64_t in_use, double price,
                      Elimination *taken) {
    double own[TAPS + 1], with_code[TAPS + 1];
    for (size_t tap = 0; tap <= taps; tap++) {
        own[tap] = moments->products[tap][tap];
        with_code[tap] = moments->products[taps][tap];
    }
    for (taken->count = 0; taken->count < taps; taken->count++) {
        size_t best = taps;
        double best_gain = 0;
        for (size_t tap = 0; tap < taps; tap++) {
            /* A tap that the others explain has nothing left but rounding. */
            if (own[tap] > 0x1p-30 * moments->products[tap][tap] + 1) {
                const double gain = with_code[tap] * with_code[tap] / own[tap] -
                                    own[taps] * (in_use >> tap & 1 ? price : price + TIME_PRICE);
                best = gain > best_gain ? tap : best;
                best_gain = gain > best_gain ? gain : best_gain;
            }
        }
        if (best == taps) {
            break;
        }
        double *row = taken->rows[taken->count];
        for (size_t tap = 0; tap <= taps; tap++) {
            row[tap] = tap < best ? moments->products[best][tap] : moments->products[tap][best];
        }
        for (size_t i = 0; i < taken->count; i++) {
            const double share = taken->rows[i][best] / taken->pivots[i];
            for (size_t tap = 0; tap <= taps; tap++) {
                row[tap] -= share * taken->rows[i][tap];
            }
        }
        const double inverse = 1 / own[best];
        taken->taps[taken->count] = (uint8_t)best;
        taken->pivots[taken->count] = own[best];
        for (size_t tap = 0; tap <= taps; tap++) {
            own[tap] -= row[tap] * inverse * row[tap];
            with_code[tap] -= row[tap] * inverse * row[taps];
        }
        own[best] = 0;
        own[taps] = own[taps] > 0 ? own[taps] : 0;
    }
    taken->left = own[taps];
}

/* Each weight is rounded before the earlier taps' are solved for, so that they make up for it. The
 * rounding is as coarse as it can be while it costs the codes less than it saves the record. */
static void round_weights(const Elimination *taken, size_t taps, size_t served, Filter *filter) {
    double pivots = 0;
    for (size_t i = 0; i < taken->count; i++) {
        pivots += taken->pivots[i];
    }
    const double allowed = 24 * (double)taken->count * taken->left;
    while (filter->shift < WEIGHT_BITS - 4 &&
           power_of_two(2 * (filter->shift + 1 - WEIGHT_BITS)) * pivots * (double)served <
               allowed) {
        filter->shift++;
    }
    const double limit = (32768 >> filter->shift) - 1;
    for (size_t i = taken->count; i-- > 0;) {
        double rest = taken->rows[i][taps] * (1 << WEIGHT_BITS);
        for (size_t j = i + 1; j < taken->count; j++) {
            rest -= taken->rows[i][taken->taps[j]] * filter->weights[taken->taps[j]];
        }
        const double weight = nearest_whole(rest / taken->pivots[i] / (1 << filter->shift));
        filter->weights[taken->taps[i]] = (int16_t)((weight > limit    ? limit
                                                     : weight > -limit ? weight
                                                                       : -limit) *
                                                    (1 << filter->shift));
    }
}

void fit_filters(const Fitting *fitting) {
    Parameters *parameters = fitting->parameters;
    const ptrdiff_t pitch = (ptrdiff_t)parameters->layout.pitch,
                    steps_to[3] = {0, -pitch, -2 * pitch};
    uint64_t roughness = 0, cells = 0;
    /* The last filters have the most taps to choose from, so they choose first. */
    for (size_t number = parameters->filter_count; number-- > 0;) {
        const size_t taps = is_small(fitting) && !number ? TAPS_IF_SMALL : taps_for(number + 1);
        ptrdiff_t offsets[TAPS + 1] = {0};
        for (size_t tap = 0; tap < taps; tap++) {
            offsets[tap] = tap_offset(tap, steps_to);
        }
        Probe probes[MAX_PROBES];
        size_t served = 0;
        const size_t count = pick_probes(fitting, number, SPARSENESS,
                                         is_small(fitting) ? PROBES_IF_SMALL : FEWEST_PROBES,
                                         MAX_PROBES, probes, &served);
        Moments moments;
        memset(moments.products, 0, (taps + 1) * sizeof *moments.products);
        moments.cells = moments.roughness = 0;
        for (size_t i = 0; i < count; i += PROBES_AT_ONCE) {
            fitting->kernels->correlate(probes + i, min_of(count - i, PROBES_AT_ONCE), offsets,
                                        taps, &moments);
        }
        roughness += moments.roughness;
        cells += moments.cells;
        /* Chance alone gives a tap about one part in `cells`, and its weight takes a byte or two.
         */
        const double price = 1 / (double)(moments.cells + 1) + 16 / (double)served;
        Elimination taken;
        take_taps(&moments, taps, parameters->taps, price, &taken);
        Filter *filter = &parameters->filters[number];
        round_weights(&taken, taps, served, filter);
        for (size_t tap = 0; tap < taps; tap++) {
            parameters->taps |= (uint64_t)(filter->weights[tap] != 0) << tap;
        }
    }
    while (parameters->unit < MAX_UNIT && roughness >> parameters->unit > 96 * cells) {
        parameters->unit++;
    }
}
