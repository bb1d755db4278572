#include "float_grid.h"

static uint32_t units_of(const FloatGrid *grid, int piece) {
    return piece >= STEP_BITS ? 1 : piece ? 2 * (grid->units >> 1 >> piece) + 1 : grid->units;
}

FloatGrid float_grid(NllType type, int unit, uint32_t units) {
    const int pieces = top_exponent(type) + 1 - fraction_bits(type) - unit;
    FloatGrid grid = {type, unit, pieces > 1 ? pieces : 1, units, {0}};
    for (int piece = 0; piece < STEP_BITS; piece++) {
        const uint64_t spacings = (piece ? UINT64_C(1) : UINT64_C(2)) << fraction_bits(type);
        const uint32_t each = units_of(&grid, piece);
        grid.firsts[piece + 1] = grid.firsts[piece] + (spacings + each - 1) / each;
    }
    return grid;
}

FloatGrid float_grid_for(NllType type, double tau) {
    const double most = largest_of(type) / 2, reach = tau < most ? tau : most;
    const int wanted = exponent_of(reach) + 2 - STEP_BITS;
    const int unit = wanted > least_unit(type) ? wanted : least_unit(type);
    const uint32_t units = (uint32_t)(2 * reach / power_of_two(unit));
    return float_grid(type, unit, units ? units : 1);
}

GridPiece grid_piece(const FloatGrid *grid, int piece) {
    const int bits = fraction_bits(grid->type), listed = piece < STEP_BITS ? piece : STEP_BITS;
    return (GridPiece){.start = piece ? power_of_two(grid->unit + piece + bits) : 0,
                       .step = units_of(grid, piece) * power_of_two(grid->unit + piece),
                       .first = grid->firsts[listed] + ((uint64_t)(piece - listed) << bits)};
}

int piece_with_size(const FloatGrid *grid, double size) {
    const int piece = size > 0 ? exponent_of(size) - grid->unit - fraction_bits(grid->type) : 0;
    return piece > 0 ? piece : 0;
}

int piece_with_number(const FloatGrid *grid, uint64_t number) {
    uint64_t piece = 0;
    while (piece < STEP_BITS && grid->firsts[piece + 1] <= number) {
        piece++;
    }
    if (piece == STEP_BITS) {
        piece += (number - grid->firsts[STEP_BITS]) >> fraction_bits(grid->type);
    }
    return piece < (uint64_t)grid->pieces ? (int)piece : grid->pieces - 1;
}

int64_t nearest_point(const FloatGrid *grid, double value) {
    const GridPiece piece = grid_piece(grid, piece_with_size(grid, magnitude_of(value)));
    const double offset = magnitude_of(value) - piece.start,
                 near = nearest_whole(offset / piece.step);
    int64_t steps = (int64_t)near;
    if (grid->type == NLL_FLOAT64) {
        /* Only here can the quotient's own rounding cross a half. This difference is exact. */
        const double product = near * piece.step;
        const double excess = 2 * (offset - (product < DBL_MAX ? product : DBL_MAX));
        steps += (excess > piece.step) - (excess < -piece.step);
    }
    const int64_t number = (int64_t)piece.first + steps;
    return value < 0 ? -number : number;
}

double grid_point(const FloatGrid *grid, int64_t number) {
    const uint64_t count = number < 0 ? 0 - (uint64_t)number : (uint64_t)number;
    const GridPiece piece = grid_piece(grid, piece_with_number(grid, count));
    const double size = piece.start + (double)(count - piece.first) * piece.step;
    const double largest = largest_of(grid->type), held = size < largest ? size : largest;
    return number < 0 ? -held : held;
}
