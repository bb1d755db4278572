/* A pointwise bound puts floats on these geometric grids. */
#ifndef NLL_POINTWISE_H
#define NLL_POINTWISE_H

#include "lattices.h"

/* Returns whether the type's floats lie close enough together for this share to let any move. */
bool is_usable_share(NllType type, double share);

/* Returns the fixed grid for the part's bound, whose points depend on nothing else. Those between
 * zero and the part's least size get no numbers. `has_tiny` tells whether a sample is so small that
 * rounding its point to the type may break the bound. */
Lattice pointwise_lattice(const Part *part, Selection valid, const Job *job, bool *has_tiny);

/* Returns whether there is a grid on which samples in this range may move by half of `fineness`
 * points. */
bool find_fine_pointwise_lattice(const Part *part, Range range, uint32_t fineness,
                                 Lattice *lattice);

/* Returns the number of the point that, as the type holds it, is nearest to a finite value. */
int64_t nearest_geometric_point(const GeometricGrid *grid, double value);

#endif
