/* Writes or reads one whole record: its plan, the coefficients, and then the corrections. */
#ifndef NLL_SMOOTH_RECORD_H
#define NLL_SMOOTH_RECORD_H

#include "corrections.h"

enum { DEPTH_BITS = 6, CHOICE_BITS = 6 };

/* A plan is what a record says before its coefficients. */
typedef struct {
    int32_t choice; /* It picks a coarseness. */
    int32_t depth;  /* So many layers are transformed together. */
    /* They are added to the filters, in units of FILTER_UNIT. */
    int16_t changes[LOW_BOTH][SCALES][TAPS];
} Plan;

static inline int32_t coarseness_of(int32_t choice) { return 40 + 4 * choice; }

/* This is all that coding a box needs, in either direction. */
typedef struct {
    Pyramid pyramid;
    Model model;
    Corrections corrections;
    int32_t *base;
    size_t base_bytes; /* The corrections began after this many bytes. */
} Smooth;

/* Returns NULL if memory ran out. */
Smooth *make_smooth(const Box *box, const SmoothWeights *weights, bool uses_avx2, Arena *arena);

/* Codes one whole record through `smooth->model.coder`. To read, `search` and `originals` are
 * NULL. */
void code_record(Smooth *smooth, Plan plan, Search *search, const uint16_t *originals,
                 uint16_t *codes);

#endif
