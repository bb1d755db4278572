/* docs/format.md, "Tiles". */
#include "format/unpack.h"
#include "tiles.h"

#include <inttypes.h>

/* Returns the `crc` of the levels. */
static uint32_t read_sheet_tile(Bytes record, const Grid *grid, const uint64_t *shape,
                                const Job *job, uint8_t *samples) {
    const Levels levels = {.height = (size_t)shape[0],
                           .width = (size_t)shape[1],
                           .channels = (size_t)grid->channels,
                           .top = top_level(grid->page.type),
                           .maps = grid->maps,
                           .map_count = grid->map_count};
    const uint16_t *found = read_record(record, &levels, job);
    const size_t count = found ? count_of(&levels) : 0, width = grid->page.sample_bytes;
    for (size_t i = 0; i < count; i++) {
        put_sample(samples, i, width, found[i]);
    }
    const uint32_t crc = crc_of(0, samples, count * width);
    for (size_t i = 0; grid->page.type == NLL_INT16 && i < count; i++) {
        samples[2 * i + 1] ^= 0x80;
    }
    return crc;
}

static uint64_t first_channel_of(const Grid *grid, uint64_t number) {
    number -= grid->first_tile;
    for (uint32_t axis = grid->page.axis_count; axis-- > 0;) {
        const uint64_t across = pieces_of(grid->shape[axis], grid->tile_shape[axis]);
        if (grid->page.axes[axis] == 'C') {
            return number % across * grid->tile_shape[axis];
        }
        number /= across;
    }
    return 0;
}

uint8_t *decode_tile(NllFile *file, const Grid *grid, uint64_t number, const uint64_t *shape,
                     Job job, Arena *arena, NllError *error) {
    Arena scratch = {0};
    job.scratch = &scratch;
    Bytes record = read_chunk(file, file->first_tile + (size_t)number, &scratch, error);
    const uint32_t stored = take_last_crc(&record);
    const uint64_t count = samples_in(shape, grid->page.axis_count);
    uint8_t *samples = allocate(arena, count, grid->page.sample_bytes, error);
    uint32_t crc = 0;
    if (samples && file->info.format_version == 1) {
        crc = read_sheet_tile(record, grid, shape, &job, samples);
    } else if (samples &&
               read_parts(record, grid, shape, first_channel_of(grid, number), &job, samples)) {
        crc = crc_of(0, samples, (size_t)count * grid->page.sample_bytes);
        for (size_t i = 0; grid->page.type == NLL_BOOL && i < count; i++) {
            if (samples[i] > 1) {
                set_error(error, NLL_ERROR_DAMAGED, "a bool is neither 0 nor 1");
            }
        }
    }
    check_crc(stored, crc, "its samples'", error);
    locate_damage(error, "tile %" PRIu64, number);
    arena_free(scratch);
    return error->code ? NULL : samples;
}
