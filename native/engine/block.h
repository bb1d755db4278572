/* What the stages read and write. A front is coded in blocks of up to BLOCK lanes.
 *
 * A mask is -1 or 0. Idle lanes compute too, on an empty context, and their results are dropped.
 */
#ifndef NLL_BLOCK_H
#define NLL_BLOCK_H

#include "network.h"
#include "streams.h"

enum {
    SLOPE = 2,
    KEPT_FRONTS = 16, /* More than any neighbour's lag. */
    /* The last REACH of these places stand for the rows above lane 0. */
    MARGIN = 16,
    WINDOW = 32, /* The symbols that the colour memory tilts. */
};

/* What later pixels see of a pixel. Each has SLOTS planes. */
enum { PLANES = 0, ERRORS = SLOTS, ACTIVITIES = 2 * SLOTS, FIELDS = 3 * SLOTS };

/* One front, laid out so that a neighbour in every lane is one run of memory. */
typedef int32_t Front[FIELDS][MARGIN + MAX_LANES];

typedef struct Stack Stack;
typedef struct Memory Memory;

/* Where the walk over a tile is. */
typedef struct {
    const NllNetwork *network;
    NllSettings settings;
    int32_t rows; /* Of a pass. A stack has one, down all its layers. */
    int32_t lanes, pitch;
    bool cells;     /* Whether a symbol may stand for several bins. */
    int32_t slots;  /* Those of this pass that have a channel. */
    int32_t time;   /* The step within the pass. */
    Front *fronts;  /* A ring of KEPT_FRONTS. */
    Stack *stack;   /* In place of `fronts`, or NULL. */
    Memory *memory; /* Or NULL. */
} Walk;

/* Steps between a row of lane 0 and the end of the band above it. */
static inline int32_t tail_delay(const Walk *walk) { return walk->pitch - SLOPE * walk->lanes; }

/* All that is needed to train on a block again. */
typedef struct {
    Row anchor[SLOTS]; /* With slot 0's value added. */
    Row contrast[SLOTS], error[SLOTS], lowest[SLOTS];
    Row coded[SLOTS]; /* A mask: whether a symbol was read. */
    Row features[];   /* Quads. */
} Lesson;

/* A slot's levers are the errors before it. A stack's lie where the other slots' errors would. */
static inline const Row *levers_of(const Walk *walk, const Lesson *lesson) {
    return lesson->error + (walk->stack != NULL);
}

typedef struct {
    Row weight, mean, inverse_scale, reach;
} Component;

typedef struct {
    Row row, column, busy; /* Of each lane's pixel. `busy` is a mask. */
    Row base[SLOTS], gain[SLOTS], activity[SLOTS], value[SLOTS];
    Row output[MAX_OUTPUTS];
    Component mixture[SLOTS][MAX_COMPONENTS];
    /* Of the slot in hand: its mean in Q4, and its bins. */
    Row mean, origin, centre, bins;
    /* The encoder's intervals: the symbol's, then the one within its cell. */
    Row start[2], end[2];
    Row window, edges[WINDOW + 1]; /* The first symbol that is tilted, and the starts from it on. */
    Decoders decoders;

    int32_t first_lane;
    int32_t columns; /* Its lanes, rounded up to `Kernels.width`. */
    Lesson *lesson;
    Row *hidden; /* Quads. */
    Row *sums;   /* Room for any layer's. */
} Block;

/* A matrix that learns. */
typedef struct {
    int32_t *wide;   /* (rows, stride), Q27. */
    int32_t *narrow; /* r(wide, 20) as bytes. */
    int32_t *turned; /* The same in quads that run down the rows, (rows / 4, stride), or NULL. */
    int32_t rows, stride;
} Learned;

#endif
