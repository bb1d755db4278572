/* The bands of coefficients of the last few layers, kept as context for the next ones. */
#ifndef NLL_SMOOTH_BANDS_H
#define NLL_SMOOTH_BANDS_H

#include "transform.h"
#include "weights.h"

enum {
    STEP = 64,  /* The distance between the two quantisers' points, in the transform's units. */
    MEMORY = 5, /* This layer and the four before it. */
    BORDER = 3, /* Zeros around each band, so that no context needs a test. */
    CHUNK = 8,  /* One decision may pass over this many calm columns. */
    LANES = 2 * CHUNK, /* Rows are predicted in pieces of this many columns. */
    MOST_TAP = 4095,
    MOST_SIZE = 1023,
    FULL_COVER = 16
};

/* One band of one layer. Each array has a border, and points at the first coefficient. */
typedef struct {
    int16_t *values; /* In eighths of a step. */
    int16_t *sizes;  /* How many steps each lay from its prediction. */
    int16_t *around; /* The sums of 3 by 3 sizes. */
    bool is_used;    /* Otherwise all three hold only zeros. */
} Band;

typedef enum { BEND_X, BEND_Y, BEND_BOTH, SLOPE, GUIDES } Guide;

/* What the bands of one level share. They all have the shape of the level's low corner. */
typedef struct {
    int32_t rows, columns, stride;
    Band bands[MEMORY][SIDES]; /* By how many layers ago. */
    Band blank;
    int16_t *guides[GUIDES]; /* Differences of the low corner, in this layer. */
    int16_t *cover;          /* The share of samples that are not missing, up to FULL_COVER. */
} Level;

typedef struct {
    const Pyramid *pyramid;
    int32_t count; /* Of levels, and at least one. */
    Level levels[MOST_LEVELS];
    int32_t *mirror;
} Bands;

/* `missing` has a byte for each sample, or is NULL. */
void make_bands(Bands *bands, const Pyramid *pyramid, const uint8_t *missing, Arena *arena);
/* Forgets every layer. */
void clear_bands(Bands *bands);
void start_layer(Bands *bands);
/* From the low corner of `plane`, which the levels above have restored. */
void make_guides(Bands *bands, int32_t level, const int32_t *plane);
/* Call this once all the sizes of the band are in place. */
void finish_band(Bands *bands, int32_t level, Side side);

#endif
