/* The wavefront codes a tile's samples in the order of docs/spec/bitstream.md, "Order".
 *
 * Each lane codes a row, and runs SLOPE columns behind the lane above it. A front is the pixels
 * that the lanes code at one step, and a pass goes over the whole tile for up to SLOTS channels.
 */
#ifndef NLL_WAVEFRONT_H
#define NLL_WAVEFRONT_H

#include "learner.h"

/* A tail is the last REACH lanes of a front, which lane 0 sees above it in the next band. */
typedef int32_t Tail[FIELDS][REACH];

typedef struct {
    /* The caller sets these, and the walk's network, settings and lanes. */
    uint16_t *samples;
    const uint8_t *missing; /* It is NULL if no sample is missing. */
    Encoder *encoders;      /* A decoder has none, and opens the blocks' decoders instead. */
    Recipe recipe;

    Walk walk;
    Weights weights;
    int32_t steps; /* Each pass takes this many steps. */
    /* This pass starts at this channel, which any pass but the first already knows. */
    int32_t first_channel;
    int64_t front;         /* Fronts are counted through all passes. */
    Block *blocks[BLOCKS]; /* Those past the last lane are NULL. */
    Batch batch;
    Tail *tails; /* This ring holds each tail until lane 0 needs it. */

    Learner *learner; /* It is NULL if nothing learns. */
    /* The last `replayable` fronts may be replayed, so two rings hold their batches and examples.
     */
    int32_t replayable;
    Batch *batches;
    char *examples;

    Team team;
} Wavefront;

/* Allocates all that the walk needs. Returns false if memory ran out. */
bool start_wavefront(Wavefront *wavefront, Arena *arena);

/* Codes the next front, and learns from it. */
void code_front(Wavefront *wavefront);

static inline bool is_finished(const Wavefront *wavefront) {
    return wavefront->first_channel > 0 &&
           (wavefront->walk.stack ||
            wavefront->first_channel + 1 >= wavefront->walk.settings.channels);
}

#endif
