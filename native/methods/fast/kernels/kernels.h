/* The inner loops of the fast method. plain.c defines the operations on vectors, the others give
 * the same results faster, and each compiles the stages in ../stages over its own.
 */
#ifndef NLL_FAST_KERNELS_H
#define NLL_FAST_KERNELS_H

#include "../fast.h"
#include "../lanes.h"
#include "format/processor.h"

/* The states of the entropy coder, one for each lane, as their high and low halves. */
typedef struct {
    uint16_t high[MAX_LANES], low[MAX_LANES];
} States;

/* What the first lanes of a band need of the last lanes of the band above, for one step. */
typedef struct {
    uint16_t across[ABOVE], down[ABOVE], miss[ABOVE], coded[ABOVE], value[ABOVE];
} Border;

/* A step takes at most three words for each lane, and a vector is read beyond them. */
enum { SPARE_WORDS = 3 * MAX_LANES + VECTOR };

typedef struct {
    Lanes lanes;
    Shape shape;
    States states;
    const uint16_t *words, *end; /* SPARE_WORDS more can be read. */
    Border *borders;             /* A ring of `delay` steps, or NULL if there is one band. */
    size_t delay;
} Decoder;

/* One vector of cells that the encoder learns from. Only lanes from `first` to `end` count. */
typedef struct {
    const Front *front;
    uint16_t lane, first, end;
} Probe;

enum { PROBES_AT_ONCE = 32 };

/* Sums over the cells of some probes. Entry [i][j] has j <= i, and the code itself is the last. */
typedef struct {
    double products[TAPS + 1][TAPS + 4];
    size_t cells;
    uint64_t roughness; /* The total size of the mixed second differences. */
} Moments;

/* What the spread of a probe's cells is made from, and what it is judged by. */
typedef struct {
    uint16_t inputs[TERMS][VECTOR], residual[VECTOR], phase[VECTOR], counts[VECTOR];
} Evidence;

/* The slope of the likelihood by each term's weight, and its curvature for j <= i. */
typedef struct {
    float slopes[TERMS], curvatures[TERMS][TERMS];
} Slopes;

struct FastKernels {
    const char *name;
    /* stages/rows.h. Each moves the cursors on by a chunk. `codes` may be NULL for the first. */
    void (*load_chunk)(const Layout *layout, Cursor *cursors, const uint16_t *codes,
                       const uint8_t *missing, Front *fronts);
    void (*store_chunk)(const Layout *layout, Cursor *cursors, const Front *fronts,
                        uint16_t *codes);
    /* stages/decode.h. False if the words run out. */
    bool (*decode)(Decoder *decoder, Front *fronts, size_t step, size_t count);
    /* stages/encode.h. `fronts` is the first of the whole box. */
    void (*differentiate)(const Layout *layout, Front *fronts, size_t step, size_t count);
    void (*predict)(Lanes *lanes, Front *fronts);
    /* Writes backwards from `end`, and returns the first word. It may spoil a vector before. */
    uint16_t *(*encode)(Lanes *lanes, const Front *fronts, States *states, uint16_t *end);
    /* stages/learn.h */
    void (*correlate)(const Probe *probes, size_t count, const ptrdiff_t *offsets, size_t taps,
                      Moments *moments);
    void (*gather)(const Probe *probes, size_t count, ptrdiff_t before, Evidence *evidence);
    Slopes (*grade)(const Evidence *evidence, size_t count, const uint16_t *terms, uint32_t unit,
                    const Shape *shape);
    /* In 256ths of a bit. */
    uint64_t (*cost)(const Evidence *evidence, size_t count, const uint16_t *terms, uint32_t unit,
                     const Shape *shape);
};

#define FAST_STAGES                                                                                \
    load_chunk, store_chunk, decode, differentiate, predict, encode, correlate, gather, grade, cost

extern const FastKernels plain_fast_kernels, avx2_fast_kernels, neon_fast_kernels;

const FastKernels *best_fast_kernels(void);

#endif
