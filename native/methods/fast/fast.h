/* The fast method serves effort 0. It is a linear filter, and an entropy coder that runs in 32
 * lanes at once. docs/spec/fast.md specifies it. */
#ifndef NLL_FAST_H
#define NLL_FAST_H

#include "methods/methods.h"

typedef struct FastKernels FastKernels;

extern const Method fast_method;

/* These run the method on the given kernels, all of which give the same results. */
bool encode_fast(const FastKernels *kernels, const Box *box, const uint16_t *codes, const Job *job,
                 Buffer *record);
bool decode_fast(const FastKernels *kernels, Bytes record, const Box *box, const Job *job,
                 uint16_t *codes);

#endif
