/* Allocations that are freed together. */
#ifndef NLL_ARENA_H
#define NLL_ARENA_H

#include <stdbool.h>
#include <stddef.h>

typedef struct {
    void *newest; /* Each allocation starts with a pointer to the one before. */
    bool failed;
} Arena;

/* Zeros on a 64-byte boundary, or NULL, which also sets `failed`. */
void *arena_take(Arena *arena, size_t count, size_t size);
/* The same, but not cleared. */
void *arena_reserve(Arena *arena, size_t count, size_t size);
void arena_free(Arena arena);

#endif
