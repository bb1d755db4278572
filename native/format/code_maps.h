/* A map turns a code into a sample, in formats 2 and 3. */
#ifndef NLL_CODE_MAPS_H
#define NLL_CODE_MAPS_H

#include "bytes.h"
#include "geometric_grid.h"

typedef struct {
    uint64_t end; /* This is one past the run's last code. */
    double start, stride;
} Run;

/* The numbers are those of format 3. Runs occur only in format 2, and grids only in 3. */
typedef enum { STEPS, GRID, TABLE, PRODUCTS, QUOTIENTS, GEOMETRIC, RUNS = 8 } MapKind;

typedef struct {
    MapKind kind;
    NllType type;
    /* Steps use both. A grid uses `first`, as a point's number in two's complement. */
    uint64_t first, stride;
    union {
        FloatGrid grid;
        GeometricGrid geometric;
    };
    double start, spacing, factor; /* Products and quotients use these. */
    const Run *runs;
    const uint8_t *ranks; /* A table has these, each as wide as a sample. */
    size_t count;         /* There are this many runs or ranks. */
} CodeMap;

/* A code past the end of a table or of the runs is damage. */
uint64_t rank_at(const CodeMap *map, uint64_t code, NllError *error);
/* Writes the samples of the codes below `count`, which is at most 65,536. */
void list_samples(const CodeMap *map, size_t count, uint8_t *samples, NllError *error);

/* Returns the rank after it has moved by `correction`, which is as it is stored. */
static inline uint64_t corrected(uint64_t rank, uint64_t correction) {
    return rank + (correction % 2 ? ~(correction / 2) : correction / 2);
}

/* Returns the stored form of the move from one rank to another. Only its low `width` bytes
 * matter. */
static inline uint64_t correction_between(uint64_t from, uint64_t to, size_t width) {
    const uint64_t move = to - from;
    return move >> (8 * width - 1) & 1 ? ~(2 * move) : 2 * move;
}

#endif
