/* Decodes one tile of any format, and checks it. See docs/spec/format.md, "Tiles", and
 * docs/spec/format-3.md. */
#include "format/unpack.h"
#include "records/part_record.h"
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

/* Continues the `crc` over samples that have been decoded. */
static uint32_t checked_crc(uint32_t crc, NllType type, const uint8_t *samples, size_t count,
                            NllError *error) {
    uint8_t bits = 0;
    for (size_t i = 0; type == NLL_BOOL && i < count; i++) {
        bits |= samples[i];
    }
    if (bits > 1) {
        set_error(error, NLL_ERROR_DAMAGED, "a bool is neither 0 nor 1");
    }
    return crc_of(crc, samples, count * width_of(type));
}

/* Returns the `crc` of the parts' samples. */
static uint32_t read_parts(Bytes record, const Grid *grid, const NllRegion *place, Job job,
                           uint8_t *tile, const Strides *strides) {
    const NllType type = grid->page.type;
    uint32_t crc = 0;
    for (Parts parts = parts_of(grid, place); has_no_error(&record) && next_part(&parts);) {
        Arena scratch = {0};
        job.scratch = &scratch;
        const size_t count = codes_in(&parts.box);
        const bool is_in_place = lies_as_part(&parts, tile, strides);
        uint8_t *samples =
            is_in_place ? tile : allocate_uncleared(&scratch, count, width_of(type), job.error);
        const Bytes part = parts.left ? take_sized(&record) : record;
        if (samples && read_part(part, type, &parts.box, &job, samples)) {
            crc = checked_crc(crc, type, samples, count, job.error);
            if (!is_in_place) {
                scatter_part(&parts, samples, tile, strides);
            }
        }
        arena_free(scratch);
    }
    return crc;
}

bool decode_tile(NllFile *file, const Grid *grid, const NllRegion *place, Job job, uint8_t *samples,
                 const Strides *strides) {
    Arena scratch = {0};
    job.scratch = &scratch;
    Bytes record = read_chunk(file, file->first_tile + (size_t)job.tile, &scratch, job.error);
    const uint32_t stored = take_last_crc(&record);
    const uint32_t version = may_continue(&job) ? file->info.format_version : 0;
    uint32_t crc = 0;
    if (version == 1) {
        crc = read_sheet_tile(record, grid, place->shape, &job, samples);
    } else if (version == 2 && read_parts_of_format_2(record, grid, place, &job, samples)) {
        const size_t count = (size_t)samples_in(place->shape, grid->page.axis_count);
        crc = checked_crc(0, grid->page.type, samples, count, job.error);
    } else if (version == 3) {
        crc = read_parts(record, grid, place, job, samples, strides);
    }
    check_crc(stored, crc, "its samples'", job.error);
    locate_damage(job.error, "tile %" PRIu64, job.tile);
    arena_free(scratch);
    return !job.error->code;
}
