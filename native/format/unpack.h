/* The compressed streams of the format. Each must give exactly `size` bytes and end with its field.
 */
#ifndef NLL_UNPACK_H
#define NLL_UNPACK_H

#include "crc.h"

bool unpack_deflate(Bytes packed, uint8_t *out, size_t size);
bool unpack_zlib(Bytes packed, uint8_t *out, size_t size);
/* Those that only the context's callback can read. */
bool unpack_with(const NllContext *context, NllPacking packing, Bytes packed, uint8_t *out,
                 size_t size);

/* system_libraries.c: the callback that a context starts with, or NULL in a build without them. */
extern NllUnpack *const system_unpack;

#endif
