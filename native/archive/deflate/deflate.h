/* Reads and writes plain DEFLATE (RFC 1951), without a wrapper and without any library. */
#ifndef NLL_DEFLATE_H
#define NLL_DEFLATE_H

#include "format/buffer.h"

/* Expands the stream at the start of `packed`, and takes it from there. It is damage unless the
 * stream is valid and holds exactly `size` bytes. */
bool take_deflated(Bytes *packed, uint8_t *out, size_t size);
/* Returns the length of what the stream at the start of `packed` holds. It takes the stream too. */
uint64_t measure_deflated(Bytes *packed);

/* Appends a stream of `content`. The levels are 1 to 9, and give zlib's sizes. */
void put_deflated(Buffer *buffer, const uint8_t *content, size_t size, uint32_t level);

uint32_t adler_of(const uint8_t *bytes, size_t size);

#endif
