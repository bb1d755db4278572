/* These pass over all of a part's samples before it has codes. Each is a flat loop. */
#ifndef NLL_SCANS_H
#define NLL_SCANS_H

#include "part.h"

/* A selection is the samples of a part that are to get codes. */
typedef struct {
    const uint8_t *uncoded; /* It has 1 at each of the other samples, or is NULL. */
    Range range;            /* The selected samples lie in this range. */
} Selection;

static inline bool is_empty(Selection selection) {
    return selection.range.low > selection.range.high;
}

/* Selects the samples that are finite and have no kept value. */
Selection valid_samples(const Part *part, const Job *job);
/* These narrow a selection. After an error it is empty. */
Selection select_outside(const Part *part, Selection selection, Range range, const Job *job);
Selection select_within(const Part *part, Selection selection, Range range, const Job *job);

/* `missing` may be NULL. */
void clear_missing(uint16_t *codes, const uint8_t *missing, size_t count);

#endif
