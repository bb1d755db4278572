/* Reads a deflate stream as blocks and tokens. It takes the streams that zlib takes, and no other.
 *
 * After an error there is no further block, and the present one ends.
 */
#ifndef NLL_DEFLATE_PARSER_H
#define NLL_DEFLATE_PARSER_H

#include "syntax.h"

enum { QUICK_BITS = 10 };

typedef struct {
    /* An entry is 16 times the symbol, plus its bits, or 0 for a longer code. */
    uint16_t quick[1 << QUICK_BITS];
    uint16_t counts[MAX_CODE_BITS + 1];
    uint16_t sorted[FIXED_LITERAL_SYMBOLS]; /* The symbols are in the order of their codes. */
} Decoding;

typedef struct {
    const uint8_t *bytes;
    uint64_t size, bit; /* `bit` may pass the end, where zeros are read, until that is noticed. */
    NllError *error;
    uint64_t position; /* The last token ended here in the content. */
    Block block;
    uint32_t stored_left;
    Decoding literals, distances;
} Parser;

void start_parser(Parser *parser, Bytes stream);
/* Fills `parser->block`, once the block before has ended. Returns false after the last. */
bool next_block(Parser *parser);
/* A stored block's bytes come as literals. */
Token next_token(Parser *parser);
/* Takes the stream from `stream`, and returns the bits that fill out its last byte. */
uint32_t finish_parser(Parser *parser, Bytes *stream);

#endif
