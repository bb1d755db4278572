/* The checksum is CRC-32, as in zlib and PNG. */
#ifndef NLL_CRC_H
#define NLL_CRC_H

#include "buffer.h"

uint32_t crc_of(uint32_t start, const void *bytes, size_t size);

/* Appends the `crc` of all that the buffer holds from `start` on, continued from `seed`. */
void append_crc(Buffer *buffer, size_t start, uint32_t seed);

static inline bool check_crc(uint32_t stored, uint32_t found, const char *whose, NllError *error) {
#if defined(FUZZING_BUILD_MODE_UNSAFE_FOR_PRODUCTION)
    /* No mutation could guess a checksum. */
    found = stored;
#endif
    return stored == found ? !error->code : DAMAGED(error, "%s checksum does not match", whose);
}

#endif
