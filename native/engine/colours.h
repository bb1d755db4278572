/* The colour memory counts how often each colour was seen, and how often the network expected it.
 * See docs/spec/bitstream-adaptive.md, "The colour memory". */
#ifndef NLL_COLOURS_H
#define NLL_COLOURS_H

#include "block.h"

enum { TABLES = 6, ONE_SIGHTING = 1 << 12, FULL_CELL = 1 << 22 };

/* This holds what one sample read from the memory, and what it will add once its front is done. */
typedef struct {
    int32_t tilts[TABLES][WINDOW];  /* These are Q8 logarithms of seen over expected. */
    int32_t shares[WINDOW];         /* The tilted probabilities sum to below 2^15. */
    int32_t adding[TABLES][WINDOW]; /* These are added to `expected`. A cell that is full has -1. */
    int32_t places[TABLES];         /* Each table's cells start at these places. */
    int32_t total;                  /* This is the sum of the shares. */
    int32_t hit;                    /* The coded symbol has this place in the window. */
} TiltedWindow;

struct ColourMemory {
    TiltedWindow windows[SLOTS][MAX_LANES];
    int32_t weights[SLOTS][TABLES]; /* The weights are in Q20. */
    int32_t slopes[BLOCKS][SLOTS][TABLES];
    int32_t bits;
    int32_t *seen, *expected; /* There are 2^bits + 2^10 of each count, in Q12. */
};

/* If memory runs out, `arena->failed` is set. */
ColourMemory *new_colour_memory(const NllSettings *settings, Arena *arena);

/* Finds each table's cells for one lane, whose window starts at `value`. */
void find_cells(const Walk *walk, const Block *block, int32_t slot, int32_t lane, int32_t value,
                int32_t places[TABLES]);

/* Ends a front, by moving the tables' weights along the slopes that the front has summed. */
void move_table_weights(ColourMemory *memory);

#endif
