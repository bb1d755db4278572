/* A tile that is being coded. */
#ifndef NLL_TILE_H
#define NLL_TILE_H

#include "learner.h"

enum { MAX_SIDE = 2048, MAX_STACK_SAMPLES = 1 << 24, MAX_HEAD_BYTES = 6 };

/* The last REACH lanes of a front. */
typedef int32_t Tail[FIELDS][REACH];

struct NllTile {
    Walk walk;
    Weights weights;
    uint16_t *samples;
    const uint8_t *missing; /* Or NULL. */
    int32_t steps;          /* In each pass. */
    int32_t first_channel;  /* Of this pass. In a later one it is already known. */
    int64_t front;          /* Counted through all passes. */
    Block *blocks[BLOCKS];  /* NULL past the last lane. */
    Batch batch;
    Tail *tails; /* A ring, which holds each until lane 0 needs it. */

    Encoder *encoders; /* NULL in a decoder. */
    uint8_t head[MAX_HEAD_BYTES];
    size_t head_size;
    const uint8_t *payload;
    size_t payload_size;

    Recipe recipe;
    Learner *learner; /* NULL if nothing learns. */
    /* Rings of the fronts that may be replayed: their batches, and a lesson for each block. */
    int32_t kept;
    Batch *batches;
    char *lessons;

    Team team;
    Arena arena;
};

static inline size_t lesson_size(const NllNetwork *network) {
    return sizeof(Lesson) + (size_t)network->feature_rows * sizeof(Row);
}

static inline bool is_finished(const NllTile *tile) {
    return tile->first_channel > 0 &&
           (tile->walk.stack || tile->first_channel + 1 >= tile->walk.settings.channels);
}

/* Codes the next front, and learns from it. */
void code_front(NllTile *tile);

#endif
