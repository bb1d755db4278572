/* Runs a network's layers on a block. */
#ifndef NLL_LAYERS_H
#define NLL_LAYERS_H

#include "block.h"

/* Each term uses either the model's own matrix or the one that has been learned. */
typedef struct {
    Matrix of[MAX_LAYERS][MAX_TERMS];
} Weights;

Row *vector_rows(const Block *block, const Vector *vector);
Inputs vector_inputs(const Block *block, const Vector *vector);

/* Computes a slot's mixture from the block's features. Slot 0 runs the trunk, and must go first. */
void run_slot(const Walk *walk, const Weights *weights, Block *block, int32_t slot);

#endif
