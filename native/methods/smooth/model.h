/* The model is what the coder learns within a box. This file also has the rules that the coder and
 * the search both follow. */
#ifndef NLL_SMOOTH_MODEL_H
#define NLL_SMOOTH_MODEL_H

#include "coder.h"
#include "rows.h"

#include <stdlib.h>

enum {
    MOST_LOGIT = 160, /* Logits are in Q4. */
    LOG_TABLE = 1024,
    BUCKETS = 4 * (KNOTS - 1), /* Spreads have four buckets to each power of two. */
    MOST_CLASS = 23,
    STATES = 8,
    CALM = 48, /* A chunk whose hints add up to less may sleep. */
    FILTER_UNIT = 32
};

typedef struct {
    const SmoothWeights *weights;
    Coder coder;
    Bands bands;
    Row row;
    uint16_t logistic[2 * MOST_LOGIT + 1]; /* The chances are in Q16. */
    uint8_t logs[LOG_TABLE];               /* Each is close to log2(1 + index), in Q2. */
    int16_t filters[SIDES][SCALES][TAPS];
    /* For each bucket and quantiser, these are the Q16 chances that a size is above each class. */
    uint16_t chances[BUCKETS][2][MOST_CLASS + 1];
    int32_t terms[TERMS]; /* They are logits in Q16. */
} Model;

/* A coefficient knows this of the two before it in its row. */
typedef struct {
    int32_t values[2], sizes[2];
} West;

void make_tables(Model *model);
/* Forgets all that was learnt. */
void start_model(Model *model);
/* Writes or reads the changes to the trained filters, and applies them. */
void code_filters(Model *model, int16_t changes[LOW_BOTH][SCALES][TAPS]);

static inline uint16_t chance_of(const Model *model, int32_t logit) {
    return model->logistic[MOST_LOGIT + held_within(logit, MOST_LOGIT)];
}

/* Codes a decision whose logit is the sum of `count` of the model's terms, which then learn from
 * it. */
static inline bool decide_by_sum(Coder *coder, Model *model, const int32_t *which, int32_t count,
                                 int32_t slowness, bool outcome) {
    int32_t sum = 1 << 11;
    for (int32_t i = 0; i < count; i++)
        sum += model->terms[which[i]];
    const uint16_t chance = chance_of(model, sum >> 12);
    outcome = decide(coder, chance, outcome);
    const int32_t change = ((outcome << 16) - chance + (1 << slowness >> 1)) >> slowness;
    for (int32_t i = 0; i < count; i++)
        model->terms[which[i]] = held_within(model->terms[which[i]] + change, 1 << 20);
    return outcome;
}

/* This defines the trellis. An odd state uses the quantiser whose points are zero and the odd
 * steps, and an even state the one whose points are the even steps. */
static inline int32_t next_state(int32_t state, int32_t size) {
    return state >> 1 ^ (state & 1) * 5 ^ (size & 1) * 2;
}

static inline int32_t steps_of(int32_t state, int32_t size) {
    return greater(2 * size - (state & 1), 0);
}

/* Sizes 0, 1 and 2 have a class each. The next classes hold 2, 4, 8... sizes. */
static inline int32_t class_of(int32_t size) { return size < 3 ? size : 1 + bits_of(size - 1); }

static inline West first_west(const Row *row) {
    const int16_t north = row->own->sizes[row->start - row->level->stride];
    return (West){{0, 0}, {north, north}};
}

static inline West moved_east(West west, int32_t value, int32_t steps) {
    return (West){{held_within((value + 4) >> 3, MOST_TAP), west.values[0]},
                  {lesser(steps, MOST_SIZE), west.sizes[0]}};
}

/* The mean is in the transform's units. */
static inline int32_t mean_of(const Row *row, int32_t x, West west) {
    const int32_t own = row->filter[0] * west.values[0] + row->filter[1] * west.values[1];
    return (row->means[x] + 2 * own + 256) >> 9;
}

/* Single steps are seldom worth their bits, so those that are coded lie a little further out. */
static inline int32_t distance_of(int32_t steps) {
    return STEP * steps + (steps == 1) * (STEP / 4);
}

static inline int32_t spread_of(const Row *row, int32_t x, West west) {
    return row->spreads[x] + (row->trusts[x] * (2 * west.sizes[0] + west.sizes[1]) >> 2);
}

static inline int32_t spread_bucket(const Model *model, int32_t spread) {
    return spread < LOG_TABLE ? model->logs[spread - 1] : 32 + model->logs[(spread >> 8) - 1];
}

/* Returns the sum of a chunk's hints. */
static inline int32_t hint_of(const Row *row, int32_t x) {
    int16_t sum = 0;
    OVER_LANES
    for (int32_t i = 0; i < CHUNK; i++)
        sum = (int16_t)(sum + row->hints[x + i]);
    return sum;
}

/* Returns whether a chunk starts with a decision that may make it all zeros. Such a chunk is said
 * to sleep, and any other is awake. */
static inline bool may_sleep(const Row *row, int32_t hint) {
    return hint < CALM && row->side != LOW_BOTH;
}

/* trellis.h defines the encoder's search. */
typedef struct Search Search;

/* Codes every layer's coefficients, and leaves in `values` the base that they give. `search` is
 * NULL to read. */
void code_base(Model *model, int32_t depth, Search *search, int32_t *values);

#endif
