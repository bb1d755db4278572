/* Finds the libhdf5 that called the filter.
 *
 * A process may hold several, as the wheels of h5py and netCDF4 each bring one, and a handle means
 * something only to the library that made it. So the filter is linked to none. It looks for the one
 * that holds the address which it will return to. The types are those of HDF5 1.10 and later. */
#ifndef NLL_HDF5_CALLER_H
#define NLL_HDF5_CALLER_H

#include "nll.h"

#if defined(_MSC_VER)
#include <intrin.h>
#define RETURN_ADDRESS() _ReturnAddress()
#else
#define RETURN_ADDRESS() __builtin_return_address(0)
#endif

typedef int64_t Handle;

/* Fitting the filter to a dataset takes these functions. Each has HDF5's name. */
typedef struct {
    int (*H5Pget_nfilters)(Handle properties);
    int (*H5Pget_filter2)(Handle properties, unsigned index, unsigned *flags, size_t *count,
                          unsigned *words, size_t name_size, char *name, unsigned *abilities);
    int (*H5Pmodify_filter)(Handle properties, int filter, unsigned flags, size_t count,
                            const unsigned *words);
    int (*H5Pget_chunk)(Handle properties, int most_axes, uint64_t *shape);
    int (*H5Pfill_value_defined)(Handle properties, int *status);
    int (*H5Pget_fill_value)(Handle properties, Handle type, void *value);
    int (*H5Tget_class)(Handle type);
    int (*H5Tget_order)(Handle type);
    int (*H5Tget_sign)(Handle type);
    size_t (*H5Tget_size)(Handle type);
    size_t (*H5Tget_precision)(Handle type);
    size_t (*H5Tget_ebias)(Handle type);
    int (*H5Tget_fields)(Handle type, size_t *sign_at, size_t *exponent_at, size_t *exponent_bits,
                         size_t *fraction_at, size_t *fraction_bits);
} Hdf5;

bool find_hdf5(const void *caller, Hdf5 *hdf5, NllError *error);

/* Adds the error to the caller's stack of errors, if that can be reached. */
void push_error(const void *caller, const NllError *error);

/* Memory that passes between the filter and its caller must come from these. */
void *allocate_for(const void *caller, size_t size);
void free_for(const void *caller, void *memory);

#endif
