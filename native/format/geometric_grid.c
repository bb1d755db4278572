#include "geometric_grid.h"

double geometric_point(const GeometricGrid *grid, int64_t number) {
    const uint64_t count = number < 0 ? 0 - (uint64_t)number : (uint64_t)number;
    if (count <= (uint64_t)grid->even_points) {
        return count ? grid_point(&grid->even, number) : 0;
    }
    const volatile double power = (double)(int64_t)(count + (uint64_t)grid->shift) * grid->step;
    double size = largest_of(grid->even.type);
    if (power < -1074) {
        size = 0;
    } else if (power < 1024) {
        const int whole = (int)power - (power < (int)power);
        const double unlimited = rough_power(power - whole) * power_of_two(whole);
        size = unlimited < size ? unlimited : size;
    }
    return number < 0 ? -size : size;
}
