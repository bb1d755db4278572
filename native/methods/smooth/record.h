/* One whole record, written or read: its plan, the coefficients, then the corrections. */
#ifndef NLL_SMOOTH_RECORD_H
#define NLL_SMOOTH_RECORD_H

#include "corrections.h"

enum { DEPTH_BITS = 6, CHOICE_BITS = 6 };

/* What a record says before its coefficients. */
typedef struct {
    int32_t choice;                          /* Of a coarseness. */
    int32_t depth;                           /* How many layers are transformed together. */
    int16_t changes[LOW_BOTH][SCALES][TAPS]; /* To the filters, in units of FILTER_UNIT. */
} Plan;

static inline int32_t coarseness_of(int32_t choice) { return 40 + 4 * choice; }

/* All that coding a box needs in either direction. */
typedef struct {
    Pyramid pyramid;
    Model model;
    Corrections corrections;
    int32_t *base;
    size_t base_bytes; /* Where the corrections began. */
} Smooth;

/* NULL if memory ran out. */
Smooth *make_smooth(const Box *box, const SmoothWeights *weights, bool uses_avx2, Arena *arena);

/* One whole record through `smooth->model.coder`. To read, `search` and `originals` are NULL. */
void code_record(Smooth *smooth, Plan plan, Search *search, const uint16_t *originals,
                 uint16_t *codes);

#endif
