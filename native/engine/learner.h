/* The learner trains a tile's network at efforts 2 and 3, or its output layers at effort 1. See
 * docs/spec/bitstream.md, "Learning". */
#ifndef NLL_LEARNER_H
#define NLL_LEARNER_H

#include "layers.h"
#include "team.h"

enum { MAX_REPLAYS = 7, MAX_CERTAINTY = 30, REPLAYABLE_FRONTS = 2048, LIGHT_STRIDE = 5 };

typedef struct {
    int32_t first_rate, last_rate, pull, replays, certainty;
} Recipe;

extern const Recipe light_recipe;

/* A batch lists, in order, the blocks of a front that have a busy lane. */
typedef struct {
    Block *blocks[BLOCKS];
    int32_t count;
} Batch;

typedef struct Learner Learner;

/* Points `weights` at matrices that the learner moves. If memory runs out, `arena->failed` is
 * set. */
Learner *new_learner(const Walk *walk, const Recipe *recipe, Weights *weights, Arena *arena);

/* Returns how many fronts back replay number `index` goes, after front number `front`. */
int32_t replay_lag(const Recipe *recipe, int64_t front, int32_t index);

/* Finds the gradients of a batch's block, whose slots have run with the present weights. */
void find_gradients(Learner *learner, const Batch *batch, int32_t index);

/* Takes one step on a batch whose gradients have been found. `front` is its number, or -1 for a
 * replay. */
void learn(Learner *learner, const Batch *batch, int64_t front, Team *team);

#endif
