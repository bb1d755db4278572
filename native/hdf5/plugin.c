/* What HDF5 looks for in a plugin, declared here so that building needs none of its headers. */
#include "filter.h"

#include <stdio.h>

enum { FILTER_PLUGIN = 0, CLASS_VERSION = 1, READING_FLAG = 0x100 };

/* H5Z_class2_t. */
typedef struct {
    int version, id;
    unsigned can_encode, can_decode;
    const char *name;
    int (*can_apply)(Handle properties, Handle type, Handle space);
    int (*set_local)(Handle properties, Handle type, Handle space);
    size_t (*filter)(unsigned flags, size_t count, const unsigned *words, size_t size,
                     size_t *capacity, void **bytes);
} FilterClass;

static void print_error(const NllError *error) {
    (void)fprintf(stderr, "nll filter: %s\n", error->message);
}

static int set_local(Handle properties, Handle type, Handle space) {
    (void)space;
    const void *caller = RETURN_ADDRESS();
    NllError error = {0};
    Hdf5 hdf5;
    if (find_hdf5(caller, &hdf5, &error) && fit_to_dataset(&hdf5, properties, type, &error)) {
        return 0;
    }
    /* netCDF and h5repack hide HDF5's errors, and this one the user has to put right. */
    print_error(&error);
    push_error(caller, &error);
    return -1;
}

/* Returns the size of the new bytes, or 0 after an error, which leaves the old ones. */
static size_t filter(unsigned flags, size_t count, const unsigned *words, size_t size,
                     size_t *capacity, void **bytes) {
    const void *caller = RETURN_ADDRESS();
    NllError error = {0};
    Parameters parameters;
    Chunk chunk = {*bytes, size};
    /* HDF5 does not fit an optional filter to strings. It stores them raw when the filter fails. */
    if (read_cd_values(words, count, &parameters, &error) &&
        (parameters.axis_count ||
         FAIL(&error, NLL_ERROR_ARGUMENT, "the dataset was created without this filter's help"))) {
        chunk = (flags & READING_FLAG ? decode_chunk : encode_chunk)(&parameters, chunk, caller,
                                                                     &error);
    }
    if (error.code) {
        if (!push_error(caller, &error)) {
            print_error(&error);
        }
        return 0;
    }
    free_for(caller, *bytes);
    *bytes = chunk.bytes;
    *capacity = chunk.size;
    return chunk.size;
}

NLL_PUBLIC int H5PLget_plugin_type(void) { return FILTER_PLUGIN; }

NLL_PUBLIC const void *H5PLget_plugin_info(void) {
    static const FilterClass class = {CLASS_VERSION, FILTER_ID, 1,         1,
                                      "nll",         NULL,      set_local, filter};
    return &class;
}
