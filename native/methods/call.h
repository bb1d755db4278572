/* A call holds what all the tiles of one encoding or decoding share. */
#ifndef NLL_CALL_H
#define NLL_CALL_H

#include "format/context.h"
#include "methods.h"
#include "nll_binding.h"

struct Call {
    NllContext *context;
    const NllInfo *info; /* It names the model. */
    NllControl *control;
    bool has_spare_thread; /* Each tile in hand may have a second thread. */
};

/* Working memory grows with the tiles in hand, so their number must not follow the cores forever.
 */
static inline size_t workers_for(const NllControl *control, uint64_t tiles, uint64_t tile_samples) {
    const uint64_t most_samples = 1 << 23;
    return (size_t)min_of(min_of(control->threads, tiles), max_of(2, most_samples / tile_samples));
}

/* Returns false, with an error, once the caller has asked to stop. */
static inline bool may_continue(const Job *job) {
    return atomic_load(&job->call->control->stop)
               ? FAIL(job->error, NLL_ERROR_CALLBACK, "the call was stopped")
               : !job->error->code;
}

/* Tells the caller of a finished tile. Calls for one file must not overlap. */
static inline void report_progress(const Job *job, uint64_t samples) {
    const NllControl *control = job->call->control;
    if (control->progress && !job->error->code && !control->progress(control->user, samples)) {
        set_error(job->error, NLL_ERROR_CALLBACK, "the call was stopped");
    }
}

#endif
