/* x^300 + x^155 + x^117 + x^89 + 1 is a multiple of the CRC's polynomial, and so is its 16th power.
 * So a pair of bytes can be removed from a message by adding it to the pairs that lie 145, 183, 211
 * and 300 places later. That is plain XOR, which any compiler turns into vector code, and only the
 * last 300 pairs go through a table. */
#include "crc.h"

#include "processor.h"

#include <string.h>

enum { REACH = 600, FAR = 422, MIDDLE = 366, NEAR = 290, BLOCK = 4096 };

/* Table k has the remainder of each byte when k zeros follow it, from those of its eight bits. */
#define BIT(byte, bit, remainder) (((byte) >> (bit)&1) * UINT32_C(remainder))
#define ENTRY(n, a, b, c, d, e, f, g, h)                                                           \
    (BIT(n, 0, a) ^ BIT(n, 1, b) ^ BIT(n, 2, c) ^ BIT(n, 3, d) ^ BIT(n, 4, e) ^ BIT(n, 5, f) ^     \
     BIT(n, 6, g) ^ BIT(n, 7, h))
#define FOUR(n, ...)                                                                               \
    ENTRY(n, __VA_ARGS__), ENTRY((n) + 1, __VA_ARGS__), ENTRY((n) + 2, __VA_ARGS__),               \
        ENTRY((n) + 3, __VA_ARGS__)
#define SIXTEEN(n, ...)                                                                            \
    FOUR(n, __VA_ARGS__), FOUR((n) + 4, __VA_ARGS__), FOUR((n) + 8, __VA_ARGS__),                  \
        FOUR((n) + 12, __VA_ARGS__)
#define SIXTY_FOUR(n, ...)                                                                         \
    SIXTEEN(n, __VA_ARGS__), SIXTEEN((n) + 16, __VA_ARGS__), SIXTEEN((n) + 32, __VA_ARGS__),       \
        SIXTEEN((n) + 48, __VA_ARGS__)
#define TABLE(...)                                                                                 \
    SIXTY_FOUR(0U, __VA_ARGS__), SIXTY_FOUR(64U, __VA_ARGS__), SIXTY_FOUR(128U, __VA_ARGS__),      \
        SIXTY_FOUR(192U, __VA_ARGS__)
static const uint32_t tables[4][256] = {
    {TABLE(0x77073096, 0xEE0E612C, 0x076DC419, 0x0EDB8832, 0x1DB71064, 0x3B6E20C8, 0x76DC4190,
           0xEDB88320)},
    {TABLE(0x191B3141, 0x32366282, 0x646CC504, 0xC8D98A08, 0x4AC21251, 0x958424A2, 0xF0794F05,
           0x3B83984B)},
    {TABLE(0x01C26A37, 0x0384D46E, 0x0709A8DC, 0x0E1351B8, 0x1C26A370, 0x384D46E0, 0x709A8DC0,
           0xE1351B80)},
    {TABLE(0xB8BC6765, 0xAA09C88B, 0x8F629757, 0xC5B428EF, 0x5019579F, 0xA032AF3E, 0x9B14583D,
           0xED59B63B)},
};

static uint32_t by_table(uint32_t state, const uint8_t *bytes, size_t size) {
    for (; size >= 4; size -= 4, bytes += 4) {
        state = tables[3][(state ^ bytes[0]) & 255] ^ tables[2][(state >> 8 ^ bytes[1]) & 255] ^
                tables[1][(state >> 16 ^ bytes[2]) & 255] ^ tables[0][state >> 24 ^ bytes[3]];
    }
    for (size_t i = 0; i < size; i++) {
        state = state >> 8 ^ tables[0][(state ^ bytes[i]) & 255];
    }
    return state;
}

static inline uint8_t carried(const uint8_t *window, size_t i) {
    return window[i] ^ window[i + REACH - FAR] ^ window[i + REACH - MIDDLE] ^
           window[i + REACH - NEAR];
}

static inline uint32_t folded_loop(uint32_t start, const void *bytes, size_t size) {
    const uint8_t *next = bytes;
    const uint32_t state = ~start;
    if (size < REACH + sizeof state) {
        return ~by_table(state, next, size);
    }
    /* It starts with the bytes that were removed last. The state is added to the first four. */
    uint8_t window[REACH + BLOCK];
    memset(window, 0, REACH);
    memcpy(window, &state, sizeof state);
    for (size_t left = size - REACH, count; left; left -= count, next += count) {
        count = left < BLOCK ? left : BLOCK;
        for (size_t i = 0; i < count; i++) {
            window[REACH + i] = next[i] ^ carried(window, i);
        }
        memmove(window, window + count, REACH);
    }
    uint8_t rest[REACH];
    memset(window + REACH, 0, REACH);
    for (size_t i = 0; i < REACH; i++) {
        rest[i] = next[i] ^ carried(window, i);
    }
    return ~by_table(0, rest, REACH);
}

VECTORISED(uint32_t, return, folded, size, (uint32_t start, const void *bytes, size_t size),
           (start, bytes, size))

uint32_t crc_of(uint32_t start, const void *bytes, size_t size) {
    return folded(start, bytes, size);
}

void append_crc(Buffer *buffer, size_t start, uint32_t seed) {
    if (!buffer->error->code) {
        put_fixed(buffer, crc_of(seed, buffer->bytes + start, buffer->size - start), 4);
    }
}
