/* Writes blocks and tokens as the bits of a deflate stream. */
#ifndef NLL_DEFLATE_EMITTER_H
#define NLL_DEFLATE_EMITTER_H

#include "format/buffer.h"
#include "syntax.h"

/* An emitter starts as `{.out = buffer}`. */
typedef struct {
    Buffer *out;
    uint64_t held;
    uint32_t held_bits;
    bool is_stored;
    /* Those of the distances start at FIXED_LITERAL_SYMBOLS. */
    uint8_t lengths[FIXED_LITERAL_SYMBOLS + FIXED_DISTANCE_SYMBOLS];
    uint16_t codes[FIXED_LITERAL_SYMBOLS + FIXED_DISTANCE_SYMBOLS];
} Emitter;

/* Only a stored block uses `content`, and the two calls that follow then write nothing. */
void emit_block_start(Emitter *emitter, const Block *block, const uint8_t *content, uint32_t size);
void emit_tokens(Emitter *emitter, const Token *tokens, size_t count);
void emit_block_end(Emitter *emitter);
/* Fills out the byte with the lowest bits of `padding`, and writes all that is held. */
void emit_padding(Emitter *emitter, uint32_t padding);

#endif
