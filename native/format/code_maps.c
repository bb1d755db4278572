#include "code_maps.h"

#include "boxes.h"

static double on_run(double start, double stride, uint64_t place) {
    /* A compiler cannot fuse a product that it must store. */
    const volatile double product = (double)place * stride;
    return product + start;
}

static double value_in_runs(const CodeMap *map, uint64_t code, NllError *error) {
    size_t index = 0;
    for (size_t high = map->count; index < high;) {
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
    const Run *run = &map->runs[index];
    return on_run(run->start, run->stride, code - (index ? run[-1].end : 0));
}

uint64_t rank_at(const CodeMap *map, uint64_t code, NllError *error) {
    double value = 0;
    switch (map->kind) {
    case STEPS:
        return (map->first + code * map->stride) & top_rank(map->type);
    case TABLE:
        return code < map->count ? get_sample(map->ranks, (size_t)code, width_of(map->type))
                                 : (uint64_t)DAMAGED(error, "a code is past the end of its map");
    case GRID:
        value = grid_point(&map->grid, (int64_t)(map->first + code));
        break;
    case GEOMETRIC:
        value = geometric_point(&map->geometric, (int64_t)(map->first + code));
        break;
    case PRODUCTS:
        value = on_run(map->start, map->spacing, code) * map->factor;
        break;
    case QUOTIENTS:
        value = on_run(map->start, map->spacing, code) / map->factor;
        break;
    case RUNS:
        value = value_in_runs(map, code, error);
        break;
    }
    return rank_from_bits(map->type, nearest_sample(map->type, value));
}

/* Writes points from `number` on, as far as they are evenly spaced, and returns how many. Every
 * product and sum is exact, so they are the same as those of `grid_point`. */
static size_t list_points(const FloatGrid *grid, int64_t number, size_t most, uint8_t *samples) {
    const uint64_t size = number < 0 ? 0 - (uint64_t)number : (uint64_t)number;
    const int index = piece_with_number(grid, size);
    if (grid->type == NLL_FLOAT16 || index + 1 == grid->pieces) {
        return 0;
    }
    const GridPiece piece = grid_piece(grid, index);
    const uint64_t even =
        number < 0 ? size - piece.first + 1 : grid_piece(grid, index + 1).first - size;
    const int32_t count = (int32_t)min_of(even, most);
    const double first = grid_point(grid, number);
    for (int32_t i = 0; grid->type == NLL_FLOAT32 && i < count; i++) {
        put_sample(samples, (size_t)i, 4, nearest_sample(NLL_FLOAT32, first + i * piece.step));
    }
    for (int32_t i = 0; grid->type == NLL_FLOAT64 && i < count; i++) {
        put_sample(samples, (size_t)i, 8, bits_of_double(first + i * piece.step));
    }
    return (size_t)count;
}

void list_samples(const CodeMap *map, size_t count, uint8_t *samples, NllError *error) {
    const size_t width = width_of(map->type);
    for (size_t code = 0, done = 0; code < count; code += done) {
        done = map->kind == GRID ? list_points(&map->grid, (int64_t)(map->first + code),
                                               count - code, samples + code * width)
                                 : 0;
        if (!done) {
            put_sample(samples, code, width, bits_from_rank(map->type, rank_at(map, code, error)));
            done = 1;
        }
    }
}
