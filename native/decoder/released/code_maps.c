/* Reads a map of format 2. See docs/spec/volumes.md, "From a code to a sample". */
#include "decoder/tiles.h"

enum { MAX_RUNS = 8192 };
#define MAX_RUN_LENGTH (UINT64_C(1) << 50)

static void read_runs(Bytes *bytes, CodeMap *map, Arena *arena) {
    map->count = take_count(bytes, 0, MAX_RUNS, "the number of runs");
    Run *runs = allocate(arena, map->count, sizeof *runs, bytes->error);
    uint64_t end = 0;
    for (size_t i = 0; runs && i < map->count; i++) {
        runs[i].end = end += take_within(bytes, 1, MAX_RUN_LENGTH, "a run's length");
        runs[i].start = take_finite(bytes, "a map's start");
        runs[i].stride = take_finite(bytes, "a map's stride");
    }
    map->runs = runs;
}

static void read_scale(Bytes *bytes, CodeMap *map) {
    map->start = take_finite(bytes, "a map's start");
    map->spacing = take_finite(bytes, "a map's stride");
    map->factor = take_finite(bytes, "a map's factor");
    if (map->factor <= 0) {
        set_error(bytes->error, NLL_ERROR_DAMAGED, "a map's factor is out of range");
    }
}

CodeMap read_code_map(Bytes *bytes, const NllPage *page, const Job *job) {
    static const MapKind kinds[] = {STEPS, RUNS, TABLE, PRODUCTS, QUOTIENTS};
    const uint64_t kind = take_fixed(bytes, 1);
    const size_t width = page->sample_bytes;
    CodeMap map = {.kind = kind <= 4 ? kinds[kind] : STEPS, .type = page->type};
    if (kind > 4 || (map.kind != STEPS && map.kind != TABLE && !is_float(page->type))) {
        set_error(bytes->error, NLL_ERROR_DAMAGED, "a map is unknown, or not for this dtype");
    } else if (map.kind == STEPS) {
        map.first = take_fixed(bytes, width);
        map.stride = take_fixed(bytes, width);
    } else if (map.kind == TABLE) {
        map.count = (size_t)take_within(bytes, 0, MAX_TABLE, "a table's length");
        uint8_t *gaps = unpack_planes(take_sized(bytes), map.count, width, job);
        map.ranks = gaps ? add_up(gaps, map.count, width) : NULL;
    } else if (map.kind == RUNS) {
        read_runs(bytes, &map, job->scratch);
    } else {
        read_scale(bytes, &map);
    }
    return map;
}
