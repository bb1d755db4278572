/* The encoder fits a box's parameters to a sample of its cells. */
#ifndef NLL_FAST_FIT_H
#define NLL_FAST_FIT_H

#include "kernels/kernels.h"

enum { MAX_PROBES = 512 };

typedef struct {
    Parameters *parameters;
    const FastKernels *kernels;
    const Front *fronts;
    const Job *job;
} Fitting;

/* The full fit would take such a box about as long as its coding does, so it gets a quicker one. */
static inline bool is_small(const Fitting *fitting) {
    return fitting->parameters->layout.layers * fitting->parameters->layout.plane <= 1 << 13;
}

/* probes.c. Picks about one cell in `sparseness` of those that a filter serves, but at least
 * `fewest` probes if there are so many, and at most `most`. Returns their number, and sets `served`
 * to the number of all those cells. */
size_t pick_probes(const Fitting *fitting, size_t filter, size_t sparseness, size_t fewest,
                   size_t most, Probe *probes, size_t *served);

/* fit_filters.c. Sets the taps, the weights and the unit. The fronts must hold their
 * differences. */
void fit_filters(const Fitting *fitting);

/* fit_spreads.c. Sets the shape and the terms. The fronts must hold their residuals. */
bool fit_spreads(const Fitting *fitting);

#endif
