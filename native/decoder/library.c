/* Opens, checks, decodes and closes a file, as nll.h offers that. */
#include "methods/model/models.h"
#include "regions.h"

#include <inttypes.h>

static NllResult open_file(const NllFile *source, const NllLimits *limits, NllFile **opened,
                           NllError *error) {
    NllError own;
    error = cleared_error(error, &own);
    *opened = NULL;
    Arena arena = {0};
    NllFile *file = allocate(&arena, 1, sizeof *file, error);
    if (!file) {
        return error->code;
    }
    *file = *source;
    file->arena = arena;
    file->limits = limits_or_defaults(limits);
    if (!start_lock(&file->lock)) {
        set_error(error, NLL_ERROR_MEMORY, "out of memory");
        arena_free(arena);
    } else if (read_header(file, error)) {
        *opened = file;
    } else {
        nll_close(file);
    }
    return error->code;
}

NllResult nll_open_memory(NllContext *context, const void *data, size_t size,
                          const NllLimits *limits, NllFile **file, NllError *error) {
    const NllFile source = {.context = context, .data = data, .size = data ? size : 0};
    return open_file(&source, limits, file, error);
}

NllResult nll_open(NllContext *context, NllRead *read, void *user, uint64_t size,
                   const NllLimits *limits, NllFile **file, NllError *error) {
    const NllFile source = {.context = context, .read = read, .user = user, .size = size};
    return open_file(&source, limits, file, error);
}

void nll_close(NllFile *file) {
    if (file) {
        forget_tiles(file);
        end_lock(&file->lock);
        arena_free(file->arena);
    }
}

const NllInfo *nll_info(const NllFile *file) { return &file->info; }

const NllPage *nll_page(const NllFile *file, uint64_t page) {
    const Grid *grid = grid_of(file, page);
    return grid ? &grid->page : NULL;
}

static const Grid *find_grid(const NllFile *file, uint64_t page, NllError *error) {
    const Grid *grid = grid_of(file, page);
    if (!grid) {
        set_error(error, NLL_ERROR_ARGUMENT,
                  "there is no page %" PRIu64 ": the file has %" PRIu64 ", counted from 0", page,
                  file->info.pages);
    }
    return grid;
}

static bool check_room(uint64_t needed, size_t size, NllError *error) {
    return needed <= size || FAIL(error, NLL_ERROR_ARGUMENT,
                                  "the samples need %" PRIu64 " bytes, not %zu", needed, size);
}

static bool check_inside(const NllPage *page, uint32_t axis, uint64_t end, NllError *error) {
    return end <= page->shape[axis] ||
           FAIL(error, NLL_ERROR_ARGUMENT, "that lies outside the page, whose axis %c has %" PRIu64,
                page->axes[axis], page->shape[axis]);
}

NllResult nll_check(NllFile *file, NllError *error) {
    NllError own;
    error = cleared_error(error, &own);
    if (check_length(file, error) && check_sections(file, error)) {
        for (size_t chunk = 0; chunk < file->chunk_count && !error->code; chunk++) {
            const bool is_front = chunk < file->first_section;
            if ((is_front || chunk >= file->first_tile) && !check_chunk(file, chunk, error)) {
                locate_damage(error, "tile %zu", is_front ? chunk : chunk - file->first_tile);
            }
        }
    }
    return error->code;
}

NllResult nll_decode(NllFile *file, void *out, size_t size, NllError *error) {
    NllError own;
    error = cleared_error(error, &own);
    uint64_t needed = 0;
    for (size_t i = 0; i < file->grid_count; i++) {
        needed += file->grids[i].pages * file->grids[i].page.bytes;
    }
    if (check_room(needed, size, error) && check_length(file, error) &&
        check_sections(file, error)) {
        uint8_t *next = out;
        for (size_t i = 0; i < file->grid_count && !error->code; i++) {
            const Grid *grid = &file->grids[i];
            const NllRegion region = whole_page(&grid->page);
            decode_region(file, grid, 0, grid->pages, &region, next, NULL, error);
            next += grid->pages * grid->page.bytes;
        }
    }
    return error->code;
}

NllResult nll_binding_decode(NllFile *file, uint64_t page, const NllRegion *region, void *out,
                             size_t size, NllControl *control, NllError *error) {
    NllError own;
    error = cleared_error(error, &own);
    const Grid *grid = find_grid(file, page, error);
    if (!grid) {
        return error->code;
    }
    const NllRegion box = region ? *region : whole_page(&grid->page);
    for (uint32_t axis = 0; axis < grid->page.axis_count; axis++) {
        check_inside(&grid->page, axis, sum_of(box.start[axis], box.shape[axis]), error);
    }
    const uint64_t count = samples_in(box.shape, grid->page.axis_count);
    if (!error->code && count && check_room(count * grid->page.sample_bytes, size, error)) {
        decode_region(file, grid, page - grid->first_page, 1, &box, out, control, error);
    }
    return error->code;
}

NllResult nll_decode_page(NllFile *file, uint64_t page, const NllRegion *region, void *out,
                          size_t size, NllError *error) {
    return nll_binding_decode(file, page, region, out, size, NULL, error);
}

NllResult nll_tile_at(const NllFile *file, uint64_t page, const uint64_t *point, NllRegion *tile,
                      NllError *error) {
    NllError own;
    error = cleared_error(error, &own);
    const Grid *grid = find_grid(file, page, error);
    for (uint32_t axis = 0; grid && axis < grid->page.axis_count; axis++) {
        check_inside(&grid->page, axis, sum_of(point[axis], 1), error);
    }
    if (grid && !error->code) {
        *tile = tile_around(grid, page - grid->first_page, point);
    }
    return error->code;
}

NllResult nll_metadata(NllFile *file, NllVisit *visit, void *user, NllError *error) {
    NllError own;
    error = cleared_error(error, &own);
    visit_metadata(file, visit, user, error);
    return error->code;
}
