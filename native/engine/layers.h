/* Runs a network's layers on a block. */
#ifndef NLL_LAYERS_H
#define NLL_LAYERS_H

#include "block.h"

/* The matrix in use for each term: the model's own, or what has been learned. */
typedef struct {
    Matrix of[MAX_LAYERS][MAX_TERMS];
} Weights;

Row *vector_rows(const Block *block, const Vector *vector);
Inputs vector_inputs(const Block *block, const Vector *vector);

/* From the block's lesson to a slot's mixture. Slot 0 runs the trunk, and must go first. */
void run_slot(const Walk *walk, const Weights *weights, Block *block, int32_t slot);

#endif
