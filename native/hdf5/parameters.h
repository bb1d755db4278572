/* HDF5 calls the filter's parameters `cd_values`. docs/spec/hdf5-filter.md specifies them. */
#ifndef NLL_HDF5_PARAMETERS_H
#define NLL_HDF5_PARAMETERS_H

#include "format/bytes.h"

enum { FILTER_ID = 45311, MAX_CHUNK_AXES = 4 };
/* This counts the fixed words, the shape, the range, the fill value with those that are kept, and
 * the last word. */
enum { MAX_WORDS = 5 + MAX_CHUNK_AXES + 4 + 2 * (1 + NLL_MAX_KEPT) + 1 };

typedef struct {
    double tau, pointwise;
    double lowest_valid, highest_valid; /* They apply if `has_range`. */
    uint64_t shape[MAX_CHUNK_AXES];
    uint64_t fill, kept[NLL_MAX_KEPT]; /* They are the bits of samples of `type`. */
    uint32_t effort, kept_count;
    uint32_t axis_count; /* It is 0 in a request, until that is fitted to a dataset. */
    NllType type;
    bool big_endian, has_fill, has_range;
    bool other_sign; /* The range is of signed integers read as unsigned, or the reverse. */
    bool any_length; /* Another filter comes first, so a chunk is bytes of no fixed length. */
} Parameters;

bool read_cd_values(const unsigned *words, size_t count, Parameters *parameters, NllError *error);
/* Returns the number of words. */
size_t write_cd_values(const Parameters *parameters, unsigned words[MAX_WORDS]);

#endif
