#include "fitting.h"

#include <string.h>

/* A miss of one spread counts as ONE. A filter's first coefficients all count, and later ones are
 * sampled ever more thinly. */
enum { ONE = 32, MOST_TAP_SPREADS = 1023, DENSELY_SEEN = 2048, MOST_CHANGE = 127, FINE = 16 };
enum { CHANGE_DIVISOR = 4096 / FILTER_UNIT, SWEEPS = 12 };
/* Taking one squared spread from the misses saves this many bits, in Q8. */
enum { BITS_A_SQUARE = 400 };

static void gather_row_plainly(Fits *fits, const Model *model, const int32_t *targets,
                               const bool *is_awake) {
    const Row *row = &model->row;
    if (row->side == LOW_BOTH)
        return;
    Fit *fit = &fits->of[row->side][row->scale];
    for (int32_t x = 0; x < row->columns; x++) {
        if (!is_awake[x / CHUNK]) {
            x += CHUNK - 1;
            continue;
        }
        const int32_t thinning = bits_of((int32_t)(fit->seen++ / DENSELY_SEEN));
        const int32_t at = row->start + x;
        if (((uint32_t)fit->seen * 2654435761U >> 16) & ((1U << thinning) - 1) ||
            row->level->cover[at] < FULL_COVER / 2)
            continue;
        const int16_t *values = row->own->values + at, *sizes = row->own->sizes + at;
        const West west = {{values[-1], values[-2]}, {sizes[-1], sizes[-2]}};
        const int32_t miss = (targets[x] - mean_of(row, x, west)) >> 3;
        /* The spread is in eighths of a step. The miss itself has a say, so that spikes do not
         * steer the fit. */
        const int32_t spread = 4 + (spread_of(row, x, west) >> 5) + abs(miss) / 2;
        const int32_t gain = (ONE << 12) / spread;
        int32_t taps[TAPS];
        for (int32_t i = 0; i < TAPS; i++)
            taps[i] = held_within(((row->taps[i][0][at] + row->taps[i][1][at]) * gain + 2048) >> 12,
                                  MOST_TAP_SPREADS);
        const int32_t scaled_miss = (int32_t)(((int64_t)miss * gain + 2048) >> 12);
        for (int32_t i = 0; i < TAPS; i++) {
            const int32_t tap = taps[i] * (1 << thinning);
            fit->misses[i] += (int64_t)tap * scaled_miss;
            for (int32_t j = 0; tap && j < TAPS; j++)
                fit->products[i][j] += (int64_t)tap * taps[j];
        }
    }
}

CLONED(gather_row, model->bands.pyramid->uses_avx2,
       (Fits * fits, const Model *model, const int32_t *targets, const bool *is_awake),
       (fits, model, targets, is_awake))

/* This is the descent's state. Changes are in 1 / FINE of a unit, and `slopes` is what is left of
 * the right-hand side, times CHANGE_DIVISOR and FINE. */
typedef struct {
    const Fit *fit;
    int32_t changes[TAPS];
    int64_t slopes[TAPS];
} Descent;

/* Returns the Q8 bits that moving one change by `move` saves on the coefficients. */
static int64_t saving_of(const Descent *descent, int32_t i, int32_t move) {
    const int64_t scale = (int64_t)CHANGE_DIVISOR * FINE;
    const int64_t slope = (2 * descent->slopes[i] - move * descent->fit->products[i][i]) / scale;
    return slope * move / scale * BITS_A_SQUARE / ((int64_t)ONE * ONE);
}

static int64_t move_change(Descent *descent, int32_t i, int32_t to) {
    const int32_t move = to - descent->changes[i];
    const int64_t saving = saving_of(descent, i, move);
    descent->changes[i] = to;
    for (int32_t j = 0; move && j < TAPS; j++)
        descent->slopes[j] -= move * descent->fit->products[i][j];
    return saving;
}

static int32_t best_change(const Descent *descent, int32_t i) {
    const int64_t best =
        descent->changes[i] + descent->slopes[i] / (descent->fit->products[i][i] + ONE * ONE);
    const int32_t most = MOST_CHANGE * FINE;
    return best > most ? most : best < -most ? -most : (int32_t)best;
}

/* Returns roughly what a change costs, in Q8 bits. */
static int32_t price_of(int32_t change) { return change ? 400 + 512 * bits_of(abs(change)) : 128; }

static void fit_filter(const Fit *fit, int16_t changes[TAPS]) {
    Descent descent = {fit, {0}, {0}};
    for (int32_t i = 0; i < TAPS; i++) {
        descent.changes[i] = changes[i] * FINE;
        descent.slopes[i] = fit->misses[i] * CHANGE_DIVISOR * FINE;
    }
    for (int32_t i = 0; i < TAPS; i++)
        move_change(&descent, i, 0);
    int64_t saved = 0;
    for (int32_t turn = 0; turn < SWEEPS * TAPS; turn++)
        saved += move_change(&descent, turn % TAPS, best_change(&descent, turn % TAPS));
    for (int32_t turn = 0; turn < 4 * TAPS; turn++) {
        const int32_t i = TAPS - 1 - turn % TAPS, now = descent.changes[i];
        const int32_t whole = (best_change(&descent, i) + FINE / 2) >> 4;
        const bool pays = saving_of(&descent, i, whole * FINE - now) - price_of(whole) >
                          saving_of(&descent, i, -now) - price_of(0);
        saved += move_change(&descent, i, pays ? whole * FINE : 0);
    }
    for (int32_t i = 0; i < TAPS; i++)
        saved -= price_of(descent.changes[i] / FINE);
    for (int32_t i = 0; i < TAPS; i++)
        changes[i] = (int16_t)(saved > 0 ? descent.changes[i] / FINE : 0);
}

void fit_band_filters(const Fits *fits, int16_t changes[LOW_BOTH][SCALES][TAPS]) {
    for (int32_t side = 0; side < LOW_BOTH; side++)
        for (int32_t scale = 0; scale < SCALES; scale++)
            if (fits->of[side][scale].seen >= 4 * TAPS)
                fit_filter(&fits->of[side][scale], changes[side][scale]);
}
