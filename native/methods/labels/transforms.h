/* A labels record takes these reversible steps before its stream, or in place of one. */
#ifndef NLL_LABELS_TRANSFORMS_H
#define NLL_LABELS_TRANSFORMS_H

#include "values.h"

/* A filter has a bit for each of the distances that `lags_of` gives. */
enum { FILTERS = 8, MOST_COLOURS = 4096, COLOUR_SLOT_BITS = 14 };

static inline void lags_of(const Planes *planes, ptrdiff_t lags[3]) {
    lags[0] = 1;
    lags[1] = (ptrdiff_t)planes->columns;
    lags[2] = (ptrdiff_t)(planes->rows * planes->columns);
}

/* Finds the least value and the greatest. */
void find_range(const Planes *planes, uint64_t range[2]);
/* Copies values from one width to another, and adds `offset`. */
void convert(const Planes *from, const Planes *to, uint64_t offset);
/* Describes the same values as one layer, whose rows hold each column's layers side by side. */
static inline Planes interleaved(Planes planes) {
    return (Planes){planes.values, planes.width, 1, planes.rows, planes.columns * planes.layers};
}
/* Copies into that order, and adds `offset`. */
void interleave(const Planes *layered, const Planes *flat, uint64_t offset);
void deinterleave(const Planes *flat, const Planes *layered);
/* These work in place, on values below 2^depth. */
void apply_filter(const Planes *planes, uint32_t filter, uint32_t depth);
void undo_filter(const Planes *planes, uint32_t filter, uint32_t depth);
/* Writes each value less `least`, in `depth` bits, lowest bit first. */
void pack_bits(const Planes *planes, uint64_t least, uint32_t depth, uint8_t *out);
void unpack_bits(Bytes bytes, uint64_t least, uint32_t depth, const Planes *planes);

typedef struct {
    uint64_t colours[MOST_COLOURS];
    uint16_t slots[1 << COLOUR_SLOT_BITS]; /* A colour's hash leads to its index plus 1. */
    size_t count;
} Palette;

/* palette.c. Lists the values in use in rising order, if there are at most `most`. */
bool find_palette(const Planes *planes, size_t most, Palette *palette);
void to_indices(Palette *palette, const Planes *planes, const Planes *indices);
/* Returns false if an index is outside the palette. */
bool from_indices(const Palette *palette, const Planes *indices, const Planes *planes);

#endif
