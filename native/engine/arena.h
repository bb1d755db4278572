/* Allocations that are freed together. */
#ifndef NLL_ARENA_H
#define NLL_ARENA_H

#include <stdbool.h>
#include <stddef.h>

typedef struct Allocation Allocation;
typedef struct Arena Arena;

struct Arena {
    Allocation *newest;
    bool failed;
    /* If set, large allocations come from there and go back there, on one thread. Fresh memory from
     * the system costs as much as effort 0 spends on coding it. */
    Arena *spares;
};

/* Zeros on a 64-byte boundary, or NULL, which also sets `failed`. */
void *arena_take(Arena *arena, size_t count, size_t size);
/* The same, but not cleared. */
void *arena_reserve(Arena *arena, size_t count, size_t size);
void arena_free(Arena arena);

#endif
