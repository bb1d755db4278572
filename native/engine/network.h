/* A network consists of its layers, and of the distinct vectors that they read. */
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
    MAX_VECTOR_WIDTH = 16, /* No kernel's vector holds more. */
};

typedef struct Kernels Kernels;

typedef struct {
    int32_t size;
    int32_t stride;   /* This is `size`, rounded up to MAX_VECTOR_WIDTH. */
    int32_t slot;     /* This slot is the first that reads it. */
    int32_t producer; /* This hidden layer gives it. Features have -1. */
    /* Its quads start at this row: of `Block.hidden` if it has a producer, and otherwise of the
     * features. */
    int32_t row;
} Vector;

typedef struct {
    int32_t vector;
    Matrix matrix; /* It is row-major, with zeros up to the vector's stride. */
} Term;

typedef struct {
    int32_t size;
    int32_t output; /* The layer gives this vector. A slot's output layer has -1. */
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
    int32_t earlier[SLOTS]; /* Each later slot has a vector of `earlier` features. */
    int32_t feature_rows, hidden_rows;
    int64_t products; /* A pixel takes this many multiply-adds. */
    /* Entry i is T[i] << 13, plus T[i + 1] - T[i], where T is the specification's table. */
    int32_t sigmoid[513];
    Arena arena;
};

static inline bool is_stack(const NllSizes *sizes) { return sizes->neighbours == 0; }

static inline int32_t lever_count(const NllNetwork *network, int32_t slot) {
    return is_stack(&network->sizes) ? STACK_LEVERS : slot;
}

static inline int32_t quads_in(int32_t bytes) { return (bytes + 3) / 4; }

#endif
