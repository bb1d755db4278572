/* This is a binary arithmetic coder with adaptive probabilities. See docs/spec/labels.md,
 * "Decisions".
 *
 * One function serves both directions: it is given the value when encoding, and always returns
 * it. */
#ifndef NLL_LABELS_DECISIONS_H
#define NLL_LABELS_DECISIONS_H

#include "values.h"

/* The top 24 bits are the probability of a 1 with its highest bit flipped, so that zeroed memory
 * means one half. The low 8 bits count the uses. */
typedef uint32_t Context;

typedef struct {
    uint32_t low, high, window;
    const uint8_t *input;
    uint8_t *output;
    size_t size; /* This is the size of the input, or of the room for output. */
    size_t done; /* So many bytes have left the interval. It may pass `size`. */
} Decisions;

enum { HALF = 1 << 23, MOST_USES = 255, YOUNG_USES = 6, INHERITED_USES = 2, NUMBER_TREE_BITS = 8 };

/* A number of up to 64 bits has these contexts. */
typedef struct {
    Context length[128];
    Context low_families[64][2];
    /* Each length has a tree of the high bits, and each place value the contexts of a low bit.
     * Those see the byte before it, since the digits of a fraction such as 1/15 recur. */
    struct {
        Context high[1 << NUMBER_TREE_BITS], low[256];
    } of[];
} NumberContexts;

static inline uint32_t input_byte(const Decisions *coder, size_t place) {
    return place < coder->size ? coder->input[place] : 0;
}

INLINED void learn(Context *context, bool bit) {
    const uint32_t uses = *context & 255, one = *context >> 8 ^ HALF;
    const uint32_t step = (bit ? 2 * HALF - 1 - one : one) / (uses + 2);
    *context = ((bit ? one + step : one - step) ^ HALF) << 8 | (uses + (uses < MOST_USES));
}

INLINED bool decide(Decisions *coder, bool decoding, Context *context, bool bit) {
    const uint32_t one = (*context >> 16 ^ HALF >> 8) | 1;
    const uint32_t middle =
        coder->low + (uint32_t)((uint64_t)(coder->high - coder->low) * one >> 16);
    bit = decoding ? coder->window <= middle : bit;
    coder->high = bit ? middle : coder->high;
    coder->low = bit ? coder->low : middle + 1;
    learn(context, bit);
    while (!((coder->low ^ coder->high) >> 24)) {
        if (decoding) {
            coder->window = coder->window << 8 | input_byte(coder, coder->done + 4);
        } else if (coder->done < coder->size) {
            coder->output[coder->done] = (uint8_t)(coder->low >> 24);
        }
        coder->done++;
        coder->low <<= 8;
        coder->high = coder->high << 8 | 255;
    }
    return bit;
}

/* A context that is one of many starts from what the young ones of its family have seen. */
INLINED bool decide_in_family(Decisions *coder, bool decoding, Context *context, Context *family,
                              bool bit) {
    const uint32_t uses = *context & 255;
    if (!uses) {
        *context = (*family & ~255U) | (uint32_t)min_of(*family & 255, INHERITED_USES);
    }
    bit = decide(coder, decoding, context, bit);
    if (uses < YOUNG_USES) {
        learn(family, bit);
    }
    return bit;
}

/* `tree` has 2^bits contexts. */
INLINED uint64_t code_by_tree(Decisions *coder, bool decoding, Context *tree, uint32_t bits,
                              uint64_t value) {
    uint32_t node = 1;
    for (uint32_t place = bits; place--;) {
        node = 2 * node + decide(coder, decoding, &tree[node], value >> place & 1);
    }
    return node - (1U << bits);
}

/* Codes a number below 2^depth, as its length in bits and then the bits after its first. */
INLINED uint64_t code_number(Decisions *coder, bool decoding, NumberContexts *contexts,
                             uint32_t depth, uint64_t value) {
    const uint32_t length = (uint32_t)min_of(
        code_by_tree(coder, decoding, contexts->length, bits_in(depth), bits_in(value)), depth);
    if (length < 2) {
        return length;
    }
    const uint32_t high_bits = (uint32_t)min_of(length - 1, NUMBER_TREE_BITS);
    uint32_t place = length - 1 - high_bits;
    uint64_t number =
        UINT64_C(1) << high_bits |
        code_by_tree(coder, decoding, contexts->of[length].high, high_bits, value >> place);
    while (place--) {
        Context *context = &contexts->of[place].low[number & 255];
        Context *family = &contexts->low_families[place][number & 1];
        number =
            2 * number + decide_in_family(coder, decoding, context, family, value >> place & 1);
    }
    return number;
}

#endif
