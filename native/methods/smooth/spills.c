#include "spills.h"

#include <stdlib.h>
#include <string.h>

enum { NEAR_SPILLS = 7, SPILL_BITS = 3, LEAST_SPILL = -2, MOST_SPILL = 5, FEW_CORRECTIONS = 100 };

/* They are in sixteenths of a correction. */
static const int32_t USUAL_SPILLS[SPILLS] = {5, 1, 3, 5, 3, 1, 0, 0, 0, 0, 0};

/* Each spill is about the mean miss at its place, around the samples that need a correction.
 * Returns false if there are too few of those to pay for saying so. */
static bool choose_spills(const Box *box, const int32_t *base, Scale scale,
                          const uint16_t *originals, int32_t sixteenths[SPILLS]) {
    const int32_t slack = (int32_t)box->slack;
    const size_t count = codes_in(box), area = box->rows * box->columns;
    int64_t sums[SPILLS] = {0}, outliers = 0;
    for (size_t at = 0; at < count; at++) {
        const int32_t miss = originals[at] - code_at(scale, base[at]);
        if (abs(miss) <= slack || (box->missing && box->missing[at]))
            continue;
        outliers++;
        for (int32_t i = 0; i < SPILLS; i++) {
            const size_t to = at + (size_t)SPILL_PLACES[i][0] * area +
                              (size_t)SPILL_PLACES[i][1] * box->columns +
                              (size_t)SPILL_PLACES[i][2];
            if (to >= count || (box->missing && box->missing[to]))
                continue;
            const int32_t other = held_within(originals[to] - code_at(scale, base[to]), 2 * slack);
            sums[i] += miss < 0 ? -other : other;
        }
    }
    if (outliers < FEW_CORRECTIONS)
        return false;
    for (int32_t i = 0; i < SPILLS; i++) {
        /* The far places get part of theirs from corrections in between. */
        const int64_t mean = sums[i] * (i < NEAR_SPILLS ? 128 : 80) / (outliers * (2 * slack + 1));
        sixteenths[i] = greater(LEAST_SPILL, lesser(((int32_t)mean + 4) >> 3, MOST_SPILL));
    }
    return true;
}

void code_spills(Coder *coder, const Box *box, const int32_t *base, int32_t coarseness,
                 const uint16_t *originals, int32_t spills[SPILLS]) {
    memcpy(spills, USUAL_SPILLS, sizeof USUAL_SPILLS);
    const bool is_chosen =
        originals && choose_spills(box, base, scale_of(box, coarseness), originals, spills);
    const bool is_listed = decide_evenly(coder, 1, is_chosen);
    for (int32_t i = 0; i < SPILLS; i++) {
        if (is_listed)
            spills[i] = LEAST_SPILL + decide_evenly(coder, SPILL_BITS, spills[i] - LEAST_SPILL);
        spills[i] = (spills[i] * (2 * (int32_t)box->slack + 1) + 8) >> 4;
    }
}
