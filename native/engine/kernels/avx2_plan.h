/* Arranges fixed weights so that AVX2 can sum most of their products in 16 bits.
 *
 * `maddubs` gives two 16-bit halves for each quad. Widening each result costs a second multiply.
 * Instead the quads are dealt into runs whose halves, whatever the inputs, span fewer than 2^16
 * values. A run starts where that span fits an int16_t, and is widened once.
 *
 * Signed inputs are raised by 128. The plan of each four rows is:
 *
 *     4 corrections, for the raising and the runs' starts
 *     each run: its number of steps; 4 starts; each step: its input's place, then 4 quads
 *     0
 */
#ifndef NLL_AVX2_PLAN_H
#define NLL_AVX2_PLAN_H

#include "../arena.h"
#include "../product.h"

const int32_t *avx2_plan(const Matrix *matrix, bool signed_inputs, Arena *arena);

#endif
