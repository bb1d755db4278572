/* The last few layers' bands of coefficients are kept as context for the next ones. */
#ifndef NLL_SMOOTH_BANDS_H
#define NLL_SMOOTH_BANDS_H

#include "transform.h"
#include "weights.h"

enum {
    /* The two quantisers' points lie this far from each other, in the transform's units. */
    STEP = 64,
    KEPT_LAYERS = 5,   /* This layer is kept, and the four before it. */
    BORDER = 3,        /* Zeros surround each band, so that no context needs a test. */
    CHUNK = 8,         /* One decision may pass over this many calm columns. */
    LANES = 2 * CHUNK, /* Rows are predicted in pieces of this many columns. */
    MOST_TAP = 4095,
    MOST_SIZE = 1023,
    FULL_COVER = 16
};

/* This is one band of one layer. Each array has a border, and points at the first coefficient. */
typedef struct {
    int16_t *values; /* They are in eighths of a step. */
    int16_t *sizes;  /* Each lay this many steps from its prediction. */
    int16_t *around; /* These are the sums of 3 by 3 sizes. */
    bool is_used;    /* Otherwise all three hold only zeros. */
} Band;

enum { BEND_X, BEND_Y, BEND_BOTH, SLOPE, GUIDES };

/* The bands of one level share this. They all have the shape of the level's low corner. */
typedef struct {
    int32_t rows, columns, stride;
    Band bands[KEPT_LAYERS][SIDES]; /* The first index says how many layers ago. */
    Band blank;
    int16_t *guides[GUIDES]; /* These are differences of the low corner, in this layer. */
    /* This is the share of samples that are not missing, up to FULL_COVER. */
    int16_t *cover;
} Level;

typedef struct {
    const Pyramid *pyramid;
    int32_t count; /* There are this many levels, and at least one. */
    Level levels[MOST_LEVELS];
    int32_t *mirror;
} Bands;

/* `missing` has a byte for each sample, or is NULL. */
void make_bands(Bands *bands, const Pyramid *pyramid, const uint8_t *missing, Arena *arena);
/* Forgets every layer. */
void clear_bands(Bands *bands);
void start_layer(Bands *bands);
/* Makes the guides from the low corner of `plane`, which the levels above have restored. */
void make_guides(Bands *bands, int32_t level, const int32_t *plane);
/* Call this once all the sizes of the band are in place. */
void finish_band(Bands *bands, int32_t level, Side side);

#endif
