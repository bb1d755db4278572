/* The parts of a recipe share these. See docs/spec/deflate-format.md, "The section". */
#ifndef NLL_ARCHIVE_RECIPE_H
#define NLL_ARCHIVE_RECIPE_H

#include "archive/deflate/streams.h"
#include "nll_recipe.h"

/* These bytes tend to be the ones that were coded here last. */
typedef struct {
    Buffer last;
    Flag is_other_size, is_other_byte[2], bytes[256];
    Number size;
} Repeated;

typedef struct {
    Flag is_part, is_other_size, has_more;
    Number size;
    Repeated between;
    uint64_t last_part;
    /* When following, these describe the present member, whose content from `first` on is in
     * `window`. */
    bool is_open;
    uint64_t size_left, first;
    uint32_t check;
    Buffer window;
} Members;

typedef struct {
    Repeated header, tail;
    Flag is_other_size, is_other_filter[2], filters[5][8], is_patched, checks[4];
    Flag origins[4][4][4], bytes[256], is_other_chunk;
    Number size, chunk;
    uint64_t last_chunk;
} Images;

struct NllRecipe {
    NllError *error;
    Buffer out, coded;
    /* When following, these are the restored file's length and check, and then the bytes that may
     * still be made and compressed. */
    uint64_t length;
    uint32_t check;
    uint64_t length_left, content_left;
    Members members;
    Images images;
    Streams streams;
};

static inline Coder *coder_of(NllRecipe *recipe) {
    return &recipe->streams.corrector.learned.coder;
}

/* Codes `given`, or reads at most `most` bytes. Either way they are then `repeated->last`. */
void code_repeated(Coder *coder, Repeated *repeated, Bytes given, uint64_t most);

/* scanlines.c lays out a hole's samples as what a PNG, a TIFF or HDF5 deflates. */
typedef struct {
    const NllHole *hole;
    const uint8_t *samples;
    bool is_png, is_interlaced, is_chunk, is_shuffled;
    uint64_t predictor, rows, columns; /* The sides include what fills out a tile. */
    uint64_t chunk[NLL_MAX_AXES];
    uint64_t pixel_bytes, row_bytes, size;
} Scanlines;

/* Reads the hole's coding. */
Scanlines plan_scanlines(const NllHole *hole, const uint8_t *samples, NllError *error);
/* Fills the zeros at `out`. When recording, `actual` is what the source has, and as long. */
void code_scanlines(NllRecipe *recipe, const Scanlines *lines, const uint8_t *actual, uint8_t *out);

/* hdf5_chunks.c. The plan is from the coding's numbers, and says whether they suit the hole. */
bool plan_chunk(Scanlines *lines, const uint64_t *numbers);
void lay_out_chunk(const Scanlines *lines, uint8_t *out);

#endif
