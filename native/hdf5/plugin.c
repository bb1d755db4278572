/* HDF5 looks for these in a plugin. They are declared here so that building needs none of its
 * headers. */
#include "filter.h"

#include <stdio.h>

enum { FILTER_PLUGIN = 0, CLASS_VERSION = 1, OPTIONAL_FLAG = 1, READING_FLAG = 0x100 };

/* This is HDF5's H5Z_class2_t. */
typedef struct {
    int version, id;
    unsigned can_encode, can_decode;
    const char *name;
    int (*can_apply)(Handle properties, Handle type, Handle space);
    int (*set_local)(Handle properties, Handle type, Handle space);
    size_t (*filter)(unsigned flags, size_t count, const unsigned *words, size_t size,
                     size_t *capacity, void **bytes);
} FilterClass;

/* An error is printed too, since netCDF and h5repack hide HDF5's errors, and HDF5 2.0 drops a
 * filter's. */
static void report(const void *caller, const NllError *error) {
    (void)fprintf(stderr, "nll filter: %s\n", error->message);
    push_error(caller, error);
}

static int set_local(Handle properties, Handle type, Handle space) {
    (void)space;
    const void *caller = RETURN_ADDRESS();
    NllError error = {0};
    Hdf5 hdf5;
    if (find_hdf5(caller, &hdf5, &error) && fit_to_dataset(&hdf5, properties, type, &error)) {
        return 0;
    }
    report(caller, &error);
    return -1;
}

/* Returns the size of the new bytes, or 0 after an error, which leaves the old ones. */
static size_t filter(unsigned flags, size_t count, const unsigned *words, size_t size,
                     size_t *capacity, void **bytes) {
    const void *caller = RETURN_ADDRESS();
    NllError error = {0};
    Parameters parameters;
    Chunk chunk = {*bytes, size};
    if (read_cd_values(words, count, &parameters, &error)) {
        if (parameters.axis_count) {
            chunk = flags & READING_FLAG ? decode_chunk(&parameters, chunk, caller, &error)
                                         : encode_chunk(&parameters, chunk, caller, &error);
        } else if (!(flags & READING_FLAG) && flags & OPTIONAL_FLAG) {
            /* HDF5 fits no filter to strings of any length, and stores them raw if it declines. */
            return 0;
        } else {
            set_error(&error, NLL_ERROR_ARGUMENT,
                      "the filter was not loaded when this dataset was created");
        }
    }
    if (error.code) {
        report(caller, &error);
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
