/* A palette lists the few values that some planes use, and gives each value an index. */
#include "transforms.h"

#include <stdlib.h>

static uint16_t *slot_of(Palette *palette, uint64_t colour) {
    size_t slot = (size_t)(colour * HASH_FACTOR >> (64 - COLOUR_SLOT_BITS));
    while (palette->slots[slot] && palette->colours[palette->slots[slot] - 1] != colour) {
        slot = (slot + 1) % (1 << COLOUR_SLOT_BITS);
    }
    return &palette->slots[slot];
}

static int by_value(const void *a, const void *b) {
    return (*(const uint64_t *)a > *(const uint64_t *)b) -
           (*(const uint64_t *)a < *(const uint64_t *)b);
}

bool find_palette(const Planes *planes, size_t most, Palette *palette) {
    const ptrdiff_t count = (ptrdiff_t)count_in(planes);
    for (ptrdiff_t i = 0; i < count; i++) {
        const uint64_t colour = value_at(planes->values, planes->width, i);
        uint16_t *slot = slot_of(palette, colour);
        if (!*slot) {
            if (palette->count == most) {
                return false;
            }
            palette->colours[palette->count++] = colour;
            *slot = (uint16_t)palette->count;
        }
        i += equal_run(planes->values, planes->width, i + 1, 1, count - i - 1);
    }
    qsort(palette->colours, palette->count, sizeof *palette->colours, by_value);
    memset(palette->slots, 0, sizeof palette->slots);
    for (size_t i = 0; i < palette->count; i++) {
        *slot_of(palette, palette->colours[i]) = (uint16_t)(i + 1);
    }
    return true;
}

void to_indices(Palette *palette, const Planes *planes, const Planes *indices) {
    const ptrdiff_t count = (ptrdiff_t)count_in(planes);
    uint64_t last = palette->colours[0], index = 0;
    for (ptrdiff_t i = 0; i < count; i++) {
        const uint64_t colour = value_at(planes->values, planes->width, i);
        index = colour == last ? index : *slot_of(palette, colour) - 1U;
        last = colour;
        set_value(indices->values, indices->width, i, index);
    }
}

bool from_indices(const Palette *palette, const Planes *indices, const Planes *planes) {
    const ptrdiff_t count = (ptrdiff_t)count_in(planes);
    for (ptrdiff_t i = 0; i < count; i++) {
        const uint64_t index = value_at(indices->values, indices->width, i);
        if (index >= palette->count) {
            return false;
        }
        set_value(planes->values, planes->width, i, palette->colours[index]);
    }
    return true;
}
