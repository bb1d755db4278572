#include "encoding.h"

#include "filling.h"

#include <string.h>

/* The coefficients are kept at this coarseness, at which a step is half a correction. */
enum { KEPT_COARSENESS = 64, PRICED_SIZES = 128 };

/* Returns the Q8 bits for a coefficient of `size` quarter steps: nothing well below a step, and
 * then a bit for each doubling, and a little for saying where it is. */
static int32_t price_of(int32_t size) {
    const int32_t cube = size * size * size;
    return (fine_log2(1000 + cube) - fine_log2(1000)) / 3 + 400 * cube / (4000 + cube);
}

/* Returns the Q8 bits for all the coefficients, as if each were coded alone. */
static uint64_t guess_bits(const int32_t *coefficients, size_t count) {
    int32_t prices[PRICED_SIZES];
    for (int32_t size = 0; size < PRICED_SIZES; size++)
        prices[size] = price_of(size);
    uint64_t bits = 0;
    for (size_t i = 0; i < count; i++) {
        const int32_t size = abs(coefficients[i] / 16);
        bits +=
            (uint64_t)(size < PRICED_SIZES ? prices[size]
                                           : prices[PRICED_SIZES - 1] + log2_of(size) - 7 * 256);
    }
    return bits;
}

/* Leaves the coefficients transformed across layers, if that looks the better way. */
static uint64_t choose_depth(Encoding *encoding, int32_t *coefficients) {
    const Box *box = encoding->box;
    const size_t count = codes_in(box), depth = box->channels > 1 ? box->channels : box->layers;
    const uint64_t separate = guess_bits(coefficients, count);
    encoding->plan.depth = 1;
    if (depth == 1)
        return separate;
    int32_t *trial = encoding->smooth->base;
    memcpy(trial, coefficients, count * sizeof *trial);
    transform_across(&encoding->smooth->pyramid, trial, (int32_t)even_share(depth, MOST_DEPTH),
                     false);
    const uint64_t together = guess_bits(trial, count);
    /* Layers that stay separate still predict each other, which the guess does not see. */
    if (together > separate - separate / 32)
        return separate;
    memcpy(coefficients, trial, count * sizeof *trial);
    encoding->plan.depth = (int32_t)even_share(depth, MOST_DEPTH);
    return together;
}

bool start_encoding(Encoding *encoding, const Box *box, const uint16_t *codes,
                    const SmoothWeights *weights, bool uses_avx2, Arena *arena) {
    const size_t count = codes_in(box);
    *encoding = (Encoding){box, codes, make_smooth(box, weights, uses_avx2, arena),
                           .room = 4 * count + 1024};
    int32_t *values = arena_reserve(arena, count, sizeof *values);
    encoding->bytes = arena_reserve(arena, encoding->room, 1);
    encoding->codes = arena_reserve(arena, count, sizeof *codes);
    if (arena->failed)
        return false;
    const int64_t gain = ((int64_t)2 * STEP << 32) / (2 * box->slack + 1);
    for (size_t i = 0; i < count; i++)
        values[i] = (int32_t)(((codes[i] - (int32_t)box->top / 2) * gain + INT32_MAX) >> 32);
    if (box->missing)
        fill_missing(&encoding->smooth->pyramid, box->missing, values, arena);
    split_planes(&encoding->smooth->pyramid, values, encoding->smooth->base);
    const uint64_t bits = choose_depth(encoding, values);
    encoding->guess = bits >> 11;
    /* The fewer coefficients matter, the less of the error is theirs, and the wider their step. */
    const int32_t rate = fine_log2((int32_t)(bits * 16 / max_of(count, 1)) + 1) - 12 * 256;
    encoding->plan.choice = greater(7, lesser(9 - rate * 3 / 256, 32));
    encoding->search.coefficients = values;
    make_search(&encoding->search, &encoding->smooth->model, arena);
    return !arena->failed;
}

void run_pass(Encoding *encoding) {
    Coder *coder = &encoding->smooth->model.coder;
    Search *search = &encoding->search;
    search->gain = (KEPT_COARSENESS << 16) / coarseness_of(encoding->plan.choice);
    search->coded = search->example_count = 0;
    *coder = writer_of(encoding->bytes, encoding->room);
    code_record(encoding->smooth, encoding->plan, search, encoding->originals, encoding->codes);
    encoding->size = finish_writing(coder);
    encoding->work += 20 * (uint64_t)codes_in(encoding->box) +
                      (search->fits ? 130 : 90) * (uint64_t)search->coded;
}
