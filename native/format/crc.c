/* x^300 + x^155 + x^117 + x^89 + 1 is a multiple of the CRC's polynomial, and so is its 16th power.
 * So a pair of bytes can be removed from a message by adding it to the pairs that lie 145, 183, 211
 * and 300 places later. That is plain XOR, which any compiler turns into vector code, and only the
 * last 300 pairs go through a table. */
#include "crc.h"

#include "processor.h"

#include <string.h>

enum { REACH = 600, FAR = 422, MIDDLE = 366, NEAR = 290, BLOCK = 4096 };

#define BIT(byte, bit, remainder) (((byte) >> (bit)&1) * UINT32_C(remainder))
#define ENTRY(n)                                                                                   \
    (BIT(n, 0, 0x77073096) ^ BIT(n, 1, 0xEE0E612C) ^ BIT(n, 2, 0x076DC419) ^                       \
     BIT(n, 3, 0x0EDB8832) ^ BIT(n, 4, 0x1DB71064) ^ BIT(n, 5, 0x3B6E20C8) ^                       \
     BIT(n, 6, 0x76DC4190) ^ BIT(n, 7, 0xEDB88320))
#define FOUR(n) ENTRY(n), ENTRY((n) + 1), ENTRY((n) + 2), ENTRY((n) + 3)
#define SIXTEEN(n) FOUR(n), FOUR((n) + 4), FOUR((n) + 8), FOUR((n) + 12)
#define SIXTY_FOUR(n) SIXTEEN(n), SIXTEEN((n) + 16), SIXTEEN((n) + 32), SIXTEEN((n) + 48)
static const uint32_t table[] = {SIXTY_FOUR(0U), SIXTY_FOUR(64U), SIXTY_FOUR(128U),
                                 SIXTY_FOUR(192U)};

static uint32_t by_table(uint32_t state, const uint8_t *bytes, size_t size) {
    for (size_t i = 0; i < size; i++) {
        state = state >> 8 ^ table[(state ^ bytes[i]) & 255];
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

void seal(Buffer *buffer, size_t start, uint32_t seed) {
    if (!buffer->error->code) {
        put_fixed(buffer, crc_of(seed, buffer->bytes + start, buffer->size - start), 4);
    }
}
