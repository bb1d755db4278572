/* The encoder gives missing samples values that continue the others smoothly. */
#ifndef NLL_SMOOTH_FILLING_H
#define NLL_SMOOTH_FILLING_H

#include "transform.h"

/* Changes only the missing `values`. The caller looks at `arena->failed`. */
void fill_missing(const Pyramid *pyramid, const uint8_t *missing, int32_t *values, Arena *arena);

#endif
