/* The stored form of each kind of code map: docs/format-3.md, "From a code to a sample". */
#include "part_record.h"

static void write_grid(const CodeMap *map, Buffer *out) {
    const bool is_negative = map->first >> 63;
    put_signed(out, map->grid.unit);
    put_varint(out, 2 * (uint64_t)map->grid.units + is_negative);
    put_varint(out, is_negative ? ~map->first : map->first);
}

static void read_grid(Bytes *bytes, CodeMap *map) {
    const int64_t unit = take_signed(bytes);
    const uint64_t field = take_within(bytes, 2, (2 << STEP_BITS) - 1, "a grid's step");
    const uint64_t first = take_varint(bytes);
    map->first = field % 2 ? ~first : first;
    if (unit < least_unit(map->type) || unit > greatest_unit(map->type)) {
        set_error(bytes->error, NLL_ERROR_DAMAGED, "a grid's step is out of range");
    } else {
        map->grid = float_grid(map->type, (int)unit, (uint32_t)(field / 2));
    }
}

void write_map(const CodeMap *map, const Job *job, Buffer *out) {
    const size_t width = width_of(map->type);
    if (map->kind == STEPS) {
        put_fixed(out, map->first, width);
        put_varint(out, map->stride);
    } else if (map->kind == GRID) {
        write_grid(map, out);
    } else if (map->kind == TABLE) {
        write_rising((List){(uint8_t *)map->ranks, map->count}, width, job, out);
    } else {
        put_real(out, map->start);
        put_real(out, map->spacing);
        put_real(out, map->factor);
    }
}

CodeMap read_map(Bytes *bytes, uint64_t kind, NllType type, const Job *job) {
    CodeMap map = {.kind = (MapKind)kind, .type = type};
    if (kind == STEPS) {
        map.first = take_fixed(bytes, width_of(type));
        map.stride = take_varint(bytes);
    } else if (kind == TABLE) {
        const List ranks = read_rising(bytes, MAX_CODES, width_of(type), job);
        map.ranks = ranks.values;
        map.count = ranks.count;
    } else if (kind > QUOTIENTS || !is_float(type)) {
        set_error(bytes->error, NLL_ERROR_DAMAGED, "a map is unknown, or not for this dtype");
    } else if (kind == GRID) {
        read_grid(bytes, &map);
    } else {
        map.start = take_real(bytes, "a map's start");
        map.spacing = take_real(bytes, "a map's spacing");
        map.factor = take_real(bytes, "a map's factor");
        if (map.factor <= 0) {
            set_error(bytes->error, NLL_ERROR_DAMAGED, "a map's factor is out of range");
        }
    }
    return map;
}
