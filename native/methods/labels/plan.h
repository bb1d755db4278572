/* The encoder plans a labels record from a sample of the values. */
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
    uint64_t cost; /* A value costs this many 256ths of a bit. */
    bool is_interleaved;
} Plan;

typedef struct {
    Plan best, unfiltered;
} Plans;

/* The values must lie from `least` to below `least` + 2^depth. */
Plans plan_labels(const Planes *planes, uint64_t least, uint32_t depth, bool thorough);
/* Returns the share, out of 256, of the detail that occurs earlier too. */
uint64_t copied_share(const Planes *planes, uint64_t cost);

#endif
