/* Fits the filters to one box by least squares, and keeps the changes that pay for themselves. */
#ifndef NLL_SMOOTH_FITTING_H
#define NLL_SMOOTH_FITTING_H

#include "format/bits.h"
#include "model.h"

/* These are the normal equations of one filter. Each coefficient's taps and miss are divided by its
 * spread. */
typedef struct {
    int64_t products[TAPS][TAPS], misses[TAPS];
    int64_t seen;
} Fit;

typedef struct {
    Fit of[LOW_BOTH][SCALES];
} Fits;

static inline int32_t fine_log2(int32_t x) { return (int32_t)logarithm((uint64_t)x); }

/* Adds the row that was just coded. `targets` are what its coefficients should have been. */
void gather_row(Fits *fits, const Model *model, const int32_t *targets, const bool *is_awake);

/* Replaces `changes`, with which `fits` was gathered, by better ones. */
void fit_band_filters(const Fits *fits, int16_t changes[LOW_BOTH][SCALES][TAPS]);

#endif
