/* An arena holds allocations that are freed together. */
#ifndef NLL_ARENA_H
#define NLL_ARENA_H

#include <stdbool.h>
#include <stddef.h>

typedef struct Allocation Allocation;
typedef struct Arena Arena;

struct Arena {
    Allocation *newest;
    bool failed;
    /* If this is set, large allocations are taken from that arena and returned to it, all on one
     * thread. Fresh memory from the system costs as much time as effort 0 spends on coding it. */
    Arena *spares;
};

/* Returns zeroed memory on a 64-byte boundary. If there is none, it returns NULL and sets
 * `failed`. */
void *arena_take(Arena *arena, size_t count, size_t size);
/* Allocates as `arena_take` does, but does not clear the memory. */
void *arena_reserve(Arena *arena, size_t count, size_t size);
void arena_free(Arena arena);

#endif
