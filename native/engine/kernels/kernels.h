/* A kernel is the engine's inner loops for one instruction set. Each kernel's file defines vectors,
 * and compiles the stages in ../stages over them. */
#ifndef NLL_KERNELS_H
#define NLL_KERNELS_H

#include "../colours.h"
#include "../stack.h"

#if defined(__x86_64__) || (defined(_M_X64) && !defined(_M_ARM64EC))
#define NLL_X86 1
#elif (defined(__aarch64__) && !defined(__AARCH64EB__)) || defined(_M_ARM64)
#define NLL_NEON 1
#endif

/* A vector operation must become its instruction, and loops of constant length must unroll. */
#if defined(__GNUC__)
#define INLINE static inline __attribute__((always_inline))
#else
#define INLINE static __forceinline
#endif

/* These are the gradients of one layer's sums, in each block of a front. */
typedef struct {
    const Row *blocks[BLOCKS];
    int32_t columns[BLOCKS];
    int32_t count;
} Gradients;

struct Kernels {
    const char *name;
    int32_t width; /* Columns come in multiples of this, which 4 divides. */

    void (*multiply)(const Matrix *matrix, const Inputs *inputs, const Outputs *outputs);
    /* This may be NULL. It makes a faster form of a row-major matrix that never changes. */
    const int32_t *(*plan)(const Matrix *matrix, bool signed_inputs, Arena *arena);

    /* stages/features.h */
    void (*describe)(const Walk *walk, Block *block);
    void (*describe_earlier)(const Walk *walk, Block *block, int32_t slot);
    void (*remember)(const Walk *walk, Block *block, int32_t slot);

    /* stages/stack_features.h and stages/fit.h */
    void (*describe_stack)(const Walk *walk, Block *block);
    void (*remember_stack)(const Walk *walk, Block *block);
    void (*refit)(Fit *fit);

    /* stages/tilt.h */
    void (*tilt)(const Walk *walk, Block *block, int32_t slot);
    void (*differentiate_tilt)(const Walk *walk, const Block *block, int32_t slot);
    void (*add_to_cells)(const Walk *walk, const Block *block);

    /* stages/sample.h */
    void (*mix)(const Walk *walk, Block *block, int32_t slot);
    void (*place_bins)(const Walk *walk, Block *block, int32_t slot);
    void (*encode)(const Walk *walk, Block *block, int32_t slot);
    void (*decode)(const Walk *walk, Block *block, int32_t slot);

    /* stages/gradient.h */
    void (*differentiate_outputs)(const Walk *walk, const Block *block, int32_t certainty,
                                  Row *const by[SLOTS], int32_t *learnable);
    void (*backpropagate)(Row *gradient, int32_t quads, const Row *output, Row *narrow,
                          int32_t columns);

    /* stages/descent.h */
    void (*whiten)(const Row *input, Row *explained, int32_t quads, const int32_t *learnable,
                   int32_t columns, int32_t *white, int32_t stride);
    void (*normalise)(const Gradients *gradients, int32_t rows, int32_t learnable, int32_t memory,
                      int32_t *power, int32_t *normalised);
    int32_t (*total_magnitude)(const int32_t *direction, int32_t rows, int32_t stride);
    void (*move_kernel)(const Learned *kernel, const int32_t *origin, const int32_t *direction,
                        int32_t rate, int32_t pull);
    void (*move_whitener)(const Learned *whitener, const int32_t *direction, int32_t gain,
                          int32_t decay);
};

extern const Kernels plain_kernels, avx2_kernels, vnni_kernels, neon_kernels, neon_dot_kernels;

/* Returns NULL unless the kernels of this name run on this processor. */
const Kernels *find_kernels(const char *name);

#endif
