/* For the stack network, a tile keeps traces of its earlier samples, and a linear fit. See
 * docs/spec/bitstream-adaptive.md, "The stack network". */
#ifndef NLL_STACK_H
#define NLL_STACK_H

#include "block.h"

enum {
    /* These are places in `stack_offsets`, which lists the sample's own layer, the one before, and
     * then four more. */
    BEFORE = 20,
    CENTRE = BEFORE + 4,
    FAR_BACK = BEFORE + 13,
    OFFSETS = FAR_BACK + 12,
    LAYERS_BACK = 5,

    FLAT_REGRESSORS = 27,
    REGRESSORS = 47,
    FRONT_STRIDE = 3,
    EQUATIONS_A_FIT = 192,
    /* So many products of terms stay below 2^31. The buffer holds a whole number of such runs. */
    RUN = 64,
    MAX_EQUATIONS = EQUATIONS_A_FIT + MAX_LANES,
};

typedef struct {
    int32_t back, dy, dx;
} Offset;

extern const Offset stack_offsets[OFFSETS];

/* Later samples see these traces of a sample. */
enum { VALUE, FINAL_ERROR, ACTIVITY, CLIMATE, FLAT_ERROR, FULL_ERROR, IS_MISSING, TRACES };

/* A ring keeps one trace of the latest fronts. Each front holds the lanes of the band above and
 * then its own, so that the same neighbour of every lane is one run of memory, however many rows
 * back it is. */
typedef struct {
    int32_t *fronts;
    int32_t length, now;
} Ring;

/* Each block keeps this from `describe_stack` until `remember_stack`. */
typedef struct {
    Row terms[REGRESSORS + 1]; /* These hold the regressors, which later become the equations. */
    Row origin, filler, flat, full, climate, layer;
    Row traces[TRACES];
} StackBlock;

typedef struct {
    /* This many regressors can be other than 0. The value that they should give comes next. */
    int32_t count;
    int32_t pending; /* This many equations have come since the last fit. */
    int32_t weights[2][REGRESSORS];
    int16_t equations[REGRESSORS + 1][MAX_EQUATIONS];
    int64_t sums[REGRESSORS + 1][REGRESSORS + 1]; /* Only the lower triangle is kept. */
} Fit;

struct Stack {
    StackBlock blocks[BLOCKS];
    Fit fit;
    Ring rings[TRACES];
    /* Each offset lies so many fronts and lanes back. One with 0 fronts is never inside the
     * tile. */
    int32_t fronts_back[OFFSETS], lanes_back[OFFSETS];
};

/* If memory runs out, `arena->failed` is set. */
Stack *new_stack(const Walk *walk, Arena *arena);

/* Returns one trace at one offset, from the block's first lane on. Where the offset is outside the
 * tile, it may hold anything. */
static inline const int32_t *trace_at(const Walk *walk, const Block *block, int32_t trace,
                                      int32_t offset) {
    const Stack *stack = walk->stack;
    const Ring *ring = &stack->rings[trace];
    if (!stack->fronts_back[offset]) {
        return block->busy;
    }
    const int32_t front = ring->now - stack->fronts_back[offset];
    const ptrdiff_t place = front < 0 ? front + ring->length : front;
    return ring->fronts + (2 * place + 1) * walk->lanes + block->first_lane -
           stack->lanes_back[offset];
}

/* Moves a block's traces into the rings. */
void keep_traces(const Walk *walk, const Block *block);

/* Takes the equations of a block of this front, if it gives any. */
void collect_equations(const Walk *walk, const Block *block);

/* Ends the front, by moving each ring on to the next. */
void turn_rings(Stack *stack);

#endif
