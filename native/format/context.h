/* A context holds what outlasts a file: the models that have been unpacked, and the caller's
 * decompressors. */
#ifndef NLL_CONTEXT_H
#define NLL_CONTEXT_H

#include "nll.h"
#include "threads.h"

struct NllContext {
    uint32_t threads;
    const char *kernel; /* This names the engine's kernel, or is NULL for the fastest. */
    NllUnpack *unpack;  /* It is NULL if there is none. */
    void *unpack_user;
    Lock lock; /* It guards the fields that follow, and the models' networks. */
    struct Model *models;
    uint64_t loaded; /* Each embedded model has a bit here. */
};

#endif
