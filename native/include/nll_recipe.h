/* Records and follows the recipe that gives a deflated source its very bytes back. The Python
 * package calls this; other programs need only `nll_restore`. docs/spec/deflate-format.md has the
 * terms.
 *
 * A recipe's first error stays, and each later call returns it. Its `error` must outlive it.
 */
#ifndef NLL_RECIPE_H
#define NLL_RECIPE_H

#include "nll.h"

typedef struct NllRecipe NllRecipe;

/* A hole is where compressed samples lay in the source. Its samples are passed as they would lie in
 * an uncompressed one. */
typedef struct {
    const char *coding; /* This is the layout's coding. It has no terminator. */
    uint64_t coding_size;
    uint64_t rows, columns, channels;
    uint64_t shape[NLL_MAX_AXES]; /* This is the same box, with every axis in the layout's order. */
    uint64_t length;              /* It takes this many bytes in the source. */
    uint32_t axis_count, sample_bytes, bits;
    bool big_endian;
} NllHole;

/* Both give NULL on error. A recipe that would have more than `most_bytes` is NLL_ERROR_LIMIT.
 * `section` must outlive the recipe, and `max_samples` is the reader's limit. */
NLL_PUBLIC NllRecipe *nll_recipe_to_record(uint64_t most_bytes, NllError *error);
NLL_PUBLIC NllRecipe *nll_recipe_to_follow(const void *section, size_t size, uint64_t max_samples,
                                           NllError *error);
NLL_PUBLIC void nll_recipe_free(NllRecipe *recipe);

/* Call this for each hole that has a coding, in order. `packed` is its bytes, and NULL when
 * following. */
NLL_PUBLIC NllResult nll_recipe_hole(NllRecipe *recipe, const NllHole *hole, const void *samples,
                                     const void *packed);

/* Records each member of a gzip file, in order. `packed` runs from the member's stream up to the
 * next member's, or to the file's end. `content_left` counts this member's content too. */
NLL_PUBLIC NllResult nll_recipe_record_member(NllRecipe *recipe, const void *packed,
                                              size_t packed_size, const void *content,
                                              size_t content_size, uint64_t content_left,
                                              bool is_last);
/* Ends the recording of a source of this length and CRC-32. The section is then to be taken. */
NLL_PUBLIC NllResult nll_recipe_finish(NllRecipe *recipe, uint64_t length, uint32_t check);

/* Makes what follows a gzip file's first header, from its content in runs of any size.
 * `content_left` counts this run too. */
NLL_PUBLIC NllResult nll_recipe_gzip(NllRecipe *recipe, const void *content, size_t size,
                                     uint64_t content_left);

/* Returns the bytes that were made since this was last called. They last until the next call. */
NLL_PUBLIC const void *nll_recipe_take(NllRecipe *recipe, size_t *size);

#endif
