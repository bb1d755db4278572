/* Predicts a row of coefficients from all that came before the row.
 *
 * A filter gives each coefficient's mean, and a small network its spread. Neither reads the row
 * itself, so both work on many columns at once. */
#ifndef NLL_SMOOTH_ROWS_H
#define NLL_SMOOTH_ROWS_H

#include "bands.h"

/* The filter's first taps are the two coefficients to the west, which the row's coder adds. */
enum { WEST_TAPS = 2 };

/* A tap that may add something is the sum of two values, times a weight that is not 0. */
typedef struct {
    const int16_t *first, *second;
    int16_t weight;
} BusyTap;

/* This describes the band that is being coded, and its current row. */
typedef struct {
    const Bands *bands;
    const SmoothWeights *weights;
    const Level *level;
    Side side;
    int32_t number, scale, top, left, rows, columns, layers_before;
    const Band *own, *before, *earlier, *parent, *siblings[2];
    int32_t parent_stride, parent_shifts[2];
    const int16_t *filter;        /* Its weights are in Q12, and at most MOST_FILTER in size. */
    const int16_t *taps[TAPS][2]; /* Each tap is the sum of two values. */
    BusyTap busy[TAPS];           /* A weight of 0 ends them. */
    /* Each weight of the hidden layer fills a vector, which spares a broadcast at each use. */
    int16_t inputs[HIDDEN][FEATURES][LANES];
    int16_t bias[HIDDEN];
    int32_t y, start; /* `start` is where the row starts in the level's arrays. */
    /* These have an entry for each column. */
    int16_t *parent_sizes, *parent_around;
    int16_t *wide;      /* These are the sizes in the rows above, fading with distance. */
    int16_t *bends;     /* These are the sizes of the guide that matters to this side. */
    int16_t *hints;     /* They are zero where everything nearby is calm. */
    int32_t *means;     /* They lack the west taps, and are in Q12 eighths of a step. */
    uint16_t *spreads;  /* They are the spreads if the west holds zeros. */
    int16_t *trusts;    /* They say how much the sizes to the west add to the spread. */
    bool *is_predicted; /* It has an entry for each chunk. */
} Row;

void make_row(Row *row, const Bands *bands, const SmoothWeights *weights, Arena *arena);
/* Returns false if the band has no coefficients. */
bool start_band(Row *row, int32_t level, Side side);
void start_rows(Row *row, const int16_t filter[TAPS], int32_t layers_before);
/* Fills in the hints. */
void start_row(Row *row, int32_t y);
/* Fills in the means, spreads and trusts of the two chunks from column `x` on. */
void predict(Row *row, int32_t x);
/* Finds the network's inputs, once the means are there. */
void find_features(const Row *row, int32_t x, int16_t out[restrict FEATURES][LANES]);

#endif
