/* A context network: its layers, and the distinct vectors that they read. */
#ifndef NLL_NETWORK_H
#define NLL_NETWORK_H

#include "arena.h"
#include "nll_engine.h"
#include "product.h"

enum {
    SLOTS = 3,
    REACH = 5,
    MAX_NEIGHBOURS = 48,
    SUMMARY_FEATURES = 30,
    STACK_FEATURES = 76,
    STACK_LEVERS = 2,
    MAX_COMPONENTS = 8,
    MAX_OUTPUTS = (2 + SLOTS) * MAX_COMPONENTS,
    MAX_LAYERS = 8 + SLOTS * (4 + 1),
    MAX_VECTORS = MAX_LAYERS, /* The features and two `earlier` stand in for the three outputs. */
    MAX_TERMS = 2,
    WIDEST = 16, /* No kernel's vector holds more. */
};

typedef struct Kernels Kernels;

typedef struct {
    int32_t size;
    int32_t stride; /* `size`, rounded up to WIDEST. */
    int32_t slot;   /* The first that reads it. */
    int32_t maker;  /* The hidden layer that gives it, or -1 for features. */
    int32_t row;    /* Its first quad: in `Block.hidden` if it has a maker, else in the lesson. */
} Vector;

typedef struct {
    int32_t vector;
    Matrix matrix; /* Row-major, with zeros up to the vector's stride. */
} Term;

typedef struct {
    int32_t size;
    int32_t slot;   /* 0 in the trunk. */
    int32_t output; /* The vector that it gives, or -1 for a slot's output. */
    int32_t term_count;
    Term terms[MAX_TERMS];
    const int32_t *bias;
} Layer;

struct NllNetwork {
    NllSizes sizes;
    const Kernels *kernels;
    int32_t dy[MAX_NEIGHBOURS], dx[MAX_NEIGHBOURS];
    int32_t taps[MAX_NEIGHBOURS][SLOTS];
    /* Slot s runs the layers from ends[s - 1], or 0, up to ends[s]. */
    Layer layers[MAX_LAYERS];
    int32_t ends[SLOTS];
    Vector vectors[MAX_VECTORS];
    int32_t vector_count;
    int32_t earlier[SLOTS]; /* The vector of each later slot's `earlier` features. */
    int32_t feature_rows, hidden_rows;
    int64_t products; /* Multiply-adds a pixel. */
    /* T[i] << 13, plus T[i + 1] - T[i]. */
    int32_t sigmoid[513];
    Arena arena;
};

static inline bool is_stack(const NllSizes *sizes) { return sizes->neighbours == 0; }

static inline int32_t lever_count(const NllNetwork *network, int32_t slot) {
    return is_stack(&network->sizes) ? STACK_LEVERS : slot;
}

static inline int32_t quads_in(int32_t bytes) { return (bytes + 3) / 4; }

#endif
