/* A lattice gives each sample a whole number that rises with it, and says what map turns such
 * numbers back into samples. To add a grid, give it a kind here and a map in format/code_maps.h. */
#ifndef NLL_LATTICES_H
#define NLL_LATTICES_H

#include "scans.h"

typedef struct {
    /* Its kind is the lattice's, and its code 0 is ignored. A table's ranks all differ. */
    CodeMap map;
    /* In a lattice of steps, a point lies `reach` above the bottom of its bin. At that bottom, rank
     * plus shift is a multiple of the stride. */
    uint64_t reach, shift;
    bool is_decimal; /* For products and quotients, the samples were whole before the factor. */
} Lattice;

/* Returns the fixed grid for a bound above 0. Its points round to themselves, and so does anything
 * between a sample and its point. */
Lattice stable_lattice(NllType type, const Bound *bound);
Lattice float_lattice(NllType type, double tau);
/* Returns the lattice of every `stride`th rank, through `anchor`. Each is a bin of its own. */
Lattice rank_lattice(NllType type, uint64_t stride, uint64_t anchor);

uint64_t number_of(const Lattice *lattice, uint64_t rank);
/* Returns the rank of the point in a sample's bin, held within the dtype. */
uint64_t point_of(const Lattice *lattice, uint64_t rank);
/* Returns the map whose code 0 stands for the number `first`. */
CodeMap map_from(const Lattice *lattice, uint64_t first);

/* Writes each selected sample's number less `first`, which is below 65,536, and 0 for the others.
 */
void write_codes(const Lattice *lattice, const Part *part, Selection selection, uint64_t first,
                 uint16_t *codes);
/* Writes 16 bits of each number less `first`, from the bit `lowest` up, and anything for samples
 * that are not selected. It gives false where it has no quick way. */
bool write_code_bits(const Lattice *lattice, const Part *part, Selection selection, uint64_t first,
                     uint32_t lowest, uint16_t *codes);

/* scales.c. Returns whether these floats, which rise, are an offset plus multiples of a scale. The
 * lattice's map may be a little off, where corrections can make up for it. */
bool find_scale(NllType type, const double *values, size_t count, const Job *job, Lattice *lattice);

#endif
