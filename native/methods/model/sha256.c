/* This is SHA-256, as in FIPS 180-4. It only names a model, and is not worth a library of
 * cryptography. */
#include "models.h"

#include <string.h>

/* These are the fractions of the first primes' cube roots. */
static const uint32_t cube_roots[64] = {
    0x428A2F98, 0x71374491, 0xB5C0FBCF, 0xE9B5DBA5, 0x3956C25B, 0x59F111F1, 0x923F82A4, 0xAB1C5ED5,
    0xD807AA98, 0x12835B01, 0x243185BE, 0x550C7DC3, 0x72BE5D74, 0x80DEB1FE, 0x9BDC06A7, 0xC19BF174,
    0xE49B69C1, 0xEFBE4786, 0x0FC19DC6, 0x240CA1CC, 0x2DE92C6F, 0x4A7484AA, 0x5CB0A9DC, 0x76F988DA,
    0x983E5152, 0xA831C66D, 0xB00327C8, 0xBF597FC7, 0xC6E00BF3, 0xD5A79147, 0x06CA6351, 0x14292967,
    0x27B70A85, 0x2E1B2138, 0x4D2C6DFC, 0x53380D13, 0x650A7354, 0x766A0ABB, 0x81C2C92E, 0x92722C85,
    0xA2BFE8A1, 0xA81A664B, 0xC24B8B70, 0xC76C51A3, 0xD192E819, 0xD6990624, 0xF40E3585, 0x106AA070,
    0x19A4C116, 0x1E376C08, 0x2748774C, 0x34B0BCB5, 0x391C0CB3, 0x4ED8AA4A, 0x5B9CCA4F, 0x682E6FF3,
    0x748F82EE, 0x78A5636F, 0x84C87814, 0x8CC70208, 0x90BEFFFA, 0xA4506CEB, 0xBEF9A3F7, 0xC67178F2};

typedef struct {
    uint32_t state[8];
    uint8_t block[64];
    uint64_t length;
} Hash;

static uint32_t rotate_right(uint32_t x, int bits) { return x >> bits | x << (32 - bits); }

static void compress(Hash *hash) {
    uint32_t words[64], v[8];
    for (size_t i = 0; i < 16; i++) {
        const uint8_t *at = hash->block + 4 * i;
        words[i] = (uint32_t)at[0] << 24 | (uint32_t)at[1] << 16 | (uint32_t)at[2] << 8 | at[3];
    }
    for (size_t i = 16; i < 64; i++) {
        const uint32_t far = words[i - 15], near = words[i - 2];
        words[i] = words[i - 16] + (rotate_right(far, 7) ^ rotate_right(far, 18) ^ far >> 3) +
                   words[i - 7] + (rotate_right(near, 17) ^ rotate_right(near, 19) ^ near >> 10);
    }
    memcpy(v, hash->state, sizeof v);
    for (size_t i = 0; i < 64; i++) {
        const uint32_t a = v[0], e = v[4];
        const uint32_t first = v[7] +
                               (rotate_right(e, 6) ^ rotate_right(e, 11) ^ rotate_right(e, 25)) +
                               ((e & v[5]) ^ (~e & v[6])) + cube_roots[i] + words[i];
        const uint32_t second = (rotate_right(a, 2) ^ rotate_right(a, 13) ^ rotate_right(a, 22)) +
                                ((a & v[1]) ^ (a & v[2]) ^ (v[1] & v[2]));
        const uint32_t next[8] = {first + second, a, v[1], v[2], v[3] + first, e, v[5], v[6]};
        memcpy(v, next, sizeof v);
    }
    for (size_t i = 0; i < 8; i++) {
        hash->state[i] += v[i];
    }
}

static void add_byte(Hash *hash, uint8_t byte) {
    hash->block[hash->length++ % 64] = byte;
    if (hash->length % 64 == 0) {
        compress(hash);
    }
}

uint32_t sha256_first_word(const Piece *pieces, size_t count) {
    /* These are the fractions of the first primes' square roots. */
    Hash hash = {.state = {0x6A09E667, 0xBB67AE85, 0x3C6EF372, 0xA54FF53A, 0x510E527F, 0x9B05688C,
                           0x1F83D9AB, 0x5BE0CD19}};
    for (size_t i = 0; i < count; i++) {
        for (size_t at = 0; at < pieces[i].size; at++) {
            add_byte(&hash, ((const uint8_t *)pieces[i].bytes)[at]);
        }
    }
    const uint64_t bits = 8 * hash.length;
    add_byte(&hash, 0x80);
    while (hash.length % 64 != 56) {
        add_byte(&hash, 0);
    }
    for (int shift = 56; shift >= 0; shift -= 8) {
        add_byte(&hash, (uint8_t)(bits >> shift));
    }
    return hash.state[0];
}
