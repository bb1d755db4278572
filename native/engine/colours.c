#include "colours.h"

#include "integers.h"

enum { SPARE_CELLS = 1 << 10 };

ColourMemory *new_colour_memory(const NllSettings *settings, Arena *arena) {
    ColourMemory *memory = arena_take(arena, 1, sizeof(ColourMemory));
    if (memory) {
        memory->bits = lesser(bits_of(settings->height * settings->width) + 6, 21);
        const size_t cells = ((size_t)1 << memory->bits) + SPARE_CELLS;
        memory->seen = arena_take(arena, cells, sizeof(int32_t));
        memory->expected = arena_take(arena, cells, sizeof(int32_t));
    }
    return memory;
}

static uint32_t mixed(uint32_t hash, int32_t x) {
    hash = (hash + (uint32_t)x) * UINT32_C(0x9E3779B1);
    return hash ^ hash >> 15;
}

/* Returns a plane's value at one of the four nearest neighbours, in whole samples, or 0 outside the
 * tile. */
static int32_t neighbour(const Walk *walk, const Block *block, int32_t plane, int32_t lane,
                         int32_t index) {
    const int32_t dy = walk->network->dy[index], dx = walk->network->dx[index];
    const int32_t column = block->column[lane] + dx;
    if (block->row[lane] + dy < 0 || column < 0 || column >= walk->settings.width) {
        return 0;
    }
    const uint32_t time = (uint32_t)(walk->time + KEPT_FRONTS + dx + SLOPE * dy);
    return walk->fronts[time % KEPT_FRONTS][PLANES + plane]
                       [MARGIN + block->first_lane + lane + dy] >>
           4;
}

/* This is the specification's `near`, which clips a difference to ±4. */
static int32_t near(int32_t x) { return lesser(greater(x, -4), 4); }

void find_cells(const Walk *walk, const Block *block, int32_t slot, int32_t lane, int32_t value,
                int32_t places[TABLES]) {
    const int32_t first = slot ? block->value[0][lane] : 0;
    const int32_t second = slot == 2 ? block->value[1][lane] - first : 0;
    const int32_t west = neighbour(walk, block, slot, lane, 0);
    const int32_t north = neighbour(walk, block, slot, lane, 1);
    const int32_t corner = neighbour(walk, block, slot, lane, 2);
    const int32_t ahead = neighbour(walk, block, slot, lane, 3);
    const int32_t moved =
        slot ? (slot == 2 ? second : first) - neighbour(walk, block, slot - 1, lane, 0) : 0;
    /* Each table has three keys, and then the number from which it measures the value. */
    const int32_t keys[TABLES][4] = {
        {first, second, 0, 0},
        {slot ? 0 : west, second, 0, first},
        {slot ? first >> 3 : north, second, 0, first},
        {slot == 2 ? first : 0, 0, 0, 0},
        {first, second, 1024 * west + north, 0},
        {near(north - west), near(corner - west), 16 * near(ahead - north) + near(moved),
         first + west},
    };
    for (int32_t table = 0; table < TABLES; table++) {
        const int32_t *key = keys[table];
        const uint32_t hash =
            mixed(mixed(mixed(mixed(0, 1 + TABLES * slot + table), key[0]), key[1]), key[2]);
        const uint32_t row = hash * UINT32_C(0x9E3779B1) >> (32 - walk->memory->bits);
        /* Both the value and what it is measured from are within 0..255, give or take 255. */
        places[table] = (int32_t)row + value - key[3] + 512;
    }
}

void move_table_weights(ColourMemory *memory) {
    for (int32_t slot = 0; slot < SLOTS; slot++) {
        for (int32_t table = 0; table < TABLES; table++) {
            int32_t weight = memory->weights[slot][table];
            for (int32_t block = 0; block < BLOCKS; block++) {
                weight += 4 * memory->slopes[block][slot][table];
                memory->slopes[block][slot][table] = 0;
            }
            memory->weights[slot][table] = lesser(greater(weight, -(1 << 20)), 2 << 20);
        }
    }
}
