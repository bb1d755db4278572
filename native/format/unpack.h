/* The compressed streams of the format, through their usual libraries. Each must give exactly
 * `size` bytes and end with its field. */
#ifndef NLL_UNPACK_H
#define NLL_UNPACK_H

#include "bytes.h"

bool unpack_deflate(Bytes packed, uint8_t *out, size_t size);
bool unpack_zlib(Bytes packed, uint8_t *out, size_t size);
bool unpack_lzma(Bytes packed, uint8_t *out, size_t size);
bool unpack_zstandard(Bytes packed, uint8_t *out, size_t size);
/* `rgba` is (height, width, 4). */
bool unpack_webp(Bytes packed, size_t height, size_t width, uint8_t *rgba, Arena *arena);
/* The `planes` of docs/volumes.md, as `count` values of `width` bytes. NULL on error. */
uint8_t *unpack_planes(Bytes packed, size_t count, size_t width, Arena *arena);

uint32_t crc_of(uint32_t start, const void *bytes, size_t size);

static inline bool check_crc(uint32_t stored, uint32_t found, const char *whose, NllError *error) {
#if defined(FUZZING_BUILD_MODE_UNSAFE_FOR_PRODUCTION)
    /* No mutation could guess a checksum. */
    found = stored;
#endif
    return stored == found ? !error->code : DAMAGED(error, "%s checksum does not match", whose);
}

#endif
