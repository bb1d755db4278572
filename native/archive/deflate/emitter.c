#include "emitter.h"

#include <string.h>

/* Writes the lowest bits of `value`, at most 16. */
static inline void emit_bits(Emitter *emitter, uint32_t value, uint32_t count) {
    emitter->held |= (uint64_t)(value & ((1U << count) - 1)) << emitter->held_bits;
    emitter->held_bits += count;
    if (emitter->held_bits >= 48) {
        put_fixed(emitter->out, emitter->held, 6);
        emitter->held >>= 48;
        emitter->held_bits -= 48;
    }
}

static inline void emit_symbol(Emitter *emitter, uint32_t symbol) {
    emit_bits(emitter, emitter->codes[symbol], emitter->lengths[symbol]);
}

void emit_padding(Emitter *emitter, uint32_t padding) {
    emit_bits(emitter, padding, (8 - emitter->held_bits % 8) % 8);
    put_fixed(emitter->out, emitter->held, emitter->held_bits / 8);
    emitter->held = emitter->held_bits = 0;
}

static void emit_codes(Emitter *emitter, const Codes *codes) {
    emit_bits(emitter, codes->literal_count - 257U, 5);
    emit_bits(emitter, codes->distance_count - 1U, 5);
    emit_bits(emitter, codes->run_length_count - 4U, 4);
    for (uint32_t i = 0; i < codes->run_length_count; i++) {
        emit_bits(emitter, codes->run_lengths[run_order[i]], 3);
    }
    uint16_t run_codes[RUN_SYMBOLS];
    assign_codes(codes->run_lengths, RUN_SYMBOLS, run_codes);
    for (uint32_t i = 0; i < codes->run_count; i++) {
        const Run run = codes->runs[i];
        emit_bits(emitter, run_codes[run.symbol], codes->run_lengths[run.symbol]);
        emit_bits(emitter, run.extra, run_extra_bits(run.symbol));
    }
    memset(emitter->lengths, 0, sizeof emitter->lengths);
    memcpy(emitter->lengths, codes->lengths, codes->literal_count);
    memcpy(emitter->lengths + FIXED_LITERAL_SYMBOLS, codes->lengths + codes->literal_count,
           codes->distance_count);
}

void emit_block_start(Emitter *emitter, const Block *block, const uint8_t *content, uint32_t size) {
    emit_bits(emitter, block->is_last + 2 * block->type, 3);
    emitter->is_stored = block->type == STORED_BLOCK;
    if (emitter->is_stored) {
        emit_padding(emitter, block->padding);
        put_fixed(emitter->out, size | (uint64_t)~size << 16, 4);
        put_bytes(emitter->out, content, size);
        return;
    }
    if (block->type == FIXED_BLOCK) {
        fixed_lengths(emitter->lengths);
    } else {
        emit_codes(emitter, &block->codes);
    }
    assign_codes(emitter->lengths, FIXED_LITERAL_SYMBOLS, emitter->codes);
    assign_codes(emitter->lengths + FIXED_LITERAL_SYMBOLS, FIXED_DISTANCE_SYMBOLS,
                 emitter->codes + FIXED_LITERAL_SYMBOLS);
}

void emit_tokens(Emitter *emitter, const Token *tokens, size_t count) {
    for (size_t i = 0; !emitter->is_stored && i < count; i++) {
        const Token token = tokens[i];
        if (token.length == 1) {
            emit_symbol(emitter, token.literal);
            continue;
        }
        const uint32_t length = length_symbol(token), distance = distance_symbol(token);
        emit_symbol(emitter, length);
        emit_bits(emitter, token.length - least_length(length), length_extra_bits(length));
        emit_symbol(emitter, FIXED_LITERAL_SYMBOLS + distance);
        emit_bits(emitter, token.distance - least_distance(distance),
                  distance_extra_bits(distance));
    }
}

void emit_block_end(Emitter *emitter) {
    if (!emitter->is_stored) {
        emit_symbol(emitter, END_OF_BLOCK);
    }
}
