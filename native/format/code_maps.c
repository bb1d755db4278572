#include "code_maps.h"

#include "file.h"
#include "floats.h"
#include "unpack.h"

enum { MAX_RUNS = 8192 };
#define MAX_RUN_LENGTH (UINT64_C(1) << 50)

static void read_runs(Bytes *bytes, CodeMap *map, Arena *arena) {
    const bool are_listed = map->kind == RUNS;
    map->count = are_listed ? take_count(bytes, 0, MAX_RUNS, "the number of runs") : 1;
    Run *runs = allocate(arena, map->count, sizeof *runs, bytes->error);
    uint64_t end = 0;
    for (size_t i = 0; runs && i < map->count; i++) {
        end += are_listed ? take_within(bytes, 1, MAX_RUN_LENGTH, "a run's length") : 0;
        runs[i].end = end;
        runs[i].start = take_finite(bytes, "a map's start");
        runs[i].stride = take_finite(bytes, "a map's stride");
    }
    map->runs = runs;
    map->factor = are_listed ? 1 : take_finite(bytes, "a map's factor");
    if (map->factor <= 0) {
        set_error(bytes->error, NLL_ERROR_DAMAGED, "a map's factor is out of range");
    }
}

static void read_ranks(Bytes *bytes, CodeMap *map, Arena *arena) {
    const size_t width = map->width;
    map->count = (size_t)take_within(bytes, 0, MAX_TABLE, "a table's length");
    uint8_t *ranks = unpack_planes(take_sized(bytes), map->count, width, arena);
    for (size_t i = 1; ranks && i < map->count; i++) {
        put_sample(ranks, i, width, get_sample(ranks, i - 1, width) + get_sample(ranks, i, width));
    }
    map->ranks = ranks;
}

CodeMap read_code_map(Bytes *bytes, const NllPage *page, Arena *arena) {
    CodeMap map = {.kind = STEPS, .type = page->type, .width = page->sample_bytes};
    const uint64_t kind = take_fixed(bytes, 1);
    if (kind == STEPS) {
        map.first = take_fixed(bytes, map.width);
        map.stride = take_fixed(bytes, map.width);
    } else if (kind == TABLE) {
        map.kind = TABLE;
        read_ranks(bytes, &map, arena);
    } else if (kind <= QUOTIENTS && is_float(page->type)) {
        map.kind = kind == RUNS ? RUNS : kind == PRODUCTS ? PRODUCTS : QUOTIENTS;
        read_runs(bytes, &map, arena);
    } else {
        set_error(bytes->error, NLL_ERROR_DAMAGED, "a map is unknown, or not for this dtype");
    }
    return map;
}

static uint64_t float_at(const CodeMap *map, const Run *run, uint64_t place) {
    /* A compiler cannot fuse a product that it must store. */
    const volatile double product = (double)place * run->stride;
    double value = product + run->start;
    value = map->kind == QUOTIENTS ? value / map->factor : value * map->factor;
    return nearest_sample(map->type, value);
}

static uint64_t rank_of(const CodeMap *map, uint64_t code, NllError *error) {
    if (map->kind == STEPS) {
        return map->first + code * map->stride;
    }
    size_t index = map->kind == TABLE ? (size_t)min_of(code, map->count) : 0;
    for (size_t high = map->kind == RUNS ? map->count : 0; index < high;) {
        const size_t middle = index + (high - index) / 2;
        if (map->runs[middle].end <= code) {
            index = middle + 1;
        } else {
            high = middle;
        }
    }
    if (index == map->count) {
        return DAMAGED(error, "a code is past the end of its map");
    }
    if (map->kind == TABLE) {
        return get_sample(map->ranks, index, map->width);
    }
    const uint64_t place = code - (index ? map->runs[index - 1].end : 0);
    return rank_from_bits(map->type, float_at(map, &map->runs[index], place));
}

uint64_t sample_of(const CodeMap *map, uint64_t code, uint64_t correction, NllError *error) {
    const uint64_t move = correction % 2 ? ~(correction / 2) : correction / 2;
    return bits_from_rank(map->type, rank_of(map, code, error) + move);
}
