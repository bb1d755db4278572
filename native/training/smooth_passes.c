/* train_smooth.py calls this to run one pass of the smooth method's encoder, with any weights. */
#include "methods/smooth/encoding.h"

#include <string.h>

/* Gives the record's size, or 0 if memory ran out. `count` gets the number of examples, and
 * `terms` what the pass made of them. A `choice` below 0 is left to the encoder, which sets it. */
size_t training_pass(const uint32_t sizes[5], const uint16_t *codes, const uint8_t *missing,
                     const SmoothWeights *weights, int32_t *choice, Fits *fits, Example *examples,
                     size_t *count, int32_t terms[TERMS]) {
    const Box box = {sizes[0], sizes[1], sizes[2], 1, sizes[3], sizes[4], .missing = missing};
    Arena arena = {0};
    Encoding encoding;
    size_t size = 0;
    if (start_encoding(&encoding, &box, codes, weights, false, &arena)) {
        encoding.plan.choice = *choice = *choice < 0 ? encoding.plan.choice : *choice;
        encoding.search.fits = fits;
        encoding.search.examples = examples;
        run_pass(&encoding);
        size = encoding.size;
        *count = encoding.search.example_count;
        memcpy(terms, encoding.smooth->model.terms, sizeof encoding.smooth->model.terms);
    }
    arena_free(arena);
    return size;
}

const size_t weights_bytes = sizeof(SmoothWeights);
