/* The base's misses come in patches, so a correction also moves some later samples a little. Each
 * such move is a spill. */
#ifndef NLL_SMOOTH_SPILLS_H
#define NLL_SMOOTH_SPILLS_H

#include "coder.h"
#include "methods/methods.h"
#include "transform.h"

/* The first two spills fall in the correction's own row, and one in the next layer. */
enum { SPILLS = 11, ROW_SPILLS = 2, LAYER_SPILL = 6 };

/* Each spill falls so many layers, rows and columns on. */
static const int8_t SPILL_PLACES[SPILLS][3] = {{0, 0, 1}, {0, 0, 2},  {0, 1, -1}, {0, 1, 0},
                                               {0, 1, 1}, {0, 2, 0},  {1, 0, 0},  {0, 1, -2},
                                               {0, 1, 2}, {0, 2, -1}, {0, 2, 1}};

/* A scale turns the transform's units into codes. */
typedef struct {
    int32_t middle, gain, limit;
} Scale;

/* A step of 64 units is `coarseness` / 128 of the 2 slack + 1 codes that a correction moves. A
 * value past the limit gives an end of the range anyway, and the limit keeps 32 bits. */
static inline Scale scale_of(const Box *box, int32_t coarseness) {
    const int32_t gain = (2 * (int32_t)box->slack + 1) * coarseness;
    return (Scale){(int32_t)box->top / 2, gain, (1 << 30) / gain + 1};
}

static inline int32_t code_at(Scale scale, int32_t value) {
    return scale.middle + ((held_within(value, scale.limit) * scale.gain + (1 << 12)) >> 13);
}

/* Chooses and writes the spills, or reads them if `originals` is NULL. They are in codes. */
void code_spills(Coder *coder, const Box *box, const int32_t *base, int32_t coarseness,
                 const uint16_t *originals, int32_t spills[SPILLS]);

#endif
