/* The encoder sees a part of a tile as its samples, and the bound that must hold for them. */
#ifndef NLL_PART_H
#define NLL_PART_H

#include "records/part_record.h"

/* A range has the ranks from `low` to `high`, both included. It is empty if `low` is above
 * `high`. */
typedef struct {
    uint64_t low, high;
} Range;

static inline bool is_within(Range range, uint64_t rank) {
    return range.low <= rank && rank <= range.high;
}

/* Returns the ranks of the samples that equal this one. A float's two zeros are equal. */
static inline Range equals_of(NllType type, uint64_t rank) {
    const Range zeros = {sign_bit(type) - 1, sign_bit(type)};
    return is_float(type) && is_within(zeros, rank) ? zeros : (Range){rank, rank};
}

enum { MAX_KEPT_VALUES = NLL_MAX_KEPT + 1, MAX_ENDS = 2 };

/* A bound says how far samples may move. It gives values as ranks. */
typedef struct {
    double tau, pointwise; /* The looser of the two holds at each sample. */
    /* If this is set, each sample must come back between itself and its point of a fixed grid. */
    bool stable;
    uint64_t anchor; /* The grid of integers goes through it. */
    /* Samples that have one of these values keep it, and no other sample takes it. */
    uint64_t kept_values[MAX_KEPT_VALUES];
    size_t kept_count;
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
    const uint8_t *samples; /* They are little-endian, in the box's order. */
    const Bound *bound;
    size_t repeated; /* So many samples were left out as repeats of these. */
} Part;

static inline uint64_t rank_in(const Part *part, size_t index) {
    return rank_from_bits(part->type, get_sample(part->samples, index, width_of(part->type)));
}

/* part_choice.c. Appends the part's record, and writes the samples that it decodes to. They have
 * been checked against the bound. */
bool write_part(const Part *part, const Job *job, Buffer *out, uint8_t *decoded);

/* check.c. Returns whether `decoded` keeps the bound, in exact arithmetic, and the kept values. */
bool keeps_bound(const Part *part, const uint8_t *decoded);
/* Returns whether the bits of one float keep a pointwise bound. */
bool is_pointwise_near(NllType type, uint64_t before, uint64_t after, const Bound *bound);

#endif
