/* The range coder has one stream for each lane. See docs/spec/bitstream.md, "Layout" and "The range
 * coder". */
#ifndef NLL_STREAMS_H
#define NLL_STREAMS_H

#include "arena.h"
#include "nll_engine.h"
#include "product.h"

enum { MIN_LANES = 5, MAX_LANES = 128, BLOCKS = MAX_LANES / BLOCK, TOTAL = 1 << 16 };

/* The engine reads a payload only through this. Past its end it gives zeros and sets `failed`. */
typedef struct {
    const uint8_t *next;
    size_t left;
    bool failed;
} ByteReader;

uint8_t read_byte(ByteReader *reader);

/* A block has a decoder for each lane. `value` and `width` are unsigned. */
typedef struct {
    Row value, width;
    /* These are places in `words`. Each stream's last word is a zero, which repeats. */
    Row next, last;
    const int32_t *words;
} Decoders;

/* Reads the Lengths and Streams fields, which take the rest of `reader`. */
NllStatus open_streams(ByteReader *reader, int32_t streams, Decoders *const decoders[BLOCKS],
                       Arena *arena);

typedef struct {
    uint64_t low; /* Bit 32 is a carry into the words that are out. */
    uint32_t width;
    bool failed; /* Memory ran out. */
    uint16_t *words;
    size_t count, capacity;
} Encoder;

static inline Encoder new_encoder(void) { return (Encoder){.width = UINT32_MAX}; }

/* Codes the interval from `start` to `end` in each of the first `count` lanes. */
void encode_intervals(Encoder *encoders, const Row start, const Row end, int32_t count);

/* Ends the streams. Returns `head` with the Lengths and Streams fields, or NULL. */
const uint8_t *close_streams(Encoder *encoders, int32_t streams, const uint8_t *head,
                             size_t head_size, Arena *arena, size_t *size);

void free_encoder(Encoder *encoder);

#endif
