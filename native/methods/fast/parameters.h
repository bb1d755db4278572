/* The parameters are what a record says before its coded words. See docs/spec/fast.md, "The
 * record". */
#ifndef NLL_FAST_PARAMETERS_H
#define NLL_FAST_PARAMETERS_H

#include "layout.h"

enum {
    /* The taps in a code's own layer come first, then those in the layer before, and then those
     * in the layer before that. */
    OWN_TAPS = 18,
    NEAR_TAPS = OWN_TAPS + 12,
    TAPS = NEAR_TAPS + 6,
    WEIGHT_BITS = 12, /* A tap's weight has this many bits of fraction. */
    OWN_FILTERS = 2,  /* The first layers lack some taps, so they do not share a filter. */
    MAX_UNIT = 5,
    SHAPES = 6,
    SEGMENTS = 16,
    LAST_DISTANCE = 10239 /* A distribution ends here. */
};

/* A spread has these terms. A box of one layer has none from BEFORE on. */
enum { FLOOR, EDGE, LEFT, UP, AROUND, BEFORE, AROUND_BEFORE, TERMS };

typedef struct {
    int16_t weights[TAPS];
    uint8_t shift;        /* The weights are multiples of 2^shift. */
    uint8_t terms[TERMS]; /* They are as stored. See `term_weight`. */
} Filter;

typedef struct {
    Layout layout;
    uint32_t shape, unit;
    uint64_t taps;      /* Each tap in use has a bit here. */
    size_t cycle, span; /* Later layers take `cycle` filters in turn, `span` times over. */
    size_t filter_count;
    Filter *filters;
} Parameters;

/* A shape is half of a symmetric distribution, out of 65536, and a rough inverse of it. */
typedef struct {
    uint16_t starts[SEGMENTS], masses[SEGMENTS];
    uint16_t half; /* One side has this much mass. What both sides leave is for escapes. */
    /* For each power of two of the mass further out, these give the distance there, and its
     * fall. */
    uint16_t distances[SEGMENTS], falls[SEGMENTS];
} Shape;

static inline size_t taps_for(size_t layers) {
    return layers == 1 ? OWN_TAPS : layers == 2 ? NEAR_TAPS : TAPS;
}
static inline size_t terms_for(size_t layers) { return layers == 1 ? BEFORE : TERMS; }

static inline uint16_t term_weight(uint8_t stored) {
    return stored ? (uint16_t)((8U + (stored & 7)) << (stored >> 3) >> 3) : 0;
}

/* Returns the offset from a cell's `across` to a tap, given the steps from a layer to each of the
 * two before it. */
ptrdiff_t tap_offset(size_t tap, const ptrdiff_t steps_to[3]);

size_t filter_of(const Parameters *parameters, size_t layer);
/* Sets `filter_count`, and allocates the filters as zeros. */
bool make_filters(Parameters *parameters, const Job *job);

Shape shape_numbered(uint32_t number);
void invert_shape(Shape *shape);

void write_parameters(const Parameters *parameters, Buffer *record);
bool read_parameters(Bytes *record, const Box *box, const Job *job, Parameters *parameters);

#endif
