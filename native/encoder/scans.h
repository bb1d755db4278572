/* The passes over all of a part's samples that come before its codes. Each is a flat loop. */
#ifndef NLL_SCANS_H
#define NLL_SCANS_H

#include "part.h"

/* The samples of a part that are to get codes. */
typedef struct {
    const uint8_t *apart; /* NULL, or 1 at each of the others. */
    Range range;          /* Of those selected. */
} Selection;

static inline bool is_empty(Selection selection) {
    return selection.range.low > selection.range.high;
}

/* Those that are finite, and are no guard. */
Selection valid_samples(const Part *part, const Job *job);
/* Both are empty on an error. */
Selection without(const Part *part, Selection selection, Range range, const Job *job);
Selection only(const Part *part, Selection selection, Range range, const Job *job);

/* `missing` may be NULL. */
void clear_missing(uint16_t *codes, const uint8_t *missing, size_t count);

/* The place of probe number `probe` among `count`. The first n probes are spread evenly for any n,
 * and fall in step with no row or layer. */
static inline size_t spread_place(size_t probe, size_t count) {
    return (size_t)((uint64_t)(uint32_t)(probe * 0x9E3779B9U) * count >> 32);
}

#endif
