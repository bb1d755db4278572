/* The encoder's choice of indices: the path through the trellis with the least error and cost. */
#ifndef NLL_SMOOTH_TRELLIS_H
#define NLL_SMOOTH_TRELLIS_H

#include "fitting.h"

/* Larger indices cost about as much as their neighbours, which is all that the search compares. */
enum { PRICED_INDICES = 4 };

/* How much more each size of index costs than the one below, in each state, on the scale of errors.
 */
typedef struct {
    int32_t rises[PRICED_INDICES][STATES];
} Prices;

/* What training is told of each coefficient that is coded. */
typedef struct {
    int16_t features[FEATURES];
    int16_t side, scale, layers_before, is_first_row, west, quantiser, size_class;
} Example;

struct Search {
    const int32_t *coefficients; /* Of every layer. */
    int32_t gain;                /* Q16: what takes them to the transform's units. */
    int32_t layer;
    Prices prices[BUCKETS];
    int32_t *targets, *indices; /* One for each column of the row. */
    bool *is_awake;             /* One for each chunk. */
    int32_t (*choices)[STATES]; /* The index by which the best path reaches each state. */
    size_t coded;               /* How many coefficients lay in chunks that were awake. */
    Fits *fits;                 /* NULL, or where to gather what the filters are fitted to. */
    Example *examples;          /* NULL, or room for one for each sample. */
    size_t example_count;
};

void make_search(Search *search, Model *model, Arena *arena);
bool is_band_needed(const Search *search, const Row *row);
/* Fills in the targets, the indices and `is_awake` for the model's current row. */
void search_row(Search *search, Model *model);
void note_example(Search *search, const Model *model, int32_t x, West west, int32_t quantiser,
                  int32_t size_class);

#endif
