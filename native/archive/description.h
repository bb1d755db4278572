/* docs/spec/archive-format.md, "The description". */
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
    Bytes coding;
} Layout;

typedef struct {
    uint64_t gap, page, padding;
    uint64_t length; /* Only with a coding. */
    NllRegion box;
} Hole;

typedef struct {
    NllSource source;
    uint64_t skeleton_bytes;
    uint32_t check;
    Bytes gzip_header;
    bool is_coded, has_recipe;
    Bytes recipe;
    Layout *layouts;
    size_t hole_count;
    Bytes rest; /* The holes, and what follows them. */
} Description;

/* The bytes of the piece in a chunk. */
Bytes read_piece(NllFile *file, size_t chunk, Arena *arena, NllError *error);
Description read_description(NllFile *file, Arena *arena, NllError *error);
Hole take_hole(const NllFile *file, Description *description);
bool finish_description(Description *description);
/* The samples in one of a hole's rows. */
uint64_t row_samples(const NllPage *page, const Layout *layout, const Hole *hole);
/* The length of a source that has no coding, before any gzip. It takes no hole. */
uint64_t measure_source(const NllFile *file, Description description, NllError *error);

#endif
