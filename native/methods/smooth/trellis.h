/* The encoder chooses its indices along the path through the trellis with the least error and
 * cost. */
#ifndef NLL_SMOOTH_TRELLIS_H
#define NLL_SMOOTH_TRELLIS_H

#include "fitting.h"

/* Larger indices cost about as much as their neighbours, which is all that the search compares. */
enum { PRICED_INDICES = 4 };

/* These say how much more each size of index costs than the one below, in each state, on the scale
 * of errors. */
typedef struct {
    int32_t rises[PRICED_INDICES][STATES];
} Prices;

/* Training is told this of each coefficient that is coded. */
typedef struct {
    int16_t features[FEATURES];
    int16_t side, scale, layers_before, is_first_row, west, quantiser, size_class;
} Example;

struct Search {
    const int32_t *coefficients; /* They are those of every layer. */
    int32_t gain;                /* This Q16 factor takes them to the transform's units. */
    int32_t layer;
    Prices prices[BUCKETS];
    int32_t *targets, *indices; /* Each column of the row has one. */
    bool *is_awake;             /* Each chunk has one. */
    int32_t (*choices)[STATES]; /* The best path reaches each state by this index. */
    size_t coded;               /* So many coefficients lay in chunks that were awake. */
    Fits *fits;                 /* Unless it is NULL, it gathers what the filters are fitted to. */
    Example *examples;          /* Unless it is NULL, it has room for one for each sample. */
    size_t example_count;
};

void make_search(Search *search, Model *model, Arena *arena);
bool is_band_needed(const Search *search, const Row *row);
/* Fills in the targets, the indices and `is_awake` for the model's current row. */
void search_row(Search *search, Model *model);
void note_example(Search *search, const Model *model, int32_t x, West west, int32_t quantiser,
                  int32_t size_class);

#endif
