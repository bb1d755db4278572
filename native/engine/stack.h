/* "The stack network": what a tile keeps of its earlier samples, and its linear fit. */
#ifndef NLL_STACK_H
#define NLL_STACK_H

#include "block.h"

enum {
    /* Places in `stack_offsets`: the sample's own layer, the one before, then four more. */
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

/* What later samples see of a sample. */
enum { VALUE, MISS, ACTIVITY, CLIMATE, FLAT_MISS, FULL_MISS, IS_MISSING, TRACES };

/* One trace of the latest fronts. Each holds the lanes of the band above and then its own, so that
 * a neighbour in every lane is one run of memory, however many rows back it is. */
typedef struct {
    int32_t *fronts;
    int32_t length, now;
} Ring;

/* A block's share, from `describe_stack` to `remember_stack`. */
typedef struct {
    Row terms[REGRESSORS + 1]; /* The regressors, and then the equations. */
    Row origin, filler, flat, full, climate, layer;
    Row traces[TRACES];
} StackBlock;

typedef struct {
    int32_t count;   /* The regressors that can be other than 0. What they should give is next. */
    int32_t pending; /* Equations since the last fit. */
    int32_t weights[2][REGRESSORS];
    int16_t equations[REGRESSORS + 1][MAX_EQUATIONS];
    int64_t sums[REGRESSORS + 1][REGRESSORS + 1]; /* The lower triangle. */
} Fit;

struct Stack {
    StackBlock blocks[BLOCKS];
    Fit fit;
    Ring rings[TRACES];
    /* How many fronts and lanes back each offset is. With 0 fronts it is never inside. */
    int32_t fronts_back[OFFSETS], lanes_back[OFFSETS];
};

/* The arena says whether it failed. */
Stack *new_stack(const Walk *walk, Arena *arena);

/* One trace at one offset, from the block's first lane on. Those outside may be anything. */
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

/* Ends the front: fits again if that is due, and turns the rings. */
void advance_stack(const Walk *walk);

#endif
