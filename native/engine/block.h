/* The stages read and write the structures of this file. A front is coded in blocks of up to BLOCK
 * lanes.
 *
 * A mask is -1 or 0. Idle lanes compute too, on an empty context, and their results are dropped. */
#ifndef NLL_BLOCK_H
#define NLL_BLOCK_H

#include "network.h"
#include "streams.h"

enum {
    SLOPE = 2,
    KEPT_FRONTS = 16, /* No neighbour lies this many fronts back. */
    /* The last REACH of these places stand for the rows above lane 0. */
    MARGIN = 16,
    WINDOW = 32, /* The colour memory tilts this many symbols. */
};

/* Later pixels see these three fields of a pixel. Each field has SLOTS planes. */
enum { PLANES = 0, ERRORS = SLOTS, ACTIVITIES = 2 * SLOTS, FIELDS = 3 * SLOTS };

/* A front is laid out so that the same neighbour of every lane is one run of memory. */
typedef int32_t Front[FIELDS][MARGIN + MAX_LANES];

typedef struct Stack Stack;
typedef struct ColourMemory ColourMemory;

/* A walk says how far the coding of a tile has come. */
typedef struct {
    const NllNetwork *network;
    NllSettings settings;
    int32_t rows; /* A pass has this many rows. A stack has one pass, down all its layers. */
    int32_t lanes, pitch;
    bool cells;    /* A symbol may stand for several bins. */
    int32_t slots; /* This many slots of the pass have a channel. */
    int32_t time;  /* This is the step within the pass. */
    Front *fronts; /* This is a ring of KEPT_FRONTS fronts. */
    Stack *stack;  /* The stack network has this in place of `fronts`. Otherwise it is NULL. */
    ColourMemory *memory; /* It is NULL unless the style has the colour memory. */
} Walk;

/* Returns the number of steps between a row of lane 0 and the end of the band above it. */
static inline int32_t tail_delay(const Walk *walk) { return walk->pitch - SLOPE * walk->lanes; }

/* A block's examples hold all that is needed to train on the block again. */
typedef struct {
    Row anchor[SLOTS]; /* Slot 0's value is added to the later slots' anchors. */
    Row contrast[SLOTS], error[SLOTS], lowest[SLOTS];
    Row coded[SLOTS]; /* This mask says whether a symbol was coded. */
    Row features[];   /* The features are packed as quads. */
} Examples;

/* A slot's levers are the errors of the slots before it. The stack network's levers lie where the
 * other slots' errors would. */
static inline const Row *levers_of(const Walk *walk, const Examples *examples) {
    return examples->error + (walk->stack != NULL);
}

typedef struct {
    Row weight, mean, inverse_scale, reach;
} Component;

typedef struct {
    Row row, column, busy; /* These locate each lane's pixel. `busy` is a mask. */
    Row base[SLOTS], gain[SLOTS], activity[SLOTS], value[SLOTS];
    Row output[MAX_OUTPUTS];
    Component mixture[SLOTS][MAX_COMPONENTS];
    /* These are the mean, in Q4, and the bins of the slot that is being coded. */
    Row mean, origin, centre, bins;
    /* The encoder codes two intervals: first the symbol's, then the bin's within its cell. */
    Row start[2], end[2];
    /* `window` is the first symbol that is tilted, and `edges` are the starts of those from it
     * on. */
    Row window, edges[WINDOW + 1];
    Decoders decoders;

    int32_t first_lane;
    int32_t columns; /* This is its number of lanes, rounded up to `Kernels.width`. */
    Examples *examples;
    Row *hidden; /* The hidden layers' outputs are packed as quads. */
    Row *sums;   /* There is room for the sums of any layer. */
} Block;

/* A matrix that learns is kept in up to three forms. */
typedef struct {
    int32_t *wide;   /* This form is (rows, stride), in Q27. */
    int32_t *narrow; /* This form is r(wide, 20), as bytes. */
    /* This form is NULL, or has the same bytes in quads that run down the rows: (rows / 4,
     * stride). */
    int32_t *transposed;
    int32_t rows, stride;
} Learned;

#endif
