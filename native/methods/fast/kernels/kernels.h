/* A kernel is the fast method's inner loops for one instruction set. plain.c defines the operations
 * on vectors, the others give the same results faster, and each compiles the stages in ../stages
 * over its own. */
#ifndef NLL_FAST_KERNELS_H
#define NLL_FAST_KERNELS_H

#include "../fast.h"
#include "../lanes.h"
#include "format/boxes.h"
#include "format/processor.h"

/* The entropy coder has a state for each lane, kept as its high and low halves. */
typedef struct {
    uint16_t high[MAX_LANES], low[MAX_LANES];
} States;

/* A border is what the first lanes of a band need of the last lanes of the band above, for one
 * step. */
typedef struct {
    uint16_t across[ABOVE], down[ABOVE], miss[ABOVE], coded[ABOVE], value[ABOVE];
} Border;

/* A step takes at most three words for each lane, and a vector is read beyond them. */
enum { SPARE_WORDS = 3 * MAX_LANES + VECTOR };

typedef struct {
    Lanes lanes;
    Shape shape;
    States states;
    const uint16_t *words, *end; /* SPARE_WORDS more can be read past the end. */
    /* This is a ring of `delay` steps, or NULL if there is one band. */
    Border *borders;
    size_t delay;
} Decoder;

/* A probe is one vector of cells that the encoder learns from. Only lanes from `first` to `end`
 * count. */
typedef struct {
    const Front *front;
    uint16_t lane, first, end;
} Probe;

enum { PROBES_AT_ONCE = 32 };

/* Moments are sums over the cells of some probes. Entry [i][j] has j <= i, and the code itself is
 * the last. */
typedef struct {
    double products[TAPS + 1][TAPS + 4];
    size_t cells;
    uint64_t roughness; /* This is the total size of the mixed second differences. */
} Moments;

/* This holds what the spread of a probe's cells is made from, and what it is judged by. */
typedef struct {
    uint16_t inputs[TERMS][VECTOR], residual[VECTOR], phase[VECTOR], counts[VECTOR];
} SpreadSample;

/* These are the likelihood's slope by each term's weight, and its curvature for j <= i. */
typedef struct {
    float slopes[TERMS], curvatures[TERMS][TERMS];
} Slopes;

struct FastKernels {
    /* stages/rows.h. Each moves the cursors on by a chunk. `codes` may be NULL for the first. */
    void (*load_chunk)(const Layout *layout, Cursor *cursors, const uint16_t *codes,
                       const uint8_t *missing, Front *fronts);
    void (*store_chunk)(const Layout *layout, Cursor *cursors, const Front *fronts,
                        uint16_t *codes);
    /* stages/decode.h. Returns false if the words run out. */
    bool (*decode)(Decoder *decoder, Front *fronts, size_t step, size_t count);
    /* stages/encode.h. `fronts` is the first of the whole box. */
    void (*differentiate)(const Layout *layout, Front *fronts, size_t step, size_t count);
    void (*predict)(Lanes *lanes, Front *fronts);
    /* Writes backwards from `end`, and returns the first word. It may spoil a vector before. */
    uint16_t *(*encode)(Lanes *lanes, const Front *fronts, States *states, uint16_t *end);
    /* stages/learn.h */
    void (*correlate)(const Probe *probes, size_t count, const ptrdiff_t *offsets, size_t taps,
                      Moments *moments);
    void (*gather)(const Probe *probes, size_t count, ptrdiff_t before, SpreadSample *samples);
    Slopes (*find_slopes)(const SpreadSample *samples, size_t count, const uint16_t *terms,
                          uint32_t unit, const Shape *shape);
    /* Returns the cost in 256ths of a bit. */
    uint64_t (*cost)(const SpreadSample *samples, size_t count, const uint16_t *terms,
                     uint32_t unit, const Shape *shape);
};

#define FAST_STAGES                                                                                \
    load_chunk, store_chunk, decode, differentiate, predict, encode, correlate, gather,            \
        find_slopes, cost

extern const FastKernels plain_fast_kernels, avx2_fast_kernels, neon_fast_kernels;

const FastKernels *best_fast_kernels(void);

#endif
