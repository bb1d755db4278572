/* Searches for structure in exact floats: short decimals, or a scale and an offset. */
#include "distinct.h"

enum { MOST_PLACES = 9, FIRST_TESTED = 32 };
/* A sample that was scaled and offset in its own dtype is off by a few of its spacings. */
enum { SPACINGS_OFF = 4 };

/* Returns the distance from the largest of the values' magnitudes to the next float. */
static double coarsest_spacing(NllType type, const double *values, size_t count) {
    const double size = values[count - 1] > -values[0] ? values[count - 1] : -values[0];
    const int exponent = exponent_of(size) - fraction_bits(type);
    return power_of_two(exponent > least_unit(type) ? exponent : least_unit(type));
}

static double whole_of(const CodeMap *form, double value) {
    return nearest_whole(value * (form->kind == QUOTIENTS ? form->factor : 1 / form->factor));
}

static bool explains(const CodeMap *form, const double *values, size_t count, size_t step) {
    for (size_t i = 0; i < count; i += step) {
        const double whole = whole_of(form, values[i]);
        const double given = form->kind == QUOTIENTS ? whole / form->factor : whole * form->factor;
        if (magnitude_of(whole) >= 0x1p47 ||
            !are_equal(form->type, nearest_sample(form->type, given),
                       nearest_sample(form->type, values[i]))) {
            return false;
        }
    }
    return true;
}

/* Returns one of the ways in which whole numbers become binary fractions or short decimals. The
 * coarser come first. */
static CodeMap decimal_form(NllType type, int index) {
    double power = 10;
    for (int places = 1; 3 * places + 2 <= index; places++) {
        power *= 10;
    }
    const double factors[] = {(float)(1 / power), 0, 1 / power};
    CodeMap form = {.kind = PRODUCTS, .type = type, .factor = index ? 0x1p-10 : 1};
    if (index >= 2) {
        form.kind = index % 3 == 2 ? QUOTIENTS : PRODUCTS;
        form.factor = index % 3 == 2 ? power : factors[index % 3 ? 0 : 2];
    }
    return form;
}

static bool find_decimals(NllType type, const double *values, size_t count, Lattice *lattice) {
    for (int index = 0; index < 2 + 3 * MOST_PLACES; index++) {
        CodeMap form = decimal_form(type, index);
        if (!explains(&form, values, count, 1 + count / FIRST_TESTED) ||
            !explains(&form, values, count, 1)) {
            continue;
        }
        form.start = whole_of(&form, values[0]);
        uint64_t stride = 0;
        for (size_t i = 1; i < count && stride != 1; i++) {
            stride = common_divisor(stride, (uint64_t)(whole_of(&form, values[i]) - form.start));
        }
        form.spacing = (double)stride;
        const double step = form.spacing * (form.kind == QUOTIENTS ? 1 / form.factor : form.factor);
        /* A step as fine as the floats' own would explain anything. */
        if (stride && (!index || step >= 2 * coarsest_spacing(type, values, count))) {
            *lattice = (Lattice){.map = form, .is_decimal = true};
            return true;
        }
    }
    return false;
}

/* Short gaps fix the scale well enough to count the steps in longer ones. */
static double scale_from_gaps(const double *values, size_t count, int divisor) {
    double scale = DBL_MAX;
    for (size_t i = 1; i < count; i++) {
        scale = values[i] - values[i - 1] < scale ? values[i] - values[i - 1] : scale;
    }
    scale /= divisor;
    const double longest[] = {1.4 * divisor, 8, 64, 512, 0x1p24};
    for (size_t round = 0; round < sizeof longest / sizeof *longest && scale >= DBL_MIN; round++) {
        double length = 0, steps = 0;
        for (size_t i = 1; i < count; i++) {
            const double gap = values[i] - values[i - 1];
            length += gap < longest[round] * scale ? gap : 0;
            steps += gap < longest[round] * scale ? nearest_whole(gap / scale) : 0;
        }
        scale = steps > 0 ? length / steps : 0;
    }
    return scale;
}

/* Fits a line through the values against their `numbers`, by least squares. Each round fits what
 * the one before left, so that the rounding of the long sums does not matter. */
static CodeMap fitted_line(NllType type, const double *values, const double *numbers,
                           size_t count) {
    CodeMap line = {.kind = PRODUCTS, .type = type, .start = values[0], .factor = 1};
    double mean = 0, spread = 0;
    for (size_t i = 0; i < count; i++) {
        mean += numbers[i] / (double)count;
    }
    for (size_t i = 0; i < count; i++) {
        spread += (numbers[i] - mean) * (numbers[i] - mean);
    }
    for (int round = 0; round < 2; round++) {
        double rise = 0, offset = 0;
        for (size_t i = 0; i < count; i++) {
            const double rest = values[i] - line.start - numbers[i] * line.spacing;
            rise += (numbers[i] - mean) / spread * rest;
            offset += rest / (double)count;
        }
        line.spacing += rise;
        line.start += offset - rise * mean;
    }
    return line;
}

/* Returns the nearest number with as many significant decimal digits as `least_whole`, if its
 * exponent is moderate. */
static double round_to_digits(double value, double least_whole) {
    double up = 1, down = 1;
    while (magnitude_of(value) * up < least_whole && up < 1e22) {
        up *= 10;
    }
    while (magnitude_of(value) / down >= 10 * least_whole && down < 1e22) {
        down *= 10;
    }
    return nearest_whole(value * up / down) * down / up;
}

static size_t misses_of(const CodeMap *line, const double *values, const double *numbers,
                        size_t count) {
    size_t misses = 0;
    for (size_t i = 0; i < count; i++) {
        misses += nearest_sample(line->type, line->start + numbers[i] * line->spacing) !=
                  nearest_sample(line->type, values[i]);
    }
    return misses;
}

static bool find_line(NllType type, const double *values, size_t count, double *numbers,
                      Lattice *lattice) {
    const double allowed = SPACINGS_OFF * coarsest_spacing(type, values, count);
    for (int divisor = 1; divisor <= 3; divisor++) {
        const double scale = scale_from_gaps(values, count, divisor);
        if (scale < DBL_MIN || values[count - 1] - values[0] >= 0x1p24 * scale) {
            return false;
        }
        for (size_t i = 1; i < count; i++) {
            numbers[i] = numbers[i - 1] + nearest_whole((values[i] - values[i - 1]) / scale);
        }
        const CodeMap line = fitted_line(type, values, numbers, count);
        bool fits = line.spacing >= DBL_MIN && line.spacing <= DBL_MAX;
        for (size_t i = 0; fits && i < count; i++) {
            const double miss = magnitude_of(line.start + numbers[i] * line.spacing - values[i]);
            fits = miss <= allowed && miss <= line.spacing / 4;
        }
        if (fits) {
            /* Most scales and offsets were typed as short decimals, which leave less to correct. */
            CodeMap typed = line;
            typed.start = round_to_digits(line.start, 1e6);
            typed.spacing = round_to_digits(line.spacing, 1e4);
            const size_t fitted_misses = misses_of(&line, values, numbers, count);
            const size_t typed_misses = misses_of(&typed, values, numbers, count);
            const bool is_typed = typed.spacing > 0 && typed_misses < fitted_misses;
            *lattice = (Lattice){.map = is_typed ? typed : line};
            /* Codes too wide for a method get no corrections, so each miss is stored in full. */
            return numbers[count - 1] < MAX_CODES ||
                   min_of(fitted_misses, typed_misses) * 50 < count;
        }
    }
    return false;
}

bool find_scale(NllType type, const double *values, size_t count, const Job *job,
                Lattice *lattice) {
    if (count < 2 || values[0] < -0x1p990 || values[count - 1] > 0x1p990) {
        return false;
    }
    if (find_decimals(type, values, count, lattice)) {
        return true;
    }
    Arena arena = {0};
    double *numbers = allocate(&arena, count, sizeof *numbers, job->error);
    const bool is_found = numbers && find_line(type, values, count, numbers, lattice);
    arena_free(arena);
    return is_found;
}
