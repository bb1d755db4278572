/* Decides what each sample of a part comes back as, and which code stands for it. */
#ifndef NLL_QUANTISE_H
#define NLL_QUANTISE_H

#include "distinct.h"

/* A fit is a part's samples on a lattice, without those that are far from the rest. */
typedef struct {
    Lattice lattice;
    Selection selection;
    Range numbers; /* The selected samples' numbers lie in this range. */
    /* These are the numbers less the first, or NULL if that needs more than 16 bits. */
    uint16_t *codes;
    Distinct distinct; /* It may be left empty above tau 0, if there are codes. */
} Fit;

static inline uint32_t low_bits_for(uint64_t span) {
    uint32_t bits = 0;
    while (span >> bits >= MAX_CODES) {
        bits++;
    }
    return bits;
}

/* `valid` is from `valid_samples`, and is not empty. These fill `coded`, in the job's scratch. */

/* Gives codes with no slack: on the stable grid, or exactly if the bound is 0 or the samples are
 * coarser. */
bool quantise(const Part *part, Selection valid, const Job *job, CodedPart *coded);
/* Leaves the rounding to the method. Floats go on a grid `fineness` times finer than their bound
 * needs, an odd number, with a slack of half as many points. Integers are their own codes. Returns
 * false, with no error, if such codes cannot span the samples or keep the bound. */
bool quantise_finely(const Part *part, Selection valid, uint32_t fineness, const Job *job,
                     CodedPart *coded);

/* fit.c */
Fit fit_on(Lattice lattice, const Part *part, Selection valid, const Job *job);
/* Fits the samples on a lattice that has a point for each, or nearly. */
Fit fit_exactly(const Part *part, Selection valid, const Job *job);
/* Puts the same samples on another lattice, and looks for no more outliers. */
Fit refit(Fit fit, Lattice lattice, const Part *part, const Job *job);

/* variants.c. Completes a part whose samples are already what they should come back as. With
 * `is_special`, a byte for each code, that holds only for the samples that are uncoded or have a
 * special code, and the others come back as their map says. */
bool code_exactly(const Part *part, const Fit *fit, const uint8_t *is_special, const Job *job,
                  CodedPart *coded);

/* long_codes.c. Completes a fit that has no codes. Returns false, with no error, if a point may
 * have to move or the lattice is not a float grid. */
bool code_long_plainly(const Part *part, const Fit *fit, const Job *job, CodedPart *coded);

/* classes.c. Gives a class to each sample that `uncoded` marks. That may be NULL. */
bool classify(const Part *part, const uint8_t *uncoded, const Job *job, CodedPart *coded);

#endif
