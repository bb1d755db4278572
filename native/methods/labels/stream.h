/* The arithmetic-coded stream of a labels record: docs/spec/labels.md, "The stream". */
#ifndef NLL_LABELS_STREAM_H
#define NLL_LABELS_STREAM_H

#include "values.h"

enum { RECENT_DISTANCES = 4, TREE_DEPTH = 12 /* Deeper values are coded as numbers. */ };

typedef struct {
    Planes planes; /* From `stream_planes`. */
    uint32_t depth;
    bool has_neighbours;
} Stream;

/* Zeros for values of `depth` bits, with the margins that the stream reads around them. */
Planes stream_planes(const Planes *shape, uint32_t depth, Arena *arena, NllError *error);

/* The stream's length, or 0 if it does not fit in `room`. With `doubtful`, it also gives up if
 * the first few thousand values save nothing. */
size_t encode_stream(const Stream *stream, bool doubtful, uint8_t *out, size_t room, Arena *arena,
                     NllError *error);
bool decode_stream(Bytes bytes, const Stream *stream, Arena *arena);

/* copies.c: the encoder's search for earlier strings. */
typedef struct {
    ptrdiff_t distance, length;
} Copy;

typedef struct {
    const Stream *stream;
    uint32_t *by_short, *by_long; /* For each hash, the last place that had it, plus 1. */
    uint32_t
        *earlier; /* For each place that `by_short` has held, the distance to the one before. */
    uint32_t hash_bits, failures;
    ptrdiff_t short_length, lead;
    bool is_speckled; /* A mask in which over a third of the values differ from their leads. */
    uint16_t *prices; /* Up to TREE_DEPTH, the cost of each value as a literal. */
    /* A copy that did not pay is not measured again from each of its later values. */
    struct {
        ptrdiff_t distance, end;
    } refused[RECENT_DISTANCES];
} CopyFinder;

CopyFinder copy_finder(const Stream *stream, Arena *arena, NllError *error);
/* A copy that starts at `place` and saves bits, or one of length 0. */
Copy find_copy(CopyFinder *finder, ptrdiff_t place, const ptrdiff_t *recent);

#endif
