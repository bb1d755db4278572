/* These are the parts of a deflate stream (RFC 1951), with every choice that its writer had. */
#ifndef NLL_DEFLATE_SYNTAX_H
#define NLL_DEFLATE_SYNTAX_H

#include "format/bits.h"
#include "format/bytes.h"

enum { MIN_MATCH = 3, MAX_MATCH = 258, MAX_DISTANCE = 32768, MAX_STORED = 65535 };
enum { END_OF_BLOCK = 256, LITERAL_SYMBOLS = 286, DISTANCE_SYMBOLS = 30, RUN_SYMBOLS = 19 };
enum { FIXED_LITERAL_SYMBOLS = 288, FIXED_DISTANCE_SYMBOLS = 32, MAX_CODE_BITS = 15 };
enum { REPEAT = 16, FEW_ZEROS = 17, MANY_ZEROS = 18 };
enum { STORED_BLOCK, FIXED_BLOCK, DYNAMIC_BLOCK };

/* A literal has length 1, and the end of a block has length 0. Fields that do not apply are 0. */
typedef struct {
    _Alignas(8) uint16_t length; /* Eight bytes pass in one register. */
    uint16_t distance;
    uint8_t literal;
    bool is_spelled_out; /* The length 258 is written as symbol 284 and 31, not as symbol 285. */
} Token;

/* A run is one symbol of the code for code lengths, and the value of its extra bits. */
typedef struct {
    uint8_t symbol, extra;
} Run;

/* This is a dynamic block's header. Entries past the counts are 0, so two can be compared as
 * bytes. */
typedef struct {
    uint16_t literal_count, distance_count, run_length_count, run_count;
    /* Those of the distances follow at once. */
    uint8_t lengths[LITERAL_SYMBOLS + DISTANCE_SYMBOLS];
    Run runs[LITERAL_SYMBOLS + DISTANCE_SYMBOLS];
    /* Each symbol has one. The last entry fills out the struct. */
    uint8_t run_lengths[RUN_SYMBOLS + 1];
} Codes;

typedef struct {
    bool is_last;
    uint32_t type;
    uint32_t padding; /* A stored block skips these bits. */
    Codes codes;
} Block;

/* A header lists `run_lengths` in this order. */
extern const uint8_t run_order[RUN_SYMBOLS];

static inline bool are_same_tokens(Token a, Token b) {
    return a.length == b.length && a.distance == b.distance && a.is_spelled_out == b.is_spelled_out;
}

static inline uint32_t length_symbol(Token match) {
    const uint32_t above = match.length - (uint32_t)MIN_MATCH;
    if (match.length == MAX_MATCH && !match.is_spelled_out) {
        return 285;
    }
    const uint32_t extra = highest_bit(above | 4) - 2;
    return 257 + 4 * extra + (above >> extra);
}
static inline uint32_t length_extra_bits(uint32_t symbol) {
    return symbol < 265 || symbol == 285 ? 0 : (symbol - 261) / 4;
}
static inline uint32_t least_length(uint32_t symbol) {
    const uint32_t extra = length_extra_bits(symbol);
    return symbol == 285 ? MAX_MATCH : MIN_MATCH + ((symbol - 257 - 4 * extra) << extra);
}

static inline uint32_t distance_symbol(Token match) {
    const uint32_t above = match.distance - 1U, extra = highest_bit(above | 2) - 1;
    return 2 * extra + (above >> extra);
}
static inline uint32_t distance_extra_bits(uint32_t symbol) {
    return symbol < 4 ? 0 : symbol / 2 - 1;
}
static inline uint32_t least_distance(uint32_t symbol) {
    const uint32_t extra = distance_extra_bits(symbol);
    return 1 + ((symbol - 2 * extra) << extra);
}

static inline uint32_t run_extra_bits(uint32_t symbol) {
    return symbol < REPEAT ? 0 : symbol == REPEAT ? 2 : symbol == FEW_ZEROS ? 3 : 7;
}
/* Returns how many code lengths a run stands for. */
static inline uint32_t run_span(Run run) {
    return run.symbol < REPEAT ? 1 : run.extra + (run.symbol == MANY_ZEROS ? 11U : 3U);
}

/* Writes the lengths of a fixed block: FIXED_LITERAL_SYMBOLS, and then FIXED_DISTANCE_SYMBOLS. */
void fixed_lengths(uint8_t *lengths);
/* Gives each symbol its canonical code, with its first bit lowest. */
void assign_codes(const uint8_t *lengths, uint32_t count, uint16_t *codes);

#endif
