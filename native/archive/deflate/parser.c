#include "parser.h"

#include <string.h>

enum { NO_SYMBOL = 511 };

static bool refuse(const Parser *parser, const char *fault) {
    return DAMAGED(parser->error, "a stream of DEFLATE %s",
                   parser->bit > 8 * parser->size ? "ends too early" : fault);
}

/* Returns at least 57 bits, which is more than any token has. */
static inline uint64_t peek(const Parser *parser) {
    const uint64_t at = parser->bit / 8;
    uint64_t bits = 0;
    if (at + sizeof bits <= parser->size) {
        memcpy(&bits, parser->bytes + at, sizeof bits);
    } else if (at < parser->size) {
        memcpy(&bits, parser->bytes + at, (size_t)(parser->size - at));
    }
    return bits >> parser->bit % 8;
}

static inline uint32_t take_peeked(Parser *parser, uint64_t *bits, uint32_t count) {
    const uint32_t value = (uint32_t)*bits & ((1U << count) - 1);
    *bits >>= count;
    parser->bit += count;
    return value;
}

static uint32_t take_bits(Parser *parser, uint32_t count) {
    uint64_t bits = peek(parser);
    return take_peeked(parser, &bits, count);
}

static uint32_t take_padding(Parser *parser) {
    return take_bits(parser, (uint32_t)(8 - parser->bit % 8) % 8);
}

static inline uint32_t take_symbol(Parser *parser, uint64_t *bits, const Decoding *decoding) {
    const uint32_t entry = decoding->quick[*bits % (1 << QUICK_BITS)];
    if (entry) {
        take_peeked(parser, bits, entry % 16);
        return entry / 16;
    }
    for (uint32_t length = 1, place = 0, shorter = 0; length <= MAX_CODE_BITS; length++) {
        place = 2 * place + take_peeked(parser, bits, 1);
        if (place < decoding->counts[length]) {
            return decoding->sorted[shorter + place];
        }
        place -= decoding->counts[length];
        shorter += decoding->counts[length];
    }
    return NO_SYMBOL;
}

/* A code must be complete, unless it `may_be_lone` and has one symbol of one bit, or none. */
static bool prepare_decoding(Decoding *decoding, const uint8_t *lengths, uint32_t count,
                             bool may_be_lone) {
    memset(decoding, 0, sizeof *decoding);
    for (uint32_t symbol = 0; symbol < count; symbol++) {
        decoding->counts[lengths[symbol]]++;
    }
    uint32_t starts[MAX_CODE_BITS + 1], used = 0, room = 0;
    for (uint32_t length = 1; length <= MAX_CODE_BITS; length++) {
        starts[length] = used;
        used += decoding->counts[length];
        room += (uint32_t)decoding->counts[length] << (MAX_CODE_BITS - length);
    }
    if (room != 1 << MAX_CODE_BITS && !(may_be_lone && used <= 1 && used == decoding->counts[1])) {
        return false;
    }
    uint16_t codes[FIXED_LITERAL_SYMBOLS];
    assign_codes(lengths, count, codes);
    for (uint32_t symbol = 0; symbol < count; symbol++) {
        const uint32_t length = lengths[symbol];
        if (length) {
            decoding->sorted[starts[length]++] = (uint16_t)symbol;
        }
        for (uint32_t i = codes[symbol]; length && length <= QUICK_BITS && i < 1 << QUICK_BITS;
             i += 1U << length) {
            decoding->quick[i] = (uint16_t)(16 * symbol + length);
        }
    }
    return true;
}

static bool prepare_both(Parser *parser, const uint8_t *lengths, uint32_t literal_count,
                         uint32_t distance_count) {
    return (lengths[END_OF_BLOCK] &&
            prepare_decoding(&parser->literals, lengths, literal_count, true) &&
            prepare_decoding(&parser->distances, lengths + literal_count, distance_count, true)) ||
           refuse(parser, "has an invalid Huffman code");
}

static bool read_codes(Parser *parser, Codes *codes) {
    memset(codes, 0, sizeof *codes);
    codes->literal_count = (uint16_t)(257 + take_bits(parser, 5));
    codes->distance_count = (uint16_t)(1 + take_bits(parser, 5));
    codes->run_length_count = (uint16_t)(4 + take_bits(parser, 4));
    for (uint32_t i = 0; i < codes->run_length_count; i++) {
        codes->run_lengths[run_order[i]] = (uint8_t)take_bits(parser, 3);
    }
    if (codes->literal_count > LITERAL_SYMBOLS || codes->distance_count > DISTANCE_SYMBOLS ||
        !prepare_decoding(&parser->literals, codes->run_lengths, RUN_SYMBOLS, false)) {
        return refuse(parser, "has an invalid block header");
    }
    const uint32_t total = (uint32_t)codes->literal_count + codes->distance_count;
    for (uint32_t at = 0; at < total;) {
        uint64_t bits = peek(parser);
        Run run = {.symbol = (uint8_t)take_symbol(parser, &bits, &parser->literals)};
        run.extra = (uint8_t)take_peeked(parser, &bits, run_extra_bits(run.symbol));
        if (run_span(run) > total - at || (run.symbol == REPEAT && !at)) {
            return refuse(parser, "has an invalid run of code lengths");
        }
        if (run.symbol <= REPEAT) {
            memset(codes->lengths + at, run.symbol == REPEAT ? codes->lengths[at - 1] : run.symbol,
                   run_span(run));
        }
        at += run_span(run);
        codes->runs[codes->run_count++] = run;
    }
    return prepare_both(parser, codes->lengths, codes->literal_count, codes->distance_count);
}

void start_parser(Parser *parser, Bytes stream) {
    *parser = (Parser){.bytes = stream.at, .size = stream.left, .error = stream.error};
}

bool next_block(Parser *parser) {
    Block *block = &parser->block;
    if (block->is_last || parser->error->code) {
        return false;
    }
    block->is_last = take_bits(parser, 1);
    block->type = take_bits(parser, 2);
    if (block->type == STORED_BLOCK) {
        block->padding = take_padding(parser);
        parser->stored_left = take_bits(parser, 16);
        return ((parser->stored_left ^ take_bits(parser, 16)) == 0xFFFF &&
                parser->bit / 8 + parser->stored_left <= parser->size) ||
               refuse(parser, "has a stored block of a wrong length");
    }
    if (block->type == FIXED_BLOCK) {
        uint8_t lengths[FIXED_LITERAL_SYMBOLS + FIXED_DISTANCE_SYMBOLS];
        fixed_lengths(lengths);
        return prepare_both(parser, lengths, FIXED_LITERAL_SYMBOLS, FIXED_DISTANCE_SYMBOLS);
    }
    return block->type == DYNAMIC_BLOCK ? read_codes(parser, &block->codes)
                                        : refuse(parser, "has a block of an unknown type");
}

Token next_token(Parser *parser) {
    uint64_t bits = peek(parser);
    uint32_t symbol = END_OF_BLOCK;
    if (parser->block.type != STORED_BLOCK) {
        symbol = take_symbol(parser, &bits, &parser->literals);
    } else if (parser->stored_left) {
        parser->stored_left--;
        symbol = take_peeked(parser, &bits, 8);
    }
    Token token = {0};
    bool is_valid = symbol < LITERAL_SYMBOLS;
    if (symbol < END_OF_BLOCK) {
        token = (Token){.length = 1, .literal = (uint8_t)symbol};
    } else if (symbol > END_OF_BLOCK && is_valid) {
        token.length = (uint16_t)(least_length(symbol) +
                                  take_peeked(parser, &bits, length_extra_bits(symbol)));
        token.is_spelled_out = token.length == MAX_MATCH && symbol == 284;
        symbol = take_symbol(parser, &bits, &parser->distances);
        if (symbol < DISTANCE_SYMBOLS) {
            token.distance = (uint16_t)(least_distance(symbol) +
                                        take_peeked(parser, &bits, distance_extra_bits(symbol)));
        }
        is_valid = token.distance && token.distance <= parser->position;
    }
    if (!is_valid || parser->bit > 8 * parser->size) {
        refuse(parser, "has an invalid symbol or distance");
        return (Token){0};
    }
    parser->position += token.length;
    return token;
}

uint32_t finish_parser(Parser *parser, Bytes *stream) {
    const uint32_t padding = take_padding(parser);
    take_bytes(stream, parser->bit / 8);
    return padding;
}
