/* A float grid has points that a float type holds exactly. See docs/spec/format-3.md, "The float
 * grid".
 *
 * Near zero they are the multiples of one step. Where floats become too coarse for that step, each
 * power of two starts a piece whose step is an odd number of its own floats' spacing. No point is
 * ever rounded, so a sample's error is at most half a step in exact arithmetic. */
#ifndef NLL_FLOAT_GRID_H
#define NLL_FLOAT_GRID_H

#include "floats.h"

/* The first step is cut to this many bits, which costs under 0.002 bits a sample. From the piece of
 * this number on, every float is a point. */
enum { STEP_BITS = 11 };

/* A grid's first step is `units` times 2 to the power `unit`. */
typedef struct {
    NllType type;
    int unit, pieces;
    uint32_t units;
    uint64_t firsts[STEP_BITS + 1];
} FloatGrid;

/* A piece has the points from `start` on, which has the number `first`. Both sizes and numbers are
 * positive. */
typedef struct {
    double start, step;
    uint64_t first;
} GridPiece;

static inline int least_unit(NllType type) { return 1 - top_exponent(type) - fraction_bits(type); }
static inline int greatest_unit(NllType type) { return top_exponent(type) + 1 - STEP_BITS; }

/* `units` is above 0 and has at most STEP_BITS bits. */
FloatGrid float_grid(NllType type, int unit, uint32_t units);
/* Returns the grid whose points are at most 2 tau apart, or have no float between them. It depends
 * on nothing else, which is what makes coding stable. `tau` is above 0. */
FloatGrid float_grid_for(NllType type, double tau);

GridPiece grid_piece(const FloatGrid *grid, int piece);
int piece_with_size(const FloatGrid *grid, double size);
int piece_with_number(const FloatGrid *grid, uint64_t number);

/* Returns the number of the point that is nearest to a finite value of the type. */
int64_t nearest_point(const FloatGrid *grid, double value);
/* A number past the last point gives the last. */
double grid_point(const FloatGrid *grid, int64_t number);

#endif
