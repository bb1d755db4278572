/* One part of a tile on its way in: its samples, and what must hold for them. */
#ifndef NLL_PART_H
#define NLL_PART_H

#include "records/part_record.h"

/* Ranks from `low` to `high`, both included. It is empty if `low` is above `high`. */
typedef struct {
    uint64_t low, high;
} Range;

static inline bool is_within(Range range, uint64_t rank) {
    return range.low <= rank && rank <= range.high;
}

/* The ranks of the samples that equal this one: a float's two zeros are equal. */
static inline Range equals_of(NllType type, uint64_t rank) {
    const Range zeros = {sign_bit(type) - 1, sign_bit(type)};
    return is_float(type) && is_within(zeros, rank) ? zeros : (Range){rank, rank};
}

enum { MAX_GUARDS = NLL_MAX_KEPT + 1, MAX_ENDS = 2 };

/* Values are given as ranks. */
typedef struct {
    double tau, pointwise; /* The looser of the two holds at each sample. */
    /* Whether each sample must come back between itself and its point of a fixed grid. */
    bool stable;
    uint64_t anchor; /* The grid of integers goes through it. */
    /* Values that samples keep if they have them, and never take if they do not. */
    uint64_t guards[MAX_GUARDS];
    size_t guard_count;
    /* Every other finite sample lies in one of these, if there are any. A range's ends come back
     * exact, and no sample leaves it. */
    Range ends[MAX_ENDS];
    size_t end_count;
    bool is_strict; /* No other sample may become one of those ends. */
} Bound;

static inline bool is_lossless(const Bound *bound) {
    return bound->tau == 0 && bound->pointwise == 0;
}

typedef struct {
    NllType type;
    Box box;                /* Only its sides are set. */
    const uint8_t *samples; /* Little-endian, in the box's order. */
    const Bound *bound;
    size_t repeated; /* The samples that were left out as repeats of these. */
} Part;

static inline uint64_t rank_in(const Part *part, size_t index) {
    return rank_from_bits(part->type, get_sample(part->samples, index, width_of(part->type)));
}

/* part_choice.c. Appends the part's record, and writes the samples that it decodes to. They have
 * been checked against the bound. */
bool write_part(const Part *part, const Job *job, Buffer *out, uint8_t *decoded);

/* check.c. Whether `decoded` keeps the bound, in exact arithmetic, and keeps the guards. */
bool keeps_bound(const Part *part, const uint8_t *decoded);
/* The same for the bits of one float, under a pointwise bound. */
bool is_pointwise_near(NllType type, uint64_t before, uint64_t after, const Bound *bound);

#endif
