/* The Python package needs these beside nll.h and nll_engine.h. They are internal and not stable,
 * and NLL_INTERFACE covers them. */
#ifndef NLL_BINDING_H
#define NLL_BINDING_H

#include "nll.h"
#include "nll_engine.h"

#include <stdatomic.h>

/* This hands a tile to another implementation of the engine. nll_engine.h describes the fields. */
typedef struct {
    NllSettings settings;
    uint8_t recipe[5]; /* Only an encoder above effort 1 reads it. */
    bool is_encoding;
    uint64_t number;
    uint16_t *samples;
    const uint8_t *missing;
    /* The payload lacks its Style field. An encoder's must last until this thread's next call. */
    const uint8_t *payload;
    size_t payload_size;
    NllError *error; /* A decoder that finds damage says so here. */
} NllModelTile;

/* It may be called from several threads at once, and returns true to go on. */
typedef bool NllTileCoder(NllModelTile *tile);

/* This says how one call runs. None of it changes the bytes that are written, but for
 * `only_model`. */
typedef struct {
    uint32_t threads;
    atomic_int stop;         /* Any thread may set it. The call then soon fails. */
    bool only_model;         /* No other method is tried, even where it would be smaller. */
    NllTileCoder *code_tile; /* With NULL, the native engine codes the tiles. */
    /* Unless it is NULL, it is called as in `NllOptions`, also when decoding. */
    NllProgress *progress;
    void *user;
} NllControl;

/* Makes the context's networks for this one of `nll_kernel_name`'s. Call it before any other. */
NLL_PUBLIC void nll_binding_set_kernel(NllContext *context, const char *kernel);

NLL_PUBLIC NllResult nll_binding_encode(NllContext *context, const NllArray *arrays, size_t count,
                                        const NllOptions *options, NllControl *control,
                                        NllEncoded *encoded, NllError *error);

/* Writes the axes that a full trial would choose, as NLL_MAX_AXES + 1 characters. */
NLL_PUBLIC NllResult nll_binding_axes(NllContext *context, const NllArray *array,
                                      const NllOptions *options, NllControl *control, char *axes,
                                      NllError *error);

/* Works as `nll_decode_page` does, but several threads may call it at once for one file. */
NLL_PUBLIC NllResult nll_binding_decode(NllFile *file, uint64_t page, const NllRegion *region,
                                        void *out, size_t size, NllControl *control,
                                        NllError *error);

#endif
