/* Reads the header's entries for a sheet (docs/spec/format.md) and for a volume of format 2
 * (docs/spec/volumes.md). */
#include "file.h"

enum { MAX_SHEET_TILE_SIDE = 16383, MAX_SHEET_TILE = 1 << 22, MAX_MAPS = 8 };

const char *nll_type_name(NllType type) {
    static const char *const names[] = {"bool",  "uint8",   "int8",    "uint16",
                                        "int16", "uint32",  "int32",   "uint64",
                                        "int64", "float16", "float32", "float64"};
    return (unsigned)type <= NLL_FLOAT64 ? names[type] : NULL;
}

uint32_t top_level(NllType type) { return type == NLL_BOOL ? 1 : type == NLL_UINT8 ? 255 : 65535; }

static bool has_bit(uint64_t flags, int bit) { return flags >> bit & 1; }

static uint64_t take_length(Bytes *fields, const char *what) {
    return take_within(fields, 1, MAX_VARINT, what);
}

static void read_exact_channels(Bytes *fields, Arena *arena, Grid *grid) {
    const size_t count =
        take_count(fields, 0, min_of(grid->channels, UINT32_MAX), "the number of exact channels");
    uint64_t *channels = allocate(arena, count, sizeof *channels, fields->error);
    for (size_t i = 0; channels && i < count; i++) {
        channels[i] = take_within(fields, 0, grid->channels - 1, "an exact channel");
    }
    grid->page.exact_channels = channels;
    grid->page.exact_count = (uint32_t)count;
}

static void read_value_maps(Bytes *fields, NllFile *file, Grid *grid) {
    const size_t count = take_count(fields, 0, MAX_MAPS, "the number of value maps");
    grid->map_count = count ? count : 1;
    ValueMap *maps = allocate(&file->arena, grid->map_count, sizeof *maps, fields->error);
    if (maps) {
        const uint32_t top = top_level(grid->page.type);
        maps[0].largest_code = (int32_t)top;
        maps[0].tau = (int32_t)min_of((uint64_t)file->tau, top);
        for (size_t i = 0; i < count; i++) {
            maps[i] = read_value_map(fields, grid->channels);
        }
    }
    grid->maps = maps;
}

void read_sheet(Bytes *fields, NllFile *file, Grid *grid) {
    static const NllType sheet_types[] = {NLL_BOOL, NLL_UINT8, NLL_UINT16, NLL_INT16};
    NllPage *page = &grid->page;
    const uint64_t flags = take_fixed(fields, 1);
    page->type = sheet_types[flags & 3];
    page->sample_bytes = width_of(page->type);
    page->big_endian = has_bit(flags, 2) && page->sample_bytes > 1;
    page->axis_count = has_bit(flags, 3) ? 3 : 2;
    page->taus = &file->tau;
    page->tau_count = 1;
    for (uint32_t axis = 0; axis < page->axis_count; axis++) {
        page->axes[axis] = "YXC"[axis];
        grid->shape[axis] = page->shape[axis] = take_length(fields, "a sheet's size");
    }
    grid->channels = has_bit(flags, 3) ? page->shape[2] : 1;
    grid->pages = has_bit(flags, 4) ? take_length(fields, "the number of pages") : 1;
    grid->shape[0] = product_of(grid->pages, page->shape[0]);

    uint64_t *tile = memcpy(grid->tile_shape, grid->shape, sizeof grid->shape);
    for (int axis = 0; has_bit(flags, 5) && axis < 2; axis++) {
        tile[axis] = take_length(fields, "a tile's size");
    }
    if (max_of(tile[0], tile[1]) > MAX_SHEET_TILE_SIDE || tile[0] * tile[1] > MAX_SHEET_TILE) {
        set_error(fields->error, NLL_ERROR_DAMAGED, "a tile's size is out of range");
    }
    if (has_bit(flags, 6)) {
        read_exact_channels(fields, &file->arena, grid);
    }
    page->has_nodata = has_bit(flags, 7);
    if (page->has_nodata) {
        const uint64_t level = take_within(fields, 0, top_level(page->type), "the no-data level");
        put_sample(page->nodata, 0, page->sample_bytes,
                   page->type == NLL_INT16 ? level ^ 0x8000 : level);
    }
    read_value_maps(fields, file, grid);
}

static void read_axes(Bytes *fields, NllPage *page) {
    const Bytes letters = take_sized(fields);
    if (are_axes((const char *)letters.at, letters.left)) {
        page->axis_count = (uint32_t)letters.left;
        memcpy(page->axes, letters.at, letters.left);
    } else {
        set_error(fields->error, NLL_ERROR_DAMAGED, "a volume's axes are malformed");
    }
}

static void read_bounds(Bytes *fields, Arena *arena, Grid *grid) {
    const uint64_t field = take_varint(fields), count = field / 2;
    if ((count != 1 && count != grid->channels) || count > min_of(fields->left, UINT32_MAX)) {
        set_error(fields->error, NLL_ERROR_DAMAGED, "the number of bounds is out of range");
    }
    double *taus = allocate(arena, count, sizeof *taus, fields->error);
    for (size_t i = 0; taus && i < count; i++) {
        taus[i] = take_finite(fields, "a bound");
        if (taus[i] < 0) {
            set_error(fields->error, NLL_ERROR_DAMAGED, "a bound is negative");
        }
    }
    grid->separates_channels = field % 2 && count > 1;
    grid->page.taus = taus;
    grid->page.tau_count = (uint32_t)count;
}

void read_volume_of_format_2(Bytes *fields, NllFile *file, Grid *grid) {
    NllPage *page = &grid->page;
    if (!read_volume_flags(fields, grid)) {
        return;
    }
    read_axes(fields, page);
    for (uint32_t axis = 0; axis < page->axis_count; axis++) {
        grid->shape[axis] = page->shape[axis] = take_length(fields, "an axis's length");
    }
    for (uint32_t axis = 0; axis < page->axis_count; axis++) {
        grid->tile_shape[axis] = take_within(fields, 1, grid->shape[axis], "a tile's size");
    }
    const Layers tile = layers_of(page->axes, grid->tile_shape);
    const uint64_t layers = product_of(tile.slices, tile.channels);
    if (max_of(tile.rows, tile.columns) > MAX_MODEL_SIDE || layers > MAX_TILE_LAYERS ||
        tile.rows * tile.columns * layers > MAX_TILE_SAMPLES) {
        set_error(fields->error, NLL_ERROR_DAMAGED, "a tile's size is out of range");
    }
    grid->channels = layers_of(page->axes, grid->shape).channels;
    read_bounds(fields, &file->arena, grid);
    if (page->has_nodata) {
        put_sample(page->nodata, 0, page->sample_bytes, take_fixed(fields, page->sample_bytes));
    }
}
