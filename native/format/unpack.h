/* These unpack the format's compressed streams. Each stream must give exactly `size` bytes and end
 * with its field. */
#ifndef NLL_UNPACK_H
#define NLL_UNPACK_H

#include "crc.h"

bool unpack_deflate(Bytes packed, uint8_t *out, size_t size);
bool unpack_zlib(Bytes packed, uint8_t *out, size_t size);
/* Unpacks a stream that only the context's callback can read. */
bool unpack_with(const NllContext *context, NllPacking packing, Bytes packed, uint8_t *out,
                 size_t size);

/* system_libraries.c. A context starts with this callback, which is NULL in a build without the
 * libraries. */
extern NllUnpack *const system_unpack;

#endif
