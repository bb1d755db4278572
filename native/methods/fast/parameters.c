#include "parameters.h"

#include <stddef.h>

typedef struct {
    int8_t layer, row, column; /* The layer counts backwards. */
    bool is_down;
} Tap;

/* Within each layer the differences form a tree, so that none is a sum of others. */
static const Tap taps[TAPS] = {
    {0, 0, -1, false},  {0, 0, -1, true},   {0, -1, 1, false},  {0, -1, 0, false},
    {0, -1, 0, true},   {0, -1, -1, false}, {0, 0, -2, false},  {0, -2, 0, false},
    {0, -2, 1, false},  {0, -2, 2, false},  {0, -2, -1, false}, {0, -2, 0, true},
    {0, -1, -2, false}, {0, -3, 0, false},  {0, -3, 1, false},  {0, -2, 3, false},
    {0, 0, -3, false},  {0, -3, 2, false},

    {1, 0, 0, false},   {1, 0, -1, true},   {1, -1, 0, false},  {1, -1, 1, false},
    {1, 0, -1, false},  {1, -1, 0, true},   {1, 0, 1, false},   {1, 1, 0, true},
    {1, -1, -1, false}, {1, -2, 0, false},  {1, -2, 1, false},  {1, 0, -2, false},

    {2, 0, 0, false},   {2, 0, -1, true},   {2, -1, 0, false},  {2, -1, 1, false},
    {2, 0, -1, false},  {2, -1, 0, true},
};

/* The shapes are Student's t with 40, 12, 7, 4.5, 3.2 and 2.3 degrees of freedom. Each is scaled to
 * put 28% of its mass between the distances 0 and 500, so that one spread suits them all about
 * equally. */
static const uint16_t shape_masses[SHAPES][SEGMENTS] = {
    {10092, 8604, 6266, 3929, 2142, 1027, 440, 170, 89, 1, 1, 1, 1, 1, 1, 1},
    {10158, 8533, 6093, 3788, 2109, 1084, 528, 249, 207, 11, 1, 1, 1, 1, 1, 1},
    {10228, 8457, 5919, 3650, 2071, 1122, 597, 318, 350, 41, 7, 2, 1, 1, 1, 1},
    {10329, 8351, 5692, 3478, 2015, 1151, 664, 391, 542, 106, 29, 10, 4, 2, 1, 1},
    {10447, 8223, 5441, 3296, 1948, 1164, 715, 453, 737, 199, 72, 32, 16, 9, 5, 3},
    {10620, 8037, 5117, 3071, 1856, 1160, 754, 510, 949, 326, 145, 75, 44, 27, 18, 13},
};

ptrdiff_t tap_offset(size_t tap, const ptrdiff_t steps_to[3]) {
    const Tap at = taps[tap];
    const ptrdiff_t field = at.is_down ? offsetof(Front, down) / sizeof(uint16_t) : 0;
    return (steps_to[at.layer] + 2 * at.row + at.column) * FRONT_SIZE + at.row + field;
}

size_t filter_of(const Parameters *parameters, size_t layer) {
    if (layer < OWN_FILTERS) {
        return layer;
    }
    const size_t later = layer - OWN_FILTERS, cycle = parameters->cycle;
    return OWN_FILTERS + later / (cycle * parameters->span) * cycle + later % cycle;
}

bool make_filters(Parameters *parameters, const Job *job) {
    const size_t layers = parameters->layout.layers;
    parameters->filter_count = 0;
    for (size_t layer = layers - min_of(layers, parameters->cycle); layer < layers; layer++) {
        parameters->filter_count =
            max_of(parameters->filter_count, filter_of(parameters, layer) + 1);
    }
    parameters->filters =
        allocate(job->scratch, parameters->filter_count, sizeof(Filter), job->error);
    return parameters->filters != NULL;
}

Shape shape_numbered(uint32_t number) {
    Shape shape = {0};
    uint32_t start = 0;
    for (size_t i = 0; i < SEGMENTS; i++) {
        shape.starts[i] = (uint16_t)start;
        shape.masses[i] = shape_masses[number][i];
        start += shape.masses[i];
    }
    /* The last distance is one short of the last segment's end. */
    shape.half = (uint16_t)(shape.starts[SEGMENTS - 1] + shape.masses[SEGMENTS - 1] * 1023 / 1024);
    return shape;
}

/* Returns the distance that has this many sixths of a unit of mass further out. */
static int32_t distance_with(const Shape *shape, int32_t sixths) {
    const int32_t within = sixths < 6 * shape->half ? 6 * shape->half - sixths : 0;
    int32_t i = SEGMENTS - 1;
    while (6 * shape->starts[i] > within) {
        i--;
    }
    const int32_t start = i < 8 ? 256 * i : 1024 * (i - 6), width = i < 8 ? 256 : 1024;
    return start + (within - 6 * shape->starts[i]) * width / (6 * shape->masses[i]);
}

/* A line through the points at one sixth and five sixths strays least from the curve. */
void invert_shape(Shape *shape) {
    for (int32_t i = 0; i < SEGMENTS - 1; i++) {
        const int32_t far = distance_with(shape, 7 << i), near = distance_with(shape, 11 << i);
        const int32_t reach = far + (far - near) / 4, fall = (far - near) * 3 / 2;
        const int32_t distance = reach < LAST_DISTANCE ? reach : LAST_DISTANCE;
        shape->distances[i] = (uint16_t)distance;
        shape->falls[i] = (uint16_t)(fall < distance ? fall : distance);
    }
}

void write_parameters(const Parameters *parameters, Buffer *record) {
    const size_t layers = parameters->layout.layers;
    put_varint(record, parameters->layout.lanes);
    put_varint(record, parameters->shape + SHAPES * parameters->unit);
    put_varint(record, parameters->taps);
    if (layers > OWN_FILTERS) {
        put_varint(record, parameters->cycle);
        put_varint(record, parameters->span);
    }
    for (size_t i = 0; i < parameters->filter_count; i++) {
        const Filter *filter = &parameters->filters[i];
        put_varint(record, filter->shift);
        for (size_t tap = 0; tap < taps_for(i + 1); tap++) {
            if (parameters->taps >> tap & 1) {
                put_signed(record, filter->weights[tap] / (1 << filter->shift));
            }
        }
        put_bytes(record, filter->terms, terms_for(i + 1));
    }
}

static void read_filter(Bytes *record, uint64_t used, size_t number, Filter *filter) {
    filter->shift = (uint8_t)take_within(record, 0, WEIGHT_BITS, "a filter's shift");
    for (size_t tap = 0; tap < taps_for(number + 1); tap++) {
        if (used >> tap & 1) {
            const int64_t weight = take_signed(record), limit = 32768 >> filter->shift;
            if (weight < -limit || weight >= limit) {
                set_error(record->error, NLL_ERROR_DAMAGED, "a filter's weight is out of range");
                return;
            }
            filter->weights[tap] = (int16_t)(weight * (1 << filter->shift));
        }
    }
    for (size_t term = 0; term < terms_for(number + 1); term++) {
        filter->terms[term] = (uint8_t)take_within(record, 0, 127, "a term of a spread");
    }
}

bool read_parameters(Bytes *record, const Box *box, const Job *job, Parameters *parameters) {
    Layout layout = arrange(box);
    set_lanes(&layout, take_within(record, 1, most_lanes(&layout), "the number of lanes"));
    if (layout.lanes < layout.rows && layout.period <= 2 * layout.lanes) {
        return DAMAGED(record->error, "there are too many lanes for rows so short");
    }
    const uint32_t style =
        (uint32_t)take_within(record, 0, SHAPES * (MAX_UNIT + 1) - 1, "the shape and unit");
    *parameters = (Parameters){
        .layout = layout, .shape = style % SHAPES, .unit = style / SHAPES, .cycle = 1, .span = 1};
    parameters->taps =
        take_within(record, 0, (UINT64_C(1) << taps_for(layout.layers)) - 1, "the set of taps");
    if (layout.layers > OWN_FILTERS) {
        const size_t later = layout.layers - OWN_FILTERS;
        parameters->cycle = take_within(record, 1, later, "the cycle of filters");
        parameters->span =
            take_within(record, 1, pieces_of(later, parameters->cycle), "the span of a filter");
    }
    if (!make_filters(parameters, job)) {
        return false;
    }
    for (size_t i = 0; i < parameters->filter_count && has_no_error(record); i++) {
        read_filter(record, parameters->taps, i, &parameters->filters[i]);
    }
    return has_no_error(record);
}
