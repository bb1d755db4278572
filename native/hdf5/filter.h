/* The filter does this when a dataset is created, and to each chunk. */
#ifndef NLL_HDF5_FILTER_H
#define NLL_HDF5_FILTER_H

#include "caller.h"
#include "parameters.h"

/* datasets.c. Replaces the parameters in a new dataset's properties by those that it stores. */
bool fit_to_dataset(const Hdf5 *hdf5, Handle properties, Handle type, NllError *error);

/* A chunk's bytes come from `allocate_for`. */
typedef struct {
    uint8_t *bytes;
    size_t size;
} Chunk;

/* chunks.c. They leave `given` as it is. After an error the result has no bytes. */
Chunk encode_chunk(const Parameters *parameters, Chunk given, const void *caller, NllError *error);
Chunk decode_chunk(const Parameters *parameters, Chunk given, const void *caller, NllError *error);

#endif
