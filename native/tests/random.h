/* Draws seeded random numbers that are the same on every machine, and makes networks of them. */
#ifndef NLL_TESTS_RANDOM_H
#define NLL_TESTS_RANDOM_H

#include "nll_engine.h"
#include "require.h"

#include <stdbool.h>

typedef struct {
    uint64_t state;
} Random;

static inline int32_t draw(Random *random, int32_t low, int32_t high) {
    random->state = random->state * UINT64_C(6364136223846793005) + 1442695040888963407;
    return low + (int32_t)((random->state >> 33) % (uint32_t)(high - low + 1));
}

typedef enum { SMALL, WIDE, EXTREME, HIGHEST, LOWEST, SPREADS } Spread;

static inline int32_t draw_spread(Random *random, Spread spread, int32_t low, int32_t high) {
    switch (spread) {
    case SMALL:
        return draw(random, low / 6, high / 6);
    case WIDE:
        return draw(random, low, high);
    case EXTREME:
        return draw(random, 0, 1) ? high : low;
    case HIGHEST:
        return high;
    default:
        return low;
    }
}

typedef struct {
    int16_t *values;
    size_t count;
} RandomWeights;

static inline void append(RandomWeights *weights, Random *random, Spread spread, int32_t count,
                          int32_t largest) {
    weights->values = realloc(weights->values, (weights->count + (size_t)count) * sizeof(int16_t));
    REQUIRE(weights->values);
    for (int32_t i = 0; i < count; i++) {
        weights->values[weights->count++] = (int16_t)draw_spread(random, spread, -largest, largest);
    }
}

/* The weights are in the order that `nll_network_new` takes. The caller frees `values`. */
static inline RandomWeights random_weights(const NllSizes *s, Random *random, Spread spread) {
    RandomWeights weights = {0};
    append(&weights, random, spread, 3 * s->neighbours, 1023);
    const bool stack = s->neighbours == 0;
    int32_t inputs = stack ? 76 : 3 * (s->neighbours + s->errors) + 30;
    for (int32_t i = 0; i < s->depth; i++, inputs = s->width) {
        append(&weights, random, spread, s->width * inputs, 127);
        append(&weights, random, spread, s->width, INT16_MAX);
    }
    for (int32_t slot = 0; slot < (stack ? 1 : 3); slot++) {
        const int32_t outputs = (stack ? 5 : 3 + slot) * s->components;
        inputs = s->width + 4 * slot;
        for (int32_t i = 0; i <= s->head_depth; i++, inputs = s->head_width) {
            const int32_t size = i < s->head_depth ? s->head_width : outputs;
            append(&weights, random, spread, size * inputs, 127);
            append(&weights, random, spread, size, INT16_MAX);
        }
    }
    return weights;
}

#endif
