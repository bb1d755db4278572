#include "arena.h"

#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* From about this size on, a C library gives memory back to the system when it is freed. */
enum { ALIGNMENT = 64, LARGE = 1 << 17 };

struct Allocation {
    Allocation *before;
    size_t size;
};

/* Removes the spare that fits `size` best. If none is large enough the largest is freed, so that
 * spares do not pile up. */
static Allocation *take_spare(Arena *spares, size_t size) {
    Allocation **best = NULL;
    for (Allocation **link = &spares->newest; *link; link = &(*link)->before) {
        const size_t own = (*link)->size;
        if (!best ||
            ((*best)->size < size ? own > (*best)->size : own >= size && own < (*best)->size)) {
            best = link;
        }
    }
    Allocation *found = best ? *best : NULL;
    if (found) {
        *best = found->before;
    }
    if (found && found->size < size) {
        free(found);
        return NULL;
    }
    return found;
}

static void *take(Arena *arena, size_t count, size_t size, bool clear) {
    const size_t extra = sizeof(Allocation) + ALIGNMENT;
    if (size && count > (SIZE_MAX - extra) / size) {
        arena->failed = true;
        return NULL;
    }
    size = count * size + extra;
    Allocation *memory = arena->spares && size >= LARGE ? take_spare(arena->spares, size) : NULL;
    if (memory) {
        memset(memory + 1, 0, clear ? size - sizeof *memory : 0);
    } else {
        memory = clear ? calloc(1, size) : malloc(size);
        if (!memory) {
            arena->failed = true;
            return NULL;
        }
        memory->size = size;
    }
    memory->before = arena->newest;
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
        Allocation *memory = arena.newest;
        arena.newest = memory->before;
        if (arena.spares && memory->size >= LARGE) {
            memory->before = arena.spares->newest;
            arena.spares->newest = memory;
        } else {
            free(memory);
        }
    }
}
