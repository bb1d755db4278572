/* The distance between a geometric grid's points is a share of their size. See
 * docs/spec/format-3.md, "The geometric grid".
 *
 * Points have signed numbers, and point 0 is zero. The first few lie on an even grid, which serves
 * where an absolute bound is the looser. A cubic stands in for the powers of two of the others, so
 * that every machine computes the same ones. */
#ifndef NLL_GEOMETRIC_GRID_H
#define NLL_GEOMETRIC_GRID_H

#include "float_grid.h"

typedef struct {
    FloatGrid even; /* Only its type matters if `even_points` is 0. */
    int64_t even_points;
    /* Any later point n is about 2 to the power (n + shift) times step. */
    int64_t shift;
    double step;
} GeometricGrid;

/* Computes that cubic, for a fraction from 0 to 1. It rises from 1 to 2, and its pieces join
 * smoothly. */
static inline double rough_power(double fraction) {
    /* A compiler cannot fuse a product that it must store. */
    volatile double product = fraction * (79.0 / 1024);
    product = fraction * (product + 236.0 / 1024);
    product = fraction * (product + 709.0 / 1024);
    return product + 1;
}

/* Returns the point's value before it is rounded to the type. It is finite. */
double geometric_point(const GeometricGrid *grid, int64_t number);

#endif
