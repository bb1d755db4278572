#include "pointwise.h"

/* The logarithm of `rough_power` rises no faster than this. That of a true power of 2 has 0.6931.
 */
#define STEEPEST_SLOPE 0.695

/* No even grid has so many points. */
#define ALL_POINTS INT64_MAX

/* Returns the most that a point of normal size moves, as a share of it, when it is computed and
 * rounded. */
static double rounding_of(NllType type) {
    return type == NLL_FLOAT64 ? 0x1p-38 : power_of_two(-fraction_bits(type) - 1);
}

static double least_normal(NllType type) { return power_of_two(1 - top_exponent(type)); }

bool is_usable_share(NllType type, double share) { return share >= 3 * rounding_of(type); }

/* Returns at most the logarithm of (1 + share) / (1 - share), since it leaves out terms of its
 * series. */
static double logarithm_across(double share) {
    double sum = 0, power = share;
    for (int odd = 1; odd < 40; odd += 2) {
        sum += power / odd;
        power *= share * share;
    }
    return 2 * sum;
}

/* Returns a step of few bits whose points' logarithms differ by less than `width`. */
static double step_within(double width) {
    const uint64_t dropped = (UINT64_C(1) << (52 - STEP_BITS)) - 1;
    return double_of_bits(bits_of_double(width / STEEPEST_SLOPE) & ~dropped);
}

/* Undoes `rough_power` by Newton's method, to within rounding. `size` is above 0. */
static double rough_exponent(double size, double step) {
    const int whole = exponent_of(size);
    const double scaled = size < DBL_MIN ? size * 0x1p64 : size;
    const double power = double_of_bits(bits_of_double(scaled) << 12 >> 12 | bits_of_double(1));
    const double part = power - 1;
    double fraction = part + part * (1 - part) * (0.4208 - 0.1564 * part);
    for (int rounds = step > 0x1p-8 ? 0 : step > 0x1p-18 ? 1 : 2; rounds--;) {
        const double slope = (709 + fraction * (2 * 236 + fraction * (3 * 79))) / 1024;
        fraction -= (rough_power(fraction) - power) / slope;
    }
    return whole + fraction;
}

static double held_point(const GeometricGrid *grid, int64_t number) {
    const NllType type = grid->even.type;
    return value_of(type, nearest_sample(type, geometric_point(grid, number)));
}

/* Returns the last of the geometric points that is below `size`, or else the last even one. */
static int64_t point_below(const GeometricGrid *grid, double size, double *below, double *above) {
    const double place = rough_exponent(size, grid->step) / grid->step;
    int64_t number = (int64_t)place - (place < 0) - grid->shift;
    number = number > grid->even_points ? number : grid->even_points;
    *below = held_point(grid, number);
    *above = held_point(grid, number + 1);
    while (*below >= size && number > grid->even_points) {
        *above = *below;
        *below = held_point(grid, --number);
    }
    while (*above < size) {
        *below = *above;
        *above = held_point(grid, ++number + 1);
    }
    return number;
}

int64_t nearest_geometric_point(const GeometricGrid *grid, double value) {
    const double size = magnitude_of(value);
    int64_t number = size > 0 && grid->even_points ? nearest_point(&grid->even, size) : 0;
    if (size > 0 && number >= grid->even_points) {
        double below = 0, above = 0;
        number = point_below(grid, size, &below, &above);
        number += above - size < size - below;
    }
    return value < 0 ? -number : number;
}

static GeometricGrid fixed_grid(NllType type, const Bound *bound) {
    const double share = bound->pointwise, spacing = power_of_two(least_unit(type));
    GeometricGrid grid = {.even_points = ALL_POINTS, .step = 1};
    grid.even =
        bound->tau > 0 ? float_grid_for(type, bound->tau) : float_grid(type, least_unit(type), 1);
    /* From this size on, the share is the looser bound, and spans more than one float. */
    const double turn = bound->tau > spacing ? bound->tau / share : spacing / share;
    if (!is_usable_share(type, share) || !(turn < largest_of(type) / 4)) {
        return grid;
    }
    /* The sample halfway between two points is the furthest from both, as a share of itself. */
    grid.step = step_within(logarithm_across(share) - 2.001 * rounding_of(type));
    const int64_t even_points = nearest_point(&grid.even, turn) + 1;
    const double last = grid_point(&grid.even, even_points);
    /* The geometric points go on from the last that is not above the last even one. */
    grid.even_points = 0;
    grid.shift = (int64_t)(rough_exponent(last, grid.step) / grid.step) - 8;
    while (held_point(&grid, 1) <= last) {
        grid.shift++;
    }
    grid.shift -= even_points;
    grid.even_points = even_points;
    return grid;
}

static double size_at(NllType type, uint64_t rank) {
    return magnitude_of(value_of_rank(type, rank));
}

static Lattice lattice_of(NllType type, GeometricGrid grid) {
    return (Lattice){.map = {.kind = GEOMETRIC, .type = type, .geometric = grid}};
}

Lattice pointwise_lattice(const Part *part, Selection valid, const Job *job, bool *has_tiny) {
    const NllType type = part->type;
    const Range zeros = equals_of(type, sign_bit(type));
    const Selection negative = select_within(part, valid, (Range){0, zeros.low - 1}, job);
    const Selection positive =
        select_within(part, valid, (Range){zeros.high + 1, top_rank(type)}, job);
    double least = is_empty(positive) ? largest_of(type) : size_at(type, positive.range.low);
    if (!is_empty(negative) && size_at(type, negative.range.high) < least) {
        least = size_at(type, negative.range.high);
    }
    const double tiny = 2 * least_normal(type) / (1 - part->bound->pointwise);
    *has_tiny = least < tiny && part->bound->tau / part->bound->pointwise < tiny;

    GeometricGrid grid = fixed_grid(type, part->bound);
    const int64_t first = nearest_geometric_point(&grid, least);
    /* Under a tau, small samples come back as zeros. Coding those again must give the same numbers,
     * or other samples would be taken for outliers, so zeros then count as the least. */
    if (first > grid.even_points &&
        (part->bound->tau == 0 || is_empty(select_within(part, valid, zeros, job)))) {
        grid.shift += first - 1;
        grid.even_points = 0;
    }
    return lattice_of(type, grid);
}

bool find_fine_pointwise_lattice(const Part *part, Range range, uint32_t fineness,
                                 Lattice *lattice) {
    const NllType type = part->type;
    const Range zeros = equals_of(type, sign_bit(type));
    const double share = part->bound->pointwise;
    const double least = size_at(type, range.low > zeros.high ? range.low : range.high);
    /* A code that moved across zero would change its sample's sign. */
    if ((range.low <= zeros.high && range.high >= zeros.low) || least < 4 * least_normal(type) ||
        least < part->bound->tau / share || !is_usable_share(type, share / fineness)) {
        return false;
    }
    /* A sample may grow by the share, which is less of a step than shrinking by it. */
    const double reach = logarithm_across(share / (2 + share)) - 4 * rounding_of(type);
    GeometricGrid grid = {.even.type = type,
                          .step = step_within(2 * reach / fineness * (1 - share / 64))};
    grid.shift = (int64_t)(rough_exponent(least, grid.step) / grid.step) - 4;
    *lattice = lattice_of(type, grid);
    return true;
}
