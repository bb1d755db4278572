/* A list holds a part's side data. It is the type `list` of docs/spec/format-3.md. */
#ifndef NLL_LISTS_H
#define NLL_LISTS_H

#include "format/boxes.h"
#include "methods/labels/labels.h"

/* The reader knows the width of a list's values from elsewhere. */
typedef struct {
    uint8_t *values;
    size_t count;
} List;

void write_list(List list, size_t width, const Job *job, Buffer *out);
/* The list is empty on error. */
List read_list(Bytes *bytes, size_t most, size_t width, const Job *job);

/* These store a list that never falls as its first value and the gaps. */
void write_rising(List list, size_t width, const Job *job, Buffer *out);
List read_rising(Bytes *bytes, size_t most, size_t width, const Job *job);

/* Describes an array that has a value for each place of a box. */
static inline Planes planes_in(const Box *box, const void *values, size_t width) {
    return (Planes){(void *)values, width, box->layers, box->rows, box->columns};
}

#endif
