/* docs/volumes.md, "From a code to a sample". */
#ifndef NLL_CODE_MAPS_H
#define NLL_CODE_MAPS_H

#include "bytes.h"

typedef struct {
    uint64_t end; /* One past its last code. */
    double start, stride;
} Run;

typedef struct {
    enum { STEPS, RUNS, TABLE, PRODUCTS, QUOTIENTS } kind;
    NllType type;
    size_t width;
    uint64_t first, stride; /* Of steps. */
    const Run *runs;        /* Products and quotients have one. */
    const uint8_t *ranks;   /* Of a table. */
    size_t count;           /* Of runs or ranks. */
    double factor;
} CodeMap;

CodeMap read_code_map(Bytes *bytes, const NllPage *page, Arena *arena);
/* The sample's bits, after its rank has moved by `correction`, which is as it is stored. */
uint64_t sample_of(const CodeMap *map, uint64_t code, uint64_t correction, NllError *error);

#endif
