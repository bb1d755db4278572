/* The smooth method's models start from these weights. They go on learning within each box. */
#ifndef NLL_SMOOTH_WEIGHTS_H
#define NLL_SMOOTH_WEIGHTS_H

#include <stdint.h>

/* A band is high in x, in y or in both, or is the last level's low corner. */
typedef enum { HIGH_X, HIGH_Y, HIGH_BOTH, LOW_BOTH, SIDES } Side;

enum {
    SCALES = 4, /* The levels from the fourth up share their weights. */
    TAPS = 24,
    MOST_FILTER = 8191,
    FEATURES = 16,
    HIDDEN = 12,
    OUTPUTS = 2,
    /* `biases` has rows for the sides, for the scales, for none, one or more layers before, and for
     * a first row. */
    SCALE_BIAS = SIDES,
    LAYER_BIAS = SCALE_BIAS + SCALES,
    FIRST_ROW_BIAS = LAYER_BIAS + 3,
    BIASES,
    /* `curves` has rows for three classes of size for each quantiser, and then one for all the
     * rest. */
    OWN_CLASSES = 3,
    CURVES = 2 * OWN_CLASSES + 1,
    KNOTS = 19
};

/* Each table starts here in `terms`. */
enum {
    BAND_NEIGHBOURS = 0,
    BAND_SCALE = BAND_NEIGHBOURS + 12,
    CHUNK_PLACE = BAND_SCALE + SCALES,
    CHUNK_HINT = CHUNK_PLACE + 3 * SCALES,
    CHUNK_WEST = CHUNK_HINT + 12,
    GROUP_BEND = CHUNK_WEST + 4,
    GROUP_DENSITY = GROUP_BEND + 16,
    GROUP_PLACE = GROUP_DENSITY + 12,
    GROUP_NEIGHBOURS = GROUP_PLACE + 16,
    SAMPLE_BEND = GROUP_NEIGHBOURS + 18,
    SAMPLE_NEIGHBOURS = SAMPLE_BEND + 16,
    SAMPLE_WAIT = SAMPLE_NEIGHBOURS + 24,
    SAMPLE_PLACE = SAMPLE_WAIT + 20,
    SIGN_NEIGHBOURS = SAMPLE_PLACE + 6,
    SIGN_CORNERS = SIGN_NEIGHBOURS + 9,
    SIGN_FAR = SIGN_CORNERS + 9,
    SIGN_BEFORE = SIGN_FAR + 9,
    SIGN_BEND = SIGN_BEFORE + 9,
    SIZE_LENGTH = SIGN_BEND + 17,
    SIZE_NEIGHBOURS = SIZE_LENGTH + 4,
    FILTER_CHANGE = SIZE_NEIGHBOURS + 4,
    TERMS = FILTER_CHANGE + 8
};

typedef struct {
    int16_t filters[SIDES][SCALES][TAPS];       /* They are in Q12. */
    int16_t inputs[LOW_BOTH][HIDDEN][FEATURES]; /* They are in Q13, on features of Q11. */
    int16_t biases[BIASES][HIDDEN];             /* They are in Q8. */
    /* They are in Q12, but for the last, a bias in Q8. */
    int16_t outputs[OUTPUTS][HIDDEN + 1];
    int16_t curves[CURVES][KNOTS]; /* They are Q4 logits, for each power of two of the spread. */
    int16_t terms[TERMS];          /* They are Q8 logits. */
} SmoothWeights;

extern const SmoothWeights SMOOTH_WEIGHTS;

#endif
