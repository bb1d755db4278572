#include "syntax.h"

#include <string.h>

const uint8_t run_order[RUN_SYMBOLS] = {16, 17, 18, 0, 8,  7, 9,  6, 10, 5,
                                        11, 4,  12, 3, 13, 2, 14, 1, 15};

void fixed_lengths(uint8_t *lengths) {
    memset(lengths, 8, FIXED_LITERAL_SYMBOLS);
    memset(lengths + 144, 9, 256 - 144);
    memset(lengths + 256, 7, 280 - 256);
    memset(lengths + FIXED_LITERAL_SYMBOLS, 5, FIXED_DISTANCE_SYMBOLS);
}

static uint32_t reversed(uint32_t code, uint32_t bits) {
    code = (code & 0x5555) << 1 | (code >> 1 & 0x5555);
    code = (code & 0x3333) << 2 | (code >> 2 & 0x3333);
    code = (code & 0x0F0F) << 4 | (code >> 4 & 0x0F0F);
    return ((code & 0xFF) << 8 | code >> 8) >> (16 - bits);
}

void assign_codes(const uint8_t *lengths, uint32_t count, uint16_t *codes) {
    uint32_t counts[MAX_CODE_BITS + 1] = {0}, next[MAX_CODE_BITS + 1] = {0};
    for (uint32_t symbol = 0; symbol < count; symbol++) {
        counts[lengths[symbol]]++;
    }
    for (uint32_t bits = 2; bits <= MAX_CODE_BITS; bits++) {
        next[bits] = 2 * (next[bits - 1] + counts[bits - 1]);
    }
    for (uint32_t symbol = 0; symbol < count; symbol++) {
        codes[symbol] = (uint16_t)reversed(next[lengths[symbol]]++, lengths[symbol]);
    }
}
