#include "streams.h"

void start_streams(Streams *streams, Coder coder, Buffer *out, uint64_t most_bytes) {
    streams->corrector.learned.coder = coder;
    streams->corrector.learned.tuning = first_tuning;
    streams->most_bytes = most_bytes;
    streams->emitter.out = out;
    streams->tokens.error = coder.error;
}

void free_streams(Streams *streams) { free_buffer(&streams->tokens); }

void start_rebuilding(Streams *streams, uint64_t size) {
    code_stream_start(&streams->corrector, first_tuning, NULL, size);
    streams->is_finished = false;
}

/* The block's first tokens have waited for this, since its codes are predicted from them. */
static void rebuild_header(Streams *streams) {
    Corrector *corrector = &streams->corrector;
    const Tally *tally = &corrector->tally;
    code_header(corrector, &streams->block);
    const uint32_t stored = streams->block.type == STORED_BLOCK ? tally->bytes : 0;
    if (stored > MAX_STORED) {
        set_error(streams->tokens.error, NLL_ERROR_DAMAGED, "a stored block is too long");
    }
    if (!streams->tokens.error->code) {
        const Matcher *matcher = &corrector->matcher;
        emit_block_start(&streams->emitter, &streams->block,
                         stored ? content_at(matcher, matcher->position - stored) : NULL, stored);
        emit_tokens(&streams->emitter, (const void *)streams->tokens.bytes, tally->tokens);
    }
    streams->tokens.size = 0;
}

static void rebuild_end(Streams *streams) {
    Corrector *corrector = &streams->corrector;
    emit_block_end(&streams->emitter);
    end_block(corrector, &streams->block);
    streams->is_finished = streams->block.is_last;
    if (streams->is_finished) {
        emit_padding(&streams->emitter, code_padding(corrector, 0));
    }
    if (streams->emitter.out->size > streams->most_bytes ||
        (streams->is_finished && corrector->matcher.position < corrector->matcher.size)) {
        set_error(streams->tokens.error, NLL_ERROR_DAMAGED, "a stream has the wrong length");
    }
}

uint64_t rebuild_from(Streams *streams, const uint8_t *content, uint64_t first, uint64_t end) {
    Corrector *corrector = &streams->corrector;
    Matcher *matcher = &corrector->matcher;
    matcher->bytes = content;
    matcher->first = first;
    while (!streams->is_finished && !streams->tokens.error->code &&
           (end == matcher->size || matcher->position + LOOKAHEAD <= end)) {
        const Token token = code_token(corrector, (Token){0}, 0);
        if (token.length && corrector->block_tokens <= MAX_TALLIED) {
            put_bytes(&streams->tokens, &token, sizeof token);
        } else if (token.length) {
            emit_tokens(&streams->emitter, &token, 1);
        }
        if (is_header_due(corrector, token)) {
            rebuild_header(streams);
        }
        if (!token.length) {
            rebuild_end(streams);
        }
    }
    return matcher->position - min_of(matcher->position, MAX_STORED);
}
