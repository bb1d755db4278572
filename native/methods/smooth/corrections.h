/* Turns the base into codes, and codes the corrections that bring each within its slack. */
#ifndef NLL_SMOOTH_CORRECTIONS_H
#define NLL_SMOOTH_CORRECTIONS_H

#include "methods/methods.h"
#include "model.h"

typedef struct {
    const Box *box;
    int8_t *signs[2]; /* These are the corrections' signs in two layers, with a border of zeros. */
    int32_t *spill_sums[2]; /* This much has fallen on each of the next two rows. */
    int32_t *bends;         /* This is the base's Laplacian along the current row. */
    /* For each group of columns, this counts the corrections above, fading with distance. */
    int16_t *density;
} Corrections;

void make_corrections(Corrections *corrections, const Box *box, Arena *arena);

/* Writes every one of `codes`. `originals` is NULL to read. */
void code_corrections(Corrections *corrections, Model *model, const int32_t *base,
                      int32_t coarseness, const uint16_t *originals, uint16_t *codes);

#endif
