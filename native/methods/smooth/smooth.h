/* The smooth method codes a wavelet base, and then corrections that hold the bound.
 * docs/spec/smooth.md specifies it. */
#ifndef NLL_SMOOTH_H
#define NLL_SMOOTH_H

#include "methods/methods.h"

extern const Method smooth_method;

/* A verdict says how the smooth method is expected to do against the network. */
typedef enum { SMOOTH_LOSES, SMOOTH_MAY_WIN, SMOOTH_WINS } SmoothVerdict;

/* Works as the method's `encode` does, unless the verdict is that it loses: then nothing is written
 * or changed. Where the network must run too, this takes only a small share of the network's
 * time. */
SmoothVerdict try_smooth(const Box *box, uint16_t *codes, const Job *job, Buffer *record);

/* Returns whether a block from the box's middle does well, at a sixteenth of the cost of a trial.
 * It misses the narrow wins, and is false after an error. */
bool looks_smooth(const Box *box, const uint16_t *codes, const Job *job);

#endif
