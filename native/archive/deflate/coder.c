#include "coder.h"

enum { LEAST_RANGE = 1 << 24, MAX_TOTAL = 1 << 22, MAX_RARER = 255, LEADING_BITS = 3 };

Coder writing_coder(Buffer *out) {
    return (Coder){.out = out, .error = out->error, .range = UINT32_MAX};
}

/* A recipe leaves out the zeros that it ends with. */
static uint32_t next_byte(Coder *coder) {
    return coder->in.left ? (uint32_t)take_fixed(&coder->in, 1) : 0;
}

Coder reading_coder(Bytes in) {
    Coder coder = {.in = in, .error = in.error, .range = UINT32_MAX};
    for (int i = 0; i < 4; i++) {
        coder.code = coder.code << 8 | next_byte(&coder);
    }
    return coder;
}

static void shift_low(Coder *coder) {
    const uint64_t top = coder->low >> 24;
    if (top != 255 || !coder->held_count) {
        for (; coder->held_count; coder->held_count--, coder->held = 255) {
            put_fixed(coder->out, coder->held + (top >> 8), 1);
        }
        coder->held = (uint8_t)top;
    }
    coder->held_count++;
    coder->low = coder->low % LEAST_RANGE << 8;
}

void finish_coder(Coder *coder) {
    coder->low = pieces_of(coder->low, LEAST_RANGE) * LEAST_RANGE;
    shift_low(coder);
    shift_low(coder);
    while (coder->out->size && !coder->out->bytes[coder->out->size - 1]) {
        coder->out->size--;
    }
}

bool code_flag(Coder *coder, Flag *flag, bool value) {
    uint32_t *counts = flag->counts;
    const uint32_t total = counts[0] + counts[1];
    const uint32_t split =
        (uint32_t)((uint64_t)coder->range * (2 * counts[0] + 1) / (2 * total + 2));
    if (coder->out) {
        coder->low += value ? split : 0;
    } else {
        value = coder->code >= split;
        coder->code -= value ? split : 0;
    }
    for (coder->range = value ? coder->range - split : split; coder->range < LEAST_RANGE;
         coder->range <<= 8) {
        if (coder->out) {
            shift_low(coder);
        } else {
            coder->code = coder->code << 8 | next_byte(coder);
        }
    }
    counts[value]++;
    if (total + 1 == MAX_TOTAL || min_of(counts[0], counts[1]) > MAX_RARER) {
        counts[0] /= 2;
        counts[1] /= 2;
    }
    return value;
}

uint32_t code_tree(Coder *coder, Flag *tree, uint32_t bits, uint32_t value) {
    uint32_t node = 1;
    for (uint32_t bit = bits; bit--;) {
        node = 2 * node + code_flag(coder, &tree[node], value >> bit & 1);
    }
    return node - (1U << bits);
}

uint64_t code_number(Coder *coder, Number *number, uint64_t low, uint64_t high, uint64_t value) {
    const uint64_t above = value - low + 1;
    uint32_t width = 0;
    while (width < 62 && code_flag(coder, &number->widths[width], above >> (width + 1))) {
        width++;
    }
    uint64_t found = 1;
    for (uint32_t bit = width; bit--;) {
        Flag even = {{0}};
        Flag *flag =
            width < 16 && found < 1 << LEADING_BITS ? &number->leading[width][found] : &even;
        found = 2 * found + code_flag(coder, flag, above >> bit & 1);
    }
    if (high < low || found - 1 > high - low) {
        set_error(coder->error, NLL_ERROR_DAMAGED, "a number is out of range");
        return low;
    }
    return found - 1 + low;
}
