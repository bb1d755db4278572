/* The encoder tries the smooth method here, on a part whose samples may be rounded freely. */
#ifndef NLL_SMOOTH_CHOICE_H
#define NLL_SMOOTH_CHOICE_H

#include "methods/call.h"
#include "methods/smooth/smooth.h"
#include "quantise.h"

static inline bool may_round_freely(const Part *part, const Job *job) {
    return job->effort && !part->bound->stable && !is_lossless(part->bound);
}

static inline bool may_try_smooth(const Part *part, const Job *job) {
    return may_round_freely(part, job) && !job->call->control->only_model;
}

/* Unless the verdict is that it loses, appends a whole part and writes what that decodes to, which
 * keeps the bound. After an error it loses. */
SmoothVerdict try_smooth_part(const Part *part, Selection valid, const Job *job, Buffer *out,
                              uint8_t *decoded);

/* The first and last points of a fine grid may lie just outside `range`. This gives the codes of
 * those that `may_occur` the range's ends instead. */
bool keep_within(Range range, const bool may_occur[2], const Job *job, CodedPart *coded);

#endif
