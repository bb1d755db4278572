/* The encoder transforms a box once, and then codes it in passes with different plans. */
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
    uint64_t guess; /* The coefficients alone suggest a record of so many bytes. */
    uint64_t work;  /* The passes so far took about this many nanoseconds. */
    /* The last pass gave these. */
    uint8_t *bytes;
    size_t size, room;
    uint16_t *codes;
} Encoding;

/* Transforms the codes, and chooses a first plan. Returns false if memory ran out. */
bool start_encoding(Encoding *encoding, const Box *box, const uint16_t *codes,
                    const SmoothWeights *weights, bool uses_avx2, Arena *arena);
/* Codes the box by the plan. The size is above the room if the record did not fit. */
void run_pass(Encoding *encoding);

#endif
