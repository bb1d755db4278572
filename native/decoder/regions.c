#include "regions.h"

#include "tiles.h"

enum { KEPT_BYTES = 64 << 20 };

typedef struct {
    NllFile *file;
    const Grid *grid;
    uint64_t first_page;
    const NllRegion *region;
    uint8_t *out;
    NllRegion stored; /* The pages' regions lie here in the grid. */
    NllRegion tiles;  /* This is the same place, counted in tiles. */
    Call call;
    /* The file's lock guards the rest. Of several errors the first tile's is kept, whatever the
     * threads do. */
    uint64_t next, count, failed;
    NllError *error;
} Request;

/* Returns where `count` rows of a page lie in its grid, or back again. A sheet stores every other
 * page upside down. */
static uint64_t stored_row(const Grid *grid, uint64_t page, uint64_t row, uint64_t count) {
    return page % 2 ? grid->page.shape[0] - row - count : row;
}

NllRegion whole_page(const NllPage *page) {
    NllRegion region = {{0}, {0}};
    memcpy(region.shape, page->shape, sizeof region.shape);
    return region;
}

NllRegion tile_around(const Grid *grid, uint64_t page, const uint64_t *point) {
    NllRegion tile = {{0}, {0}};
    for (uint32_t axis = 0; axis < grid->page.axis_count; axis++) {
        const uint64_t length = grid->page.shape[axis], side = grid->tile_shape[axis];
        const uint64_t origin = axis ? 0 : page * length;
        const uint64_t at = origin + (axis ? point[axis] : stored_row(grid, page, point[0], 1));
        tile.start[axis] = max_of(at - at % side, origin) - origin;
        tile.shape[axis] = min_of(at - at % side + side - origin, length) - tile.start[axis];
    }
    tile.start[0] = stored_row(grid, page, tile.start[0], tile.shape[0]);
    return tile;
}

/* Copies what the request wants of a tile, and returns whether that was all of it. */
static bool place_tile(const Request *request, const NllRegion *tile, const uint8_t *samples) {
    const NllPage *page = &request->grid->page;
    const NllRegion *stored = &request->stored, *region = request->region;
    const Strides from = row_major(tile->shape, page->axis_count, page->sample_bytes);
    const Strides to = row_major(region->shape, page->axis_count, page->sample_bytes);
    uint64_t start[NLL_MAX_AXES] = {0}, box[NLL_MAX_AXES] = {0};
    uint8_t *out = request->out;
    for (uint32_t axis = 0; axis < page->axis_count; axis++) {
        start[axis] = max_of(tile->start[axis], stored->start[axis]);
        box[axis] = min_of(tile->start[axis] + tile->shape[axis],
                           stored->start[axis] + stored->shape[axis]) -
                    start[axis];
        samples += (ptrdiff_t)(start[axis] - tile->start[axis]) * from.of[axis];
        out += axis ? (ptrdiff_t)(start[axis] - stored->start[axis]) * to.of[axis] : 0;
    }
    const bool is_all = !memcmp(box, tile->shape, sizeof box);
    for (uint64_t row = start[0], end = row + box[0]; row < end; row += box[0]) {
        const uint64_t number = row / page->shape[0], within = row % page->shape[0];
        const uint64_t target = (number - request->first_page) * region->shape[0] +
                                stored_row(request->grid, number, within, 1) - region->start[0];
        Strides onward = to;
        onward.of[0] = number % 2 ? -to.of[0] : to.of[0];
        box[0] = min_of(end - row, page->shape[0] - within);
        copy_box(out + (ptrdiff_t)target * to.of[0], &onward,
                 samples + (ptrdiff_t)(row - start[0]) * from.of[0], &from, box, page->axis_count,
                 page->sample_bytes);
    }
    return is_all;
}

static void forget_oldest(NllFile *file) {
    KeptTile *oldest = &file->kept[file->oldest_kept++ % KEPT_TILES];
    file->kept_bytes -= oldest->size;
    file->kept_count--;
    arena_free(oldest->arena);
    *oldest = (KeptTile){0};
}

void forget_tiles(NllFile *file) {
    while (file->kept_count) {
        forget_oldest(file);
    }
}

/* Takes the tile over. The caller holds the lock. */
static void keep_tile(NllFile *file, KeptTile tile) {
    while (file->kept_count == KEPT_TILES || file->kept_bytes + tile.size > KEPT_BYTES) {
        forget_oldest(file);
    }
    file->kept[(file->oldest_kept + file->kept_count++) % KEPT_TILES] = tile;
    file->kept_bytes += tile.size;
}

static const uint8_t *find_kept(const NllFile *file, uint64_t number) {
    for (size_t i = 0; i < file->kept_count; i++) {
        const KeptTile *tile = &file->kept[(file->oldest_kept + i) % KEPT_TILES];
        if (tile->number == number) {
            return tile->samples;
        }
    }
    return NULL;
}

/* Finds the place of the request's tile `index`, and returns its number in the file. */
static uint64_t find_tile(const Request *request, uint64_t index, NllRegion *tile) {
    const Grid *grid = request->grid;
    uint64_t number = grid->first_tile, step = 1;
    for (uint32_t axis = grid->page.axis_count; axis-- > 0;) {
        const uint64_t at = request->tiles.start[axis] + index % request->tiles.shape[axis];
        const uint64_t side = grid->tile_shape[axis];
        tile->start[axis] = at * side;
        tile->shape[axis] = min_of(side, grid->shape[axis] - at * side);
        index /= request->tiles.shape[axis];
        number += at * step;
        step *= pieces_of(grid->shape[axis], side);
    }
    return number;
}

/* Returns where a tile goes in the request's samples, or NULL unless it can be decoded straight
 * into them. */
static uint8_t *direct_place(const Request *request, const NllRegion *tile, const Strides *to) {
    const NllRegion *region = request->region;
    uint8_t *out = request->out;
    for (uint32_t axis = 0; axis < request->grid->page.axis_count; axis++) {
        const uint64_t start = tile->start[axis] - region->start[axis];
        if (request->file->info.format_version < 3 || tile->start[axis] < region->start[axis] ||
            start + tile->shape[axis] > region->shape[axis]) {
            return NULL;
        }
        out += (ptrdiff_t)start * to->of[axis];
    }
    return out;
}

/* Gives the request its share of a tile. Returns whether `tile` holds samples that are worth
 * keeping.
 */
static bool serve_tile(const Request *request, const NllRegion *place, Job job, KeptTile *tile) {
    const NllPage *page = &request->grid->page;
    const Strides to = row_major(request->region->shape, page->axis_count, page->sample_bytes);
    uint8_t *direct = direct_place(request, place, &to);
    if (direct) {
        decode_tile(request->file, request->grid, place, job, direct, &to);
        return false;
    }
    const Strides own = row_major(place->shape, page->axis_count, page->sample_bytes);
    const uint64_t count = samples_in(place->shape, page->axis_count);
    tile->samples = allocate(&tile->arena, count, page->sample_bytes, job.error);
    tile->size = (size_t)count * page->sample_bytes;
    return tile->samples &&
           decode_tile(request->file, request->grid, place, job, tile->samples, &own) &&
           !place_tile(request, place, tile->samples) && tile->size <= KEPT_BYTES;
}

static void work(void *argument) {
    Request *request = argument;
    NllFile *file = request->file;
    acquire_lock(&file->lock);
    while (request->next < min_of(request->count, request->failed)) {
        const uint64_t index = request->next++;
        NllRegion place = {{0}, {0}};
        KeptTile tile = {.number = find_tile(request, index, &place)};
        NllError error = {NLL_SUCCESS, ""};
        const Job job = {.error = &error, .tile = tile.number, .call = &request->call};
        const uint8_t *kept = find_kept(file, tile.number);
        if (kept) {
            place_tile(request, &place, kept);
        } else {
            release_lock(&file->lock);
            const bool is_worth_keeping = serve_tile(request, &place, job, &tile);
            acquire_lock(&file->lock);
            if (is_worth_keeping) {
                keep_tile(file, tile);
            } else {
                arena_free(tile.arena);
            }
        }
        report_progress(&job, samples_in(place.shape, request->grid->page.axis_count));
        if (error.code && index < request->failed) {
            request->failed = index;
            *request->error = error;
        }
    }
    release_lock(&file->lock);
}

bool decode_region(NllFile *file, const Grid *grid, uint64_t first, uint64_t pages,
                   const NllRegion *region, uint8_t *out, NllControl *control, NllError *error) {
    NllControl usual = {.threads = file->context->threads};
    control = control ? control : &usual;
    Request request = {.file = file,
                       .grid = grid,
                       .first_page = first,
                       .region = region,
                       .out = out,
                       .stored = *region,
                       .failed = UINT64_MAX,
                       .error = error};
    NllRegion *stored = &request.stored, *tiles = &request.tiles;
    stored->start[0] =
        first * grid->page.shape[0] + stored_row(grid, first, region->start[0], region->shape[0]);
    stored->shape[0] *= pages;
    for (uint32_t axis = 0; axis < grid->page.axis_count; axis++) {
        const uint64_t side = grid->tile_shape[axis];
        tiles->start[axis] = stored->start[axis] / side;
        tiles->shape[axis] =
            pieces_of(stored->start[axis] + stored->shape[axis], side) - tiles->start[axis];
    }
    request.count = samples_in(tiles->shape, grid->page.axis_count);

    const uint64_t tile_samples = samples_in(grid->tile_shape, grid->page.axis_count);
    const size_t workers = workers_for(control, request.count, tile_samples);
    request.call = (Call){file->context, &file->info, control, 2 * workers <= control->threads};
    /* In format 3, only a record that uses the model needs it. */
    if (file->info.format_version > 2 || model_for(file->context, &file->info, error)) {
        run_together(workers, work, &request);
    }
    return !error->code;
}
