/* `Bytes` is the one bounds-checked reader of a file's bytes. This file also records errors.
 *
 * The first error stays. After it, reads give their lowest allowed value, so a parser need only
 * look before it loops or allocates. */
#ifndef NLL_BYTES_H
#define NLL_BYTES_H

#include "engine/arena.h"
#include "nll.h"

#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "libnll copies little-endian samples as they are"
#endif

#if defined(__MINGW32__) && !defined(__clang__)
/* In C11, MinGW brings a printf of its own, but checks formats against the older one of Windows. */
#define LIKE_PRINTF(position) __attribute__((format(gnu_printf, position, (position) + 1)))
#elif defined(__GNUC__)
#define LIKE_PRINTF(position) __attribute__((format(printf, position, (position) + 1)))
#else
#define LIKE_PRINTF(position)
#endif

#define MAX_VARINT ((uint64_t)INT64_MAX)

typedef struct {
    const uint8_t *at;
    size_t left;
    NllError *error;
} Bytes;

void set_error(NllError *error, NllResult code, const char *format, ...) LIKE_PRINTF(3);
/* These record an error and give false. */
#define FAIL(error, code, ...) (set_error(error, code, __VA_ARGS__), false)
#define DAMAGED(error, ...) FAIL(error, NLL_ERROR_DAMAGED, __VA_ARGS__)
/* If the error is damage, says which part of the file has it. */
void locate_damage(NllError *error, const char *format, ...) LIKE_PRINTF(2);

/* A public call starts with this, since its caller need not pass an error. */
static inline NllError *cleared_error(NllError *given, NllError *own) {
    NllError *error = given ? given : own;
    error->code = NLL_SUCCESS;
    error->message[0] = 0;
    return error;
}

static inline bool has_no_error(const Bytes *bytes) { return bytes->error->code == NLL_SUCCESS; }

Bytes take_bytes(Bytes *bytes, uint64_t count);
Bytes take_sized(Bytes *bytes);
/* Reads up to 8 bytes, little-endian. */
uint64_t take_fixed(Bytes *bytes, size_t width);
uint64_t take_varint(Bytes *bytes);
uint64_t take_within(Bytes *bytes, uint64_t low, uint64_t high, const char *what);
/* Reads the number of things that follow, each of which takes at least a byte. */
size_t take_count(Bytes *bytes, uint64_t low, uint64_t high, const char *what);
int64_t take_signed(Bytes *bytes);
/* Reads what `put_real` wrote. The result is finite. */
double take_real(Bytes *bytes, const char *what);
double take_finite(Bytes *bytes, const char *what);
/* Removes the last four bytes, and returns them. */
uint32_t take_last_crc(Bytes *bytes);
/* Returns whether there has been no error and nothing is left. Bytes that are left are damage. */
bool check_finished(const Bytes *bytes, const char *what);

bool is_utf8(Bytes text);

/* Returns zeroed memory, or NULL if there is an error, this or an earlier one. */
void *allocate(Arena *arena, uint64_t count, size_t size, NllError *error);
/* Allocates in the same way but more quickly, since the memory is not cleared. */
void *allocate_uncleared(Arena *arena, uint64_t count, size_t size, NllError *error);

/* These stop at UINT64_MAX. */
static inline uint64_t product_of(uint64_t a, uint64_t b) {
    return b && a > UINT64_MAX / b ? UINT64_MAX : a * b;
}
static inline uint64_t sum_of(uint64_t a, uint64_t b) {
    return a > UINT64_MAX - b ? UINT64_MAX : a + b;
}
static inline uint64_t min_of(uint64_t a, uint64_t b) { return a < b ? a : b; }
static inline uint64_t max_of(uint64_t a, uint64_t b) { return a > b ? a : b; }
static inline uint64_t pieces_of(uint64_t length, uint64_t piece) {
    return length / piece + (length % piece != 0);
}

/* Returns the side of the fewest equal pieces, none above `most`, that cover `length`. */
static inline uint64_t even_share(uint64_t length, uint64_t most) {
    return pieces_of(length, pieces_of(length, max_of(most, 1)));
}

#endif
