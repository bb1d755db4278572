/* docs/archive-format.md, up to "Holes". */
#ifndef NLL_DESCRIPTION_H
#define NLL_DESCRIPTION_H

#include "format/file.h"

typedef struct {
    bool big_endian, has_range;
    uint32_t bits;
    uint32_t order[NLL_MAX_AXES]; /* The page's axes, from the slowest. */
    bool backwards[NLL_MAX_AXES]; /* By place in `order`. */
    uint32_t row_axes;
    uint64_t lowest, highest; /* As ranks. */
    uint64_t samples_left;    /* That further holes may have. */
} Layout;

typedef struct {
    uint64_t gap, page, padding;
    NllRegion box;
} Hole;

typedef struct {
    NllSource source;
    uint64_t skeleton_bytes;
    uint32_t check;
    Layout *layouts;
    size_t hole_count;
    Bytes rest; /* The holes, and what follows them. */
} Description;

/* The bytes of the piece in a chunk. */
Bytes read_piece(NllFile *file, size_t chunk, Arena *arena, NllError *error);
Description read_description(NllFile *file, Arena *arena, NllError *error);
Hole take_hole(const NllFile *file, Description *description);
bool finish_description(Description *description);

#endif
