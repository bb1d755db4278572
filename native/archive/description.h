/* Reads an archive's description of its source. See docs/spec/archive-format.md, "The
 * description". */
#ifndef NLL_DESCRIPTION_H
#define NLL_DESCRIPTION_H

#include "format/file.h"

typedef struct {
    bool big_endian, has_range;
    uint32_t bits;
    uint32_t order[NLL_MAX_AXES]; /* These are the page's axes, from the slowest. */
    bool backwards[NLL_MAX_AXES]; /* They follow `order`. */
    uint32_t row_axes;
    uint64_t lowest, highest; /* They are ranks. */
    uint64_t samples_left;    /* Further holes may have this many. */
    Bytes coding;
} Layout;

typedef struct {
    uint64_t gap, page, padding;
    uint64_t length; /* Only a hole with a coding has it. */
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
    Bytes rest; /* These are the holes, and what follows them. */
} Description;

/* Returns the bytes of the piece in a chunk. */
Bytes read_piece(NllFile *file, size_t chunk, Arena *arena, NllError *error);
Description read_description(NllFile *file, Arena *arena, NllError *error);
Hole take_hole(const NllFile *file, Description *description);
bool finish_description(Description *description);
/* Returns the number of samples in one of a hole's rows. */
uint64_t row_samples(const NllPage *page, const Layout *layout, const Hole *hole);
/* Returns the length of a source that has no coding, before any gzip. It takes no hole. */
uint64_t measure_source(const NllFile *file, Description description, NllError *error);

#endif
