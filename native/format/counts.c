/* Counts a file's pages, samples and tiles, and holds them to the limits. */
#include "file.h"

#include <inttypes.h>

enum { USUAL_MAX_CHANNELS = 1 << 14 };

static uint64_t or_default(uint64_t given, uint64_t usual) { return given ? given : usual; }

NllLimits limits_or_defaults(const NllLimits *limits) {
    const NllLimits given = limits ? *limits : (NllLimits){0};
    return (NllLimits){
        .max_pixels = or_default(given.max_pixels, UINT64_C(1) << 32),
        .max_samples = or_default(given.max_samples, UINT64_C(1) << 34),
        .max_channels = or_default(given.max_channels, USUAL_MAX_CHANNELS),
        .max_pages = or_default(given.max_pages, 1 << 17),
        .max_metadata_bytes = or_default(given.max_metadata_bytes, 1 << 28),
    };
}

bool check_limit(uint64_t count, uint64_t limit, const char *what, NllError *error) {
    return count <= limit ||
           FAIL(error, NLL_ERROR_LIMIT, "the file has more than %" PRIu64 " %s, which is max_%s",
                limit, what, what);
}

bool check_metadata_size(const NllLimits *limits, uint64_t size, NllError *error) {
    return size <= limits->max_metadata_bytes ||
           FAIL(error, NLL_ERROR_LIMIT,
                "the file has more than %" PRIu64 " bytes of metadata, which is max_metadata_bytes",
                limits->max_metadata_bytes);
}

bool count_samples(Totals *totals, const Grid *grid, bool is_image, const NllLimits *limits,
                   NllError *error) {
    const uint64_t count = samples_in(grid->shape, grid->page.axis_count);
    is_image &= grid->page.axis_count == 3 && grid->shape[2] <= USUAL_MAX_CHANNELS;
    const uint64_t channels = is_image ? grid->shape[2] : grid->channels;
    totals->pages = sum_of(totals->pages, grid->pages);
    totals->samples = sum_of(totals->samples, count);
    totals->pixels = sum_of(totals->pixels, count / channels);
    /* Whatever the caller allows, the bytes must be countable. */
    return check_limit(channels, limits->max_channels, "channels", error) &&
           check_limit(totals->pages, limits->max_pages, "pages", error) &&
           check_limit(totals->pixels, limits->max_pixels, "pixels", error) &&
           check_limit(totals->samples, min_of(limits->max_samples, MAX_VARINT / 8), "samples",
                       error);
}

uint64_t tiles_in(const Grid *grid) {
    uint64_t tiles = 1;
    for (uint32_t axis = 0; axis < grid->page.axis_count; axis++) {
        tiles = product_of(tiles, pieces_of(grid->shape[axis], grid->tile_shape[axis]));
    }
    return tiles;
}

NllRegion tile_numbered(const Grid *grid, uint64_t number) {
    NllRegion tile = {{0}, {0}};
    for (uint32_t axis = grid->page.axis_count; axis-- > 0;) {
        const uint64_t side = grid->tile_shape[axis], across = pieces_of(grid->shape[axis], side);
        tile.start[axis] = number % across * side;
        tile.shape[axis] = min_of(side, grid->shape[axis] - tile.start[axis]);
        number /= across;
    }
    return tile;
}
