#include "arena.h"

#include <stdint.h>
#include <stdlib.h>

enum { ALIGNMENT = 64 };

static void *take(Arena *arena, size_t count, size_t size, bool clear) {
    const size_t extra = sizeof(void *) + ALIGNMENT;
    void **memory = NULL;
    if (size == 0 || count <= (SIZE_MAX - extra) / size) {
        memory = clear ? calloc(1, count * size + extra) : malloc(count * size + extra);
    }
    if (!memory) {
        arena->failed = true;
        return NULL;
    }
    *memory = arena->newest;
    arena->newest = memory;
    char *start = (char *)(memory + 1);
    return start + (ALIGNMENT - (uintptr_t)start % ALIGNMENT) % ALIGNMENT;
}

void *arena_take(Arena *arena, size_t count, size_t size) { return take(arena, count, size, true); }

void *arena_reserve(Arena *arena, size_t count, size_t size) {
    return take(arena, count, size, false);
}

void arena_free(Arena arena) {
    while (arena.newest) {
        void *before = *(void **)arena.newest;
        free(arena.newest);
        arena.newest = before;
    }
}
