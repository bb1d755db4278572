#include "deflate.h"

#include "emitter.h"
#include "huffman.h"
#include "matcher.h"
#include "parser.h"

#include <string.h>

static void expand_block(Parser *parser, uint8_t *out, size_t size) {
    for (Token token = next_token(parser); token.length; token = next_token(parser)) {
        if (parser->position > size) {
            set_error(parser->error, NLL_ERROR_DAMAGED, "a stream of DEFLATE is too long");
            return;
        }
        uint8_t *to = out + (parser->position - token.length);
        if (token.length == 1) {
            *to = token.literal;
        } else if (token.distance >= token.length) {
            memcpy(to, to - token.distance, token.length);
        } else {
            for (const uint8_t *end = to + token.length; to < end; to++) {
                *to = *(to - token.distance);
            }
        }
    }
}

bool take_deflated(Bytes *packed, uint8_t *out, size_t size) {
    Parser parser;
    start_parser(&parser, *packed);
    while (next_block(&parser)) {
        expand_block(&parser, out, size);
    }
    finish_parser(&parser, packed);
    return parser.position == size ? has_no_error(packed)
                                   : DAMAGED(packed->error, "a stream of DEFLATE is too short");
}

uint64_t measure_deflated(Bytes *packed) {
    Parser parser;
    start_parser(&parser, *packed);
    while (next_block(&parser)) {
        while (next_token(&parser).length) {
        }
    }
    finish_parser(&parser, packed);
    return parser.position;
}

void put_deflated(Buffer *buffer, const uint8_t *content, size_t size, uint32_t level) {
    enum { BLOCK_TOKENS = (1 << 14) - 1 };
    Arena arena = {0};
    Matcher *matcher = allocate(&arena, 1, sizeof *matcher, buffer->error);
    Token *tokens = allocate_uncleared(&arena, BLOCK_TOKENS, sizeof *tokens, buffer->error);
    Emitter emitter = {.out = buffer};
    if (tokens) {
        const Tuning tuning = {.profile = level, .hash_bits = 15, .window_bits = 15};
        start_matcher(matcher, tuning, content, size);
    }
    for (Block block = {0}; tokens && !block.is_last;) {
        const size_t start = (size_t)matcher->position;
        Tally tally = {0};
        while (tally.tokens < BLOCK_TOKENS && matcher->position < size) {
            const Token token = tokens[tally.tokens] = predict_token(matcher);
            accept_token(matcher, token);
            count_token(&tally, token);
        }
        predict_block(&tally, &block);
        block.is_last = matcher->position == size;
        emit_block_start(&emitter, &block, size ? content + start : content, tally.bytes);
        emit_tokens(&emitter, tokens, tally.tokens);
        emit_block_end(&emitter);
    }
    emit_padding(&emitter, 0);
    arena_free(arena);
}

uint32_t adler_of(const uint8_t *bytes, size_t size) {
    /* The sums of a run of this length cannot overflow. */
    enum { MODULUS = 65521, RUN = 5552 };
    uint32_t low = 1, high = 0;
    for (size_t i = 0; i < size; low %= MODULUS, high %= MODULUS) {
        for (const size_t end = i + (size_t)min_of(size - i, RUN); i < end; i++) {
            high += low += bytes[i];
        }
    }
    return high << 16 | low;
}
