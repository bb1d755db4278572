/* This is a binary range coder. One function both writes and reads a decision, so that each model
 * is written once for the two directions. */
#ifndef NLL_SMOOTH_CODER_H
#define NLL_SMOOTH_CODER_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct {
    uint32_t range, offset;
    uint64_t low;
    const uint8_t *input;
    uint8_t *output;    /* It is NULL when reading. */
    size_t place, size; /* Bytes past `size` are not written, and are read as zeros. */
} Coder;

static inline void shift_byte(Coder *coder) {
    const bool is_inside = coder->place < coder->size;
    if (!coder->output) {
        coder->offset = coder->offset << 8 | (is_inside ? coder->input[coder->place] : 0U);
    } else if (is_inside) {
        bool carry = coder->low >> 32;
        for (size_t place = coder->place; carry && place--;)
            carry = !++coder->output[place];
        coder->output[coder->place] = (uint8_t)(coder->low >> 24);
    }
    coder->place++;
    if (coder->output)
        coder->low = (coder->low & 0xFFFFFF) << 8;
}

static inline Coder writer_of(uint8_t *output, size_t size) {
    return (Coder){.range = UINT32_MAX, .output = output, .size = size};
}

static inline Coder reader_of(const uint8_t *input, size_t size) {
    Coder coder = {.range = UINT32_MAX, .input = input, .size = size};
    while (coder.place < 4)
        shift_byte(&coder);
    return coder;
}

/* Returns the number of bytes, which is over the size if they did not fit. */
static inline size_t finish_writing(Coder *coder) {
    /* The range is at least 2^24, so it holds a number with only one more byte that is not zero. */
    coder->low += 0xFFFFFF;
    shift_byte(coder);
    while (coder->place && coder->place <= coder->size && !coder->output[coder->place - 1])
        coder->place--;
    return coder->place;
}

static inline void widen_range(Coder *coder) {
    for (; coder->range < 1 << 24; coder->range <<= 8)
        shift_byte(coder);
}

static inline void pass_over(Coder *coder, uint32_t width) {
    if (coder->output)
        coder->low += width;
    else
        coder->offset -= width;
}

/* Writes `outcome` and returns it, or returns what it reads. `chance` is that of true, in Q16, and
 * is neither 0 nor 1. Callers branch on the outcome anyway, so a branch here costs nothing more. */
static inline bool decide(Coder *coder, uint32_t chance, bool outcome) {
    const uint32_t share = (coder->range >> 16) * chance, rest = coder->range - share;
    if (coder->output ? outcome : coder->offset >= rest) {
        pass_over(coder, rest);
        coder->range = share;
        widen_range(coder);
        return true;
    }
    coder->range = rest;
    widen_range(coder);
    return false;
}

/* This is `decide` at a chance of one half, where a branch would be mispredicted half the time. */
static inline bool decide_fairly(Coder *coder, bool outcome) {
    const uint32_t share = coder->range >> 16 << 15, rest = coder->range - share;
    if (!coder->output)
        outcome = coder->offset >= rest;
    pass_over(coder, rest & (0U - outcome));
    coder->range = rest + ((share - rest) & (0U - outcome));
    widen_range(coder);
    return outcome;
}

/* Codes the low `count` bits of `value`, highest first, each as likely as not. */
static inline int32_t decide_evenly(Coder *coder, int32_t count, int32_t value) {
    int32_t result = 0;
    while (count--)
        result = 2 * result + decide_fairly(coder, value >> count & 1);
    return result;
}

#endif
