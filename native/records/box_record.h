/* Reads and writes the record of a box of codes. See docs/spec/format-3.md, "The codes".
 *
 * Two steps may come before a method, and serve them all: leaving out layers that are constant or
 * copies, and renumbering codes of which many are unused. */
#ifndef NLL_BOX_RECORD_H
#define NLL_BOX_RECORD_H

#include "lists.h"

/* A record that starts with no method's number starts with one of these. */
enum { CONSTANT_BOX = METHOD_COUNT, SOME_LAYERS, STRIDED_CODES, LISTED_CODES, LISTED_BY_LAYER };
enum { MOST_LISTED_LAYERS = 4 };

/* A layer's role is 0 if it is coded, twice the distance to an earlier layer of which it is a copy,
 * or twice its constant code plus 1. */
typedef uint32_t LayerRole;

/* Returns a box with the top and slack of `whole`, and with no missing codes. */
Box smaller_box(const Box *whole, size_t layers, size_t rows, size_t columns);
/* Returns the box of the layers that are coded. It has no layers if there are none, or on an
 * error. */
Box coded_layers(const Box *whole, const LayerRole *roles, const Job *job);
/* Moves the coded layers from the start of `codes` to their places, and fills in the others. */
void restore_layers(const Box *whole, const LayerRole *roles, uint16_t *codes);

/* A renumbering says how the codes that a method sees stand for the box's own. */
typedef struct {
    uint32_t stride;   /* It applies if there is no list. */
    size_t list_count; /* There are none, one, or one for each layer. */
    List lists[MOST_LISTED_LAYERS];
} Renumbering;

Box renumbered_box(const Box *box, const Renumbering *renumbering);
void restore_numbers(const Box *box, const Renumbering *renumbering, uint16_t *codes);
void write_renumbering(const Renumbering *renumbering, const Job *job, Buffer *out);

/* Every code that it writes is at most `box->top`, which may be 0. */
bool read_box(Bytes record, const Box *box, const Job *job, uint16_t *codes);

#endif
