/* Reads and writes each kind of code map. See docs/spec/format-3.md, "From a code to a sample". */
#include "part_record.h"

static void write_grid(const FloatGrid *grid, uint64_t first, Buffer *out) {
    const bool is_negative = first >> 63;
    put_signed(out, grid->unit);
    put_varint(out, 2 * (uint64_t)grid->units + is_negative);
    put_varint(out, is_negative ? ~first : first);
}

static void read_grid(Bytes *bytes, CodeMap *map, FloatGrid *grid) {
    const int64_t unit = take_signed(bytes);
    const uint64_t field = take_within(bytes, 2, (2 << STEP_BITS) - 1, "a grid's step");
    const uint64_t first = take_varint(bytes);
    map->first = field % 2 ? ~first : first;
    if (unit < least_unit(map->type) || unit > greatest_unit(map->type)) {
        set_error(bytes->error, NLL_ERROR_DAMAGED, "a grid's step is out of range");
    } else {
        *grid = float_grid(map->type, (int)unit, (uint32_t)(field / 2));
    }
}

static void write_geometric(const CodeMap *map, Buffer *out) {
    const GeometricGrid *grid = &map->geometric;
    put_real(out, grid->step);
    put_signed(out, grid->shift);
    put_varint(out, (uint64_t)grid->even_points);
    if (grid->even_points) {
        write_grid(&grid->even, map->first, out);
    } else {
        put_signed(out, (int64_t)map->first);
    }
}

static void read_geometric(Bytes *bytes, CodeMap *map) {
    GeometricGrid *grid = &map->geometric;
    grid->even.type = map->type;
    grid->step = take_real(bytes, "a grid's step");
    grid->shift = take_signed(bytes);
    grid->even_points = (int64_t)take_varint(bytes);
    if (grid->even_points) {
        read_grid(bytes, map, &grid->even);
    } else {
        map->first = (uint64_t)take_signed(bytes);
    }
}

void write_map(const CodeMap *map, const Job *job, Buffer *out) {
    const size_t width = width_of(map->type);
    if (map->kind == STEPS) {
        put_fixed(out, map->first, width);
        put_varint(out, map->stride);
    } else if (map->kind == GRID) {
        write_grid(&map->grid, map->first, out);
    } else if (map->kind == GEOMETRIC) {
        write_geometric(map, out);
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
    } else if (kind > GEOMETRIC || !is_float(type)) {
        set_error(bytes->error, NLL_ERROR_DAMAGED, "a map is unknown, or not for this dtype");
    } else if (kind == GRID) {
        read_grid(bytes, &map, &map.grid);
    } else if (kind == GEOMETRIC) {
        read_geometric(bytes, &map);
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
