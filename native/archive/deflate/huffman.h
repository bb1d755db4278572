/* Predicts a block's type and codes from its tokens. docs/spec/deflate-format.md, "Predicting
 * codes". */
#ifndef NLL_DEFLATE_HUFFMAN_H
#define NLL_DEFLATE_HUFFMAN_H

#include "syntax.h"

/* A tally starts as zeros. */
typedef struct {
    uint32_t tokens, bytes;
    uint32_t literals[LITERAL_SYMBOLS], distances[DISTANCE_SYMBOLS];
} Tally;

static inline void count_token(Tally *tally, Token token) {
    tally->tokens++;
    tally->bytes += token.length;
    if (token.length == 1) {
        tally->literals[token.literal]++;
    } else {
        tally->literals[length_symbol(token)]++;
        tally->distances[distance_symbol(token)]++;
    }
}

/* Sets all of the block but `is_last`. Its codes are set whatever its type is. */
void predict_block(const Tally *tally, Block *block);
/* Predicts the run that starts at `codes->lengths[at]`. */
Run predict_run(const Codes *codes, uint32_t at);
/* Predicts the lengths from `codes->runs`. */
void predict_run_lengths(const Codes *codes, uint8_t *run_lengths);
uint16_t predict_run_length_count(const uint8_t *run_lengths);

#endif
