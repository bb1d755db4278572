/* The encoder's state: one transform of a box, which passes with different plans then code. */
#ifndef NLL_SMOOTH_ENCODING_H
#define NLL_SMOOTH_ENCODING_H

#include "record.h"
#include "trellis.h"

typedef struct {
    const Box *box;
    const uint16_t *originals;
    Smooth *smooth;
    Search search;
    Plan plan;
    uint64_t guess; /* Of the record's bytes, from the coefficients alone. */
    uint64_t work;  /* Of the passes so far, in about nanoseconds. */
    /* What the last pass gave. */
    uint8_t *bytes;
    size_t size, room;
    uint16_t *codes;
} Encoding;

/* Transforms the codes, and chooses a first plan. False if memory ran out. */
bool start_encoding(Encoding *encoding, const Box *box, const uint16_t *codes,
                    const SmoothWeights *weights, bool uses_avx2, Arena *arena);
/* Codes the box by the plan. The size is above the room if the record did not fit. */
void run_pass(Encoding *encoding);

#endif
