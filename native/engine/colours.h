/* "The colour memory": how often each colour was seen, and how often the network expected it. */
#ifndef NLL_COLOURS_H
#define NLL_COLOURS_H

#include "block.h"

enum { TABLES = 6, ONE_SIGHTING = 1 << 12, FULL_CELL = 1 << 22 };

/* What one sample read, and will add once its front is done. */
typedef struct {
    int32_t tilts[TABLES][WINDOW];  /* Q8 logarithms of seen over expected. */
    int32_t shares[WINDOW];         /* The tilted probabilities, which sum to below 2^15. */
    int32_t adding[TABLES][WINDOW]; /* To `expected`; -1 for a cell that is full. */
    int32_t places[TABLES];         /* Of each table's first cell. */
    int32_t total;                  /* Of the shares. */
    int32_t hit;                    /* The symbol's place in the window. */
} Recollection;

struct Memory {
    Recollection recollections[SLOTS][MAX_LANES];
    int32_t weights[SLOTS][TABLES]; /* Q20. */
    int32_t slopes[BLOCKS][SLOTS][TABLES];
    int32_t bits;
    int32_t *seen, *expected; /* Q12. There are 2^bits + 2^10 of each. */
};

/* The arena says whether it failed. */
Memory *new_memory(const NllSettings *settings, Arena *arena);

/* Finds each table's cells for one lane, whose window starts at `value`. */
void find_cells(const Walk *walk, const Block *block, int32_t slot, int32_t lane, int32_t value,
                int32_t places[TABLES]);

/* Ends a front. */
void move_weights(Memory *memory);

#endif
