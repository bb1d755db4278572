/* This is a recipe's adaptive binary coder. See docs/spec/deflate-format.md, "The coder".
 *
 * One call serves both ways: when writing it takes a value and returns it, and when reading it
 * ignores that value and returns the one that was written. So the two cannot disagree. */
#ifndef NLL_DEFLATE_CODER_H
#define NLL_DEFLATE_CODER_H

#include "format/buffer.h"

/* A context starts as zeros. */
typedef struct {
    uint32_t counts[2];
} Flag;

typedef struct {
    Flag widths[63], leading[16][8];
} Number;

/* A copy of a writing coder, with the size that `out` had, is a point to go back to. */
typedef struct {
    Buffer *out; /* It is NULL when reading. */
    Bytes in;
    NllError *error;
    uint32_t range, code;
    uint64_t low;
    uint64_t held_count; /* A carry may still change so many bytes: `held`, and then 255s. */
    uint8_t held;
} Coder;

Coder writing_coder(Buffer *out);
Coder reading_coder(Bytes in);
/* Ends a writing coder, which must have started on an empty buffer. */
void finish_coder(Coder *coder);

bool code_flag(Coder *coder, Flag *flag, bool value);
/* `tree` has 2^bits flags. */
uint32_t code_tree(Coder *coder, Flag *tree, uint32_t bits, uint32_t value);
/* A number outside the range is damage, and gives `low`. */
uint64_t code_number(Coder *coder, Number *number, uint64_t low, uint64_t high, uint64_t value);

#endif
