/* The encoder's choices for a labels record, made from a sample of the values. */
#ifndef NLL_LABELS_PLAN_H
#define NLL_LABELS_PLAN_H

#include "transforms.h"

/* The neighbours of a value in a narrower box would include the value itself. */
static inline bool allows_neighbours(const Planes *planes) {
    return planes->rows > 1 && planes->columns > 2;
}

typedef struct {
    uint32_t filter;
    bool has_neighbours;
    uint64_t cost; /* Of a value, in 256ths of a bit. */
    bool is_interleaved;
} Plan;

typedef struct {
    Plan best, unfiltered;
} Plans;

/* For values that lie from `least` to below `least` + 2^depth. */
Plans plan_labels(const Planes *planes, uint64_t least, uint32_t depth, bool thorough);
/* Of 256, the share of the detail that occurs earlier too. */
uint64_t copied_share(const Planes *planes, uint64_t cost);

#endif
