/* From the base to codes, and the corrections that bring each code within its slack. */
#ifndef NLL_SMOOTH_CORRECTIONS_H
#define NLL_SMOOTH_CORRECTIONS_H

#include "methods/methods.h"
#include "model.h"

typedef struct {
    const Box *box;
    int8_t *signs[2];  /* Of the corrections in two layers, with a border of zeros. */
    int32_t *spilt[2]; /* What has fallen on each of the next two rows. */
    int32_t *bends;    /* The base's Laplacian along the current row. */
    int16_t *density;  /* For each group of columns: the corrections above, fading with distance. */
} Corrections;

void make_corrections(Corrections *corrections, const Box *box, Arena *arena);

/* Writes every one of `codes`. `originals` is NULL to read. */
void code_corrections(Corrections *corrections, Model *model, const int32_t *base,
                      int32_t coarseness, const uint16_t *originals, uint16_t *codes);

#endif
