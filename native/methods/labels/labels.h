/* The labels method codes masks, labels, flat areas, copies and side data without loss.
 * docs/spec/labels.md specifies it. */
#ifndef NLL_LABELS_H
#define NLL_LABELS_H

#include "methods/methods.h"

/* Planes hold unsigned values of 1, 2, 4 or 8 bytes, layer by layer and then row by row. A list is
 * one row. There are at most 2^28 values, and there may be none. */
typedef struct {
    void *values;
    size_t width;
    size_t layers, rows, columns;
} Planes;

static inline size_t count_in(const Planes *planes) {
    return planes->layers * planes->rows * planes->columns;
}

/* Appends the record of the values, unless it would take `limit` bytes or more. It is never over
 * 2 bytes longer than they are, so with SIZE_MAX only an error gives false. A low limit ends the
 * work early. Without `thorough`, values that look like noise are packed with no further search. */
bool pack_labels(const Planes *planes, size_t limit, bool thorough, Buffer *record);

/* Returns a hopeful size of that record, from a small sample. `thorough` adds a pass of about a
 * nanosecond a value, which looks for distant copies. `best_size` is the size of the best other
 * record. */
size_t estimate_labels(const Planes *planes, size_t best_size, bool thorough);

/* Fills `planes->values` from the whole of `record`. */
bool unpack_labels(Bytes record, const Planes *planes);

/* This is the same coder as a row of the table of methods. It never moves a code. */
extern const Method labels_method;

#endif
