/* The stream is the arithmetic-coded part of a labels record. See docs/spec/labels.md, "The
 * stream". */
#ifndef NLL_LABELS_STREAM_H
#define NLL_LABELS_STREAM_H

#include "values.h"

enum { RECENT_DISTANCES = 4, TREE_DEPTH = 12 /* Deeper values are coded as numbers. */ };

typedef struct {
    Planes planes; /* They come from `stream_planes`. */
    uint32_t depth;
    bool has_neighbours;
} Stream;

/* Allocates zeros for values of `depth` bits, with the margins that the stream reads around
 * them. */
Planes stream_planes(const Planes *shape, uint32_t depth, Arena *arena, NllError *error);

/* Returns the stream's length, or 0 if it does not fit in `room`. With `may_give_up`, it also gives
 * up if the first few thousand values save nothing. */
size_t encode_stream(const Stream *stream, bool may_give_up, uint8_t *out, size_t room,
                     Arena *arena, NllError *error);
bool decode_stream(Bytes bytes, const Stream *stream, Arena *arena);

/* copies.c searches for earlier strings, for the encoder. */
typedef struct {
    ptrdiff_t distance, length;
} Copy;

typedef struct {
    const Stream *stream;
    uint32_t *by_short, *by_long; /* Each hash has the last place that had it, plus 1. */
    /* Each place that `by_short` has held has the distance to the one before. */
    uint32_t *earlier;
    uint32_t hash_bits, failures;
    ptrdiff_t short_length, lead;
    /* It is a mask in which over a third of the values differ from their leads. */
    bool is_speckled;
    uint16_t *prices; /* Up to TREE_DEPTH, each value costs this as a literal. */
    /* A copy that did not pay is not measured again from each of its later values. */
    struct {
        ptrdiff_t distance, end;
    } refused[RECENT_DISTANCES];
} CopyFinder;

CopyFinder copy_finder(const Stream *stream, Arena *arena, NllError *error);
/* Returns a copy that starts at `place` and saves bits, or one of length 0. */
Copy find_copy(CopyFinder *finder, ptrdiff_t place, const ptrdiff_t *recent);

#endif
