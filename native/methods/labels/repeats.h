/* Leaves out the layers, rows and columns that equal earlier ones: docs/spec/labels.md, "Repeats".
 *
 * What remains of an upsampled or tiled field is the field itself, which any method can code.
 */
#ifndef NLL_REPEATS_H
#define NLL_REPEATS_H

#include "labels.h"

/* Each field has an entry for the layers, the rows and the columns. */
typedef struct {
    size_t length[3], distinct[3];
    /* Each slab's equal lies this far back, or it has 0. The list is NULL if none has one. */
    uint32_t *back[3];
} Repeats;

/* Returns whether enough repeats to be worth leaving out. Where nothing does, it reads few values.
 * Layers are left out `group` at a time, so that a slice's channels stay together. */
bool find_repeats(const Planes *whole, size_t group, Repeats *repeats, Arena *arena,
                  NllError *error);
/* Copies the values that remain. `distinct` has the shape `repeats->distinct`. */
void drop_repeats(const Repeats *repeats, const Planes *whole, const Planes *distinct);
void restore_repeats(const Repeats *repeats, const Planes *distinct, const Planes *whole);

/* The field ends itself, so the record of the distinct values can follow it. */
void write_repeats(const Repeats *repeats, Buffer *record);
/* Only the shape of `whole` is read. */
bool read_repeats(Bytes *bytes, const Planes *whole, Repeats *repeats, Arena *arena);

#endif
