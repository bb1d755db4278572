/* Reads and writes a volume's entry in the header of format 3. See docs/spec/format-3.md, "A
 * volume". */
#include "file.h"

enum { BIG_ENDIAN_FLAG = 16, NODATA_FLAG = 32, STABLE_FLAG = 64, GUESSED_FLAG = 128 };
enum { LISTS_AXES = 8, LISTS_TILE = 16, LISTS_BOUNDS = 32, SEPARATE = 64, HAS_POINTWISE = 128 };

const char *usual_axes(uint32_t count, bool has_channels) {
    static const char plain[] = "SWVUTZYX", with_channels[] = "WVUTZYXC";
    return (has_channels ? with_channels : plain) + NLL_MAX_AXES - count;
}

bool are_axes(const char *letters, size_t count) {
    for (size_t i = 0; i < count; i++) {
        if (letters[i] < 'A' || letters[i] > 'Z' || memchr(letters, letters[i], i)) {
            return false;
        }
    }
    return count <= NLL_MAX_AXES && memchr(letters, 'X', count);
}

Layers sides_of(const char *axes, const uint64_t *shape) {
    Layers layers = {1, 1, 1, 1};
    for (size_t i = 0; axes[i]; i++) {
        uint64_t *size = axes[i] == 'Y'   ? &layers.rows
                         : axes[i] == 'X' ? &layers.columns
                         : axes[i] == 'C' ? &layers.channels
                                          : &layers.slices;
        *size = product_of(*size, shape[i]);
    }
    return layers;
}

Layers layers_of(const char *axes, const uint64_t *shape) {
    Layers layers = sides_of(axes, shape);
    if (layers.rows == 1) {
        layers.rows = pieces_of(layers.columns, FOLD);
        layers.columns = FOLD;
    }
    return layers;
}

bool is_tile_shape(const char *axes, const uint64_t *shape) {
    const Layers tile = sides_of(axes, shape);
    const uint64_t layers = product_of(tile.slices, tile.channels);
    return layers <= MAX_TILE_LAYERS &&
           product_of(product_of(tile.rows, tile.columns), layers) <= MAX_TILE_SAMPLES;
}

bool read_volume_flags(Bytes *fields, Grid *grid) {
    NllPage *page = &grid->page;
    const uint64_t flags = take_fixed(fields, 1);
    if ((flags & 15) > NLL_FLOAT64) {
        return DAMAGED(fields->error, "a volume's dtype is unknown");
    }
    page->type = (NllType)(flags & 15);
    page->sample_bytes = width_of(page->type);
    page->big_endian = flags & BIG_ENDIAN_FLAG && page->sample_bytes > 1;
    page->has_nodata = flags & NODATA_FLAG;
    page->stable = flags & STABLE_FLAG;
    grid->has_guessed_axes = flags & GUESSED_FLAG;
    grid->pages = 1;
    return has_no_error(fields);
}

static void read_shapes(Bytes *fields, uint64_t layout, Grid *grid) {
    NllPage *page = &grid->page;
    page->axis_count = (uint32_t)(layout & 7) + 1;
    const Bytes listed = take_bytes(fields, layout & LISTS_AXES ? page->axis_count : 0);
    memcpy(page->axes, listed.left ? (const char *)listed.at : usual_axes(page->axis_count, false),
           page->axis_count);
    if (!are_axes(page->axes, page->axis_count)) {
        set_error(fields->error, NLL_ERROR_DAMAGED, "a volume's axes are malformed");
    }
    for (uint32_t axis = 0; axis < page->axis_count; axis++) {
        grid->shape[axis] = take_within(fields, 1, MAX_VARINT, "an axis's length");
        grid->tile_shape[axis] = page->shape[axis] = grid->shape[axis];
    }
    for (uint32_t axis = 0; layout & LISTS_TILE && axis < page->axis_count; axis++) {
        grid->tile_shape[axis] = take_within(fields, 1, grid->shape[axis], "a tile's size");
    }
    if (!is_tile_shape(page->axes, grid->tile_shape)) {
        set_error(fields->error, NLL_ERROR_DAMAGED, "a tile's size is out of range");
    }
    grid->channels = sides_of(page->axes, grid->shape).channels;
}

static const double *read_bounds(Bytes *fields, NllFile *file, uint64_t count) {
    double *taus = allocate(&file->arena, count, sizeof *taus, fields->error);
    for (size_t i = 0; taus && i < count; i++) {
        taus[i] = take_real(fields, "a bound");
        if (taus[i] < 0) {
            set_error(fields->error, NLL_ERROR_DAMAGED, "a bound is negative");
        }
    }
    return taus;
}

void read_volume(Bytes *fields, NllFile *file, Grid *grid) {
    NllPage *page = &grid->page;
    if (!read_volume_flags(fields, grid)) {
        return;
    }
    const uint64_t layout = take_fixed(fields, 1);
    read_shapes(fields, layout, grid);
    const uint64_t count = layout & LISTS_BOUNDS ? grid->channels : 1;
    if (count > min_of(fields->left, UINT32_MAX)) {
        set_error(fields->error, NLL_ERROR_DAMAGED, "it ends too early");
    }
    page->taus = read_bounds(fields, file, count);
    page->tau_count = (uint32_t)count;
    grid->separates_channels = layout & SEPARATE && count > 1;
    if (layout & HAS_POINTWISE) {
        page->pointwise = take_real(fields, "the pointwise bound");
        page->pointwise_taus = read_bounds(fields, file, count);
        if (page->pointwise <= 0 || page->pointwise >= 1 || !is_float(page->type)) {
            set_error(fields->error, NLL_ERROR_DAMAGED, "the pointwise bound is out of range");
        }
    }
    if (page->has_nodata) {
        put_sample(page->nodata, 0, page->sample_bytes, take_fixed(fields, page->sample_bytes));
    }
}

void write_volume(Buffer *fields, const Grid *grid) {
    const NllPage *page = &grid->page;
    const uint32_t count = page->axis_count;
    const bool lists_axes = strcmp(page->axes, usual_axes(count, false)) != 0;
    const bool lists_tile = memcmp(grid->shape, grid->tile_shape, count * sizeof(uint64_t)) != 0;
    const int flags = page->big_endian * BIG_ENDIAN_FLAG | page->has_nodata * NODATA_FLAG |
                      page->stable * STABLE_FLAG | grid->has_guessed_axes * GUESSED_FLAG;
    const int layout = lists_axes * LISTS_AXES | lists_tile * LISTS_TILE |
                       (page->tau_count > 1) * LISTS_BOUNDS | grid->separates_channels * SEPARATE |
                       (page->pointwise > 0) * HAS_POINTWISE;
    put_fixed(fields, (uint32_t)flags | page->type, 1);
    put_fixed(fields, (uint32_t)layout | (count - 1), 1);
    put_bytes(fields, page->axes, lists_axes ? count : 0);
    for (uint32_t axis = 0; axis < count; axis++) {
        put_varint(fields, grid->shape[axis]);
    }
    for (uint32_t axis = 0; lists_tile && axis < count; axis++) {
        put_varint(fields, grid->tile_shape[axis]);
    }
    for (uint32_t i = 0; i < page->tau_count; i++) {
        put_real(fields, page->taus[i]);
    }
    if (page->pointwise > 0) {
        put_real(fields, page->pointwise);
        for (uint32_t i = 0; i < page->tau_count; i++) {
            put_real(fields, page->pointwise_taus[i]);
        }
    }
    put_bytes(fields, page->nodata, page->has_nodata ? page->sample_bytes : 0);
}
