/* What outlasts a file: the models that have been unpacked, and the caller's decompressors. */
#ifndef NLL_CONTEXT_H
#define NLL_CONTEXT_H

#include "nll.h"
#include "threads.h"

struct NllContext {
    uint32_t threads;
    const char *kernel; /* The engine's, or NULL for the fastest. */
    NllUnpack *unpack;  /* NULL if there is none. */
    void *unpack_user;
    Lock lock; /* Over what follows, and the models' networks. */
    struct Model *models;
    uint64_t loaded; /* A bit for each embedded model. */
};

#endif
