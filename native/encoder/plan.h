/* A plan is what is settled for an array before its tiles are coded: its axes, its tiles and its
 * bounds. */
#ifndef NLL_PLAN_H
#define NLL_PLAN_H

#include "methods/call.h"
#include "records/parts.h"
#include "scans.h"

/* The ends of these ranges are kept, as in `Bound`. */
typedef struct {
    Range ranges[MAX_ENDS];
    size_t count;
} Ends;

typedef struct {
    const NllArray *array;
    Grid *grid;       /* This is the array's entry in the header. */
    Bound bound;      /* It lacks the tau, the share and the ends, which may differ by channel. */
    const Ends *ends; /* There are none, one, or one for each channel if the grid separates them. */
    Lock *lock;       /* It guards the caller's callbacks. */
} Plan;

/* plan.c. Checks the array, and settles all that needs none of its samples. The job's scratch
 * outlasts the plan. */
bool start_plan(Plan *plan, const Job *job);

/* bounds.c. Settles the absolute bounds and the ends, for which it may read the whole array. */
bool settle_bounds(Plan *plan, const Job *job);

/* axes.c. If the caller named no axes, picks the plane. A `full` trial runs the model on each. */
bool choose_axes(Plan *plan, bool full, const Job *job);

/* tile_shapes.c. Sets the grid's tile shape, for its present axes. */
bool choose_tile_shape(const Plan *plan, const Job *job);
/* Makes the tiles larger if the array is smooth. The bounds and the axes must be settled. */
bool widen_smooth_tiles(const Plan *plan, const Job *job);

/* tiles.c */
/* A visitor is given each part of a region. The job's scratch lasts as long as the part. */
typedef bool VisitPart(void *user, const Parts *parts, const Part *part, const Job *job);
bool visit_parts(const Plan *plan, const NllRegion *region, VisitPart *visit, void *user, Job job);
/* Appends a tile's chunk, without the `crc` that ends it. */
bool write_tile(const Plan *plan, const NllRegion *region, const Job *job, Buffer *out);

/* Runs `task` for each number below `count`, on the call's threads, with that number as the job's
 * tile. Of several errors the first tile's is kept, whatever the threads do. */
typedef bool TileTask(void *user, const Job *job);
bool for_each_tile(uint64_t count, uint64_t tile_samples, TileTask *task, void *user,
                   const Job *job);

#endif
