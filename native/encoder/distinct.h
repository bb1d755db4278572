/* Finds the distinct numbers of a part's samples, and which of them are outliers. */
#ifndef NLL_DISTINCT_H
#define NLL_DISTINCT_H

#include "lattices.h"

/* The numbers rise. After an error there are none. */
typedef struct {
    const uint64_t *numbers;
    size_t count;
    bool is_complete; /* Otherwise they are an even sample, with the least and the greatest. */
} Distinct;

Distinct distinct_numbers(const Lattice *lattice, const Part *part, Selection selection,
                          const Job *job);
/* Finds the same from codes, which are the numbers less `first`. */
Distinct distinct_codes(const Box *box, const uint16_t *codes, uint64_t first, const Job *job);
/* Returns true if a few of the codes already prove that `without_outliers` would keep them all. */
bool has_no_outliers(const Box *box, const uint16_t *codes, const Job *job);

/* These leave out the numbers that are far from the rest. A fill is one value however many samples
 * have it, so it cannot widen the quartiles. The second is for the ranks of floats, which it
 * compares by value. */
Distinct without_outliers(Distinct distinct);
Distinct without_float_outliers(Distinct distinct, NllType type);

/* Sorts in place. Returns false on an error. */
bool sort_numbers(uint64_t *numbers, size_t count, const Job *job);

static inline uint64_t common_divisor(uint64_t a, uint64_t b) {
    while (b) {
        const uint64_t rest = a % b;
        a = b;
        b = rest;
    }
    return a;
}

#endif
