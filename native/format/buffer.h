/* A buffer is the one writer of a file's bytes. It grows as it is written to.
 *
 * As with `Bytes`, the first error stays and later writes do nothing, so a writer need only look
 * once, at its end. */
#ifndef NLL_BUFFER_H
#define NLL_BUFFER_H

#include "bytes.h"

/* A buffer starts as `{.error = error}`. Lowering `size` takes back what was written last. */
typedef struct {
    uint8_t *bytes;
    size_t size, capacity;
    NllError *error;
} Buffer;

/* Adds `count` bytes that the caller fills. The pointer lasts until the next write, and is NULL on
 * error. */
uint8_t *put_room(Buffer *buffer, size_t count);
void put_bytes(Buffer *buffer, const void *bytes, size_t count);
/* Writes up to 8 bytes, little-endian. */
void put_fixed(Buffer *buffer, uint64_t value, size_t width);
/* The value is at most MAX_VARINT. */
void put_varint(Buffer *buffer, uint64_t value);
/* The value is above -2^62 and below 2^62. */
void put_signed(Buffer *buffer, int64_t value);
/* The value is finite. One of few significant bits takes few bytes. */
void put_real(Buffer *buffer, double value);
/* Makes a `sized` field of all that was written from `start` on, by putting its length before it.
 */
void make_sized(Buffer *buffer, size_t start);
void free_buffer(Buffer *buffer);

#endif
