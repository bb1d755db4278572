/* Reads a record of format 1 or 2 by its method, including the methods that hold other records. */
#include "decoder/tiles.h"

static bool read_palette(Bytes record, const Levels *levels, uint16_t *out, const Job *job) {
    const size_t colours = (size_t)take_fixed(&record, 1) + 1, width = levels->top > 255 ? 2 : 1;
    const Bytes palette = take_bytes(&record, (uint64_t)colours * levels->channels * width);
    const Levels plane = {
        .height = levels->height, .width = levels->width, .channels = 1, .top = 255};
    const size_t pixels = count_of(&plane);
    const uint64_t method = take_fixed(&record, 1);
    uint16_t *indices = allocate(job->scratch, pixels, sizeof *indices, record.error);
    if (!indices || !read_classic(record, method, &plane, indices, job)) {
        return false;
    }
    for (size_t i = 0; i < pixels; i++) {
        if (indices[i] >= colours) {
            return DAMAGED(record.error, "an index is past its palette");
        }
        const uint8_t *level = palette.at + indices[i] * levels->channels * width;
        for (size_t channel = 0; channel < levels->channels; channel++, level += width) {
            *out++ = (uint16_t)(width == 2 ? level[0] << 8 | level[1] : level[0]);
        }
    }
    return true;
}

static bool read_model(Bytes record, uint64_t method, const Levels *levels, const Job *job,
                       uint16_t *out) {
    const size_t number = method >> 4 & 7;
    if (number >= levels->map_count) {
        return DAMAGED(record.error, "a record names a value map that is not there");
    }
    const ValueMap *map = &levels->maps[number];
    const Model *model = model_for(job->call->context, job->call->info, job->error);
    if (model && model->is_adaptive && !record.left) {
        return DAMAGED(record.error, "%s", nll_status_text(NLL_BAD_STYLE));
    }
    /* The engine refuses a style that does not suit the tile. */
    const int32_t style = model && model->is_adaptive ? (int32_t)take_fixed(&record, 1) : 0;
    const NllSettings settings = {.height = (int32_t)levels->height,
                                  .width = (int32_t)levels->width,
                                  .channels = (int32_t)min_of(levels->channels, INT32_MAX),
                                  .max_value = map->largest_code,
                                  .tau = map->tau,
                                  .effort = (int32_t)(method & 15),
                                  .style = style};
    return model && decode_payload(record, &settings, levels->missing, job, out) &&
           apply_value_map(map, out, levels->height * levels->width, levels->channels,
                           levels->numbers, record.error);
}

static bool read_unsplit(Bytes record, const Levels *levels, const Job *job, uint16_t *out) {
    const uint64_t method = take_fixed(&record, 1);
    if (!has_no_error(&record) ||
        !(method >= MODEL     ? read_model(record, method, levels, job, out)
          : method == PALETTE ? read_palette(record, levels, out, job)
                              : read_classic(record, method, levels, out, job))) {
        return false;
    }
    uint32_t bits = 0;
    for (size_t i = 0, count = count_of(levels); i < count; i++) {
        bits |= out[i];
    }
    return bits <= levels->top || DAMAGED(record.error, "a level is out of range");
}

/* Reads the part whose channels `part` numbers into their places in `out`. */
static void read_part(Bytes record, const Levels *whole, Levels part, Job job, uint16_t *out) {
    Arena scratch = {0};
    job.scratch = &scratch;
    const size_t pixels = whole->height * whole->width, count = count_of(&part);
    uint8_t *missing = whole->missing ? allocate(&scratch, count, 1, record.error) : NULL;
    for (size_t i = 0, at = 0; missing && i < pixels; i++) {
        for (size_t channel = 0; channel < part.channels; channel++) {
            missing[at++] = whole->missing[i * whole->channels + part.numbers[channel]];
        }
    }
    part.missing = missing;
    uint16_t *found = allocate(&scratch, count, sizeof *found, record.error);
    if (found && read_unsplit(record, &part, &job, found)) {
        for (size_t i = 0; i < pixels; i++) {
            for (size_t channel = 0; channel < part.channels; channel++) {
                out[i * whole->channels + part.numbers[channel]] = *found++;
            }
        }
    }
    arena_free(scratch);
}

static bool read_split(Bytes record, const Levels *levels, const Job *job, uint16_t *out) {
    const size_t channels = levels->channels;
    size_t *roles = allocate(job->scratch, channels, 2 * sizeof *roles, record.error);
    if (!roles) {
        return false;
    }
    size_t *numbers = roles + channels, parts = 0;
    for (size_t channel = 0; channel < channels; channel++) {
        const size_t role = roles[channel] =
            (size_t)take_within(&record, 0, 2 * channel, "a channel's part");
        if (role % 2 == 0 && role / 2 > parts) {
            return DAMAGED(record.error, "a channel's part is out of range");
        }
        parts += role == 2 * parts;
    }
    for (size_t index = 0; index < parts && has_no_error(&record); index++) {
        Levels part = *levels;
        part.numbers = numbers;
        part.channels = 0;
        for (size_t channel = 0; channel < channels; channel++) {
            if (roles[channel] == 2 * index) {
                numbers[part.channels++] = channel;
            }
        }
        read_part(index + 1 < parts ? take_sized(&record) : record, levels, part, *job, out);
    }
    for (size_t channel = 0, count = count_of(levels); channel < channels; channel++) {
        for (size_t i = 0; roles[channel] % 2 && i < count; i += channels) {
            out[i + channel] = out[i + roles[channel] / 2];
        }
    }
    return has_no_error(&record);
}

uint16_t *read_record(Bytes record, const Levels *levels, const Job *job) {
    uint16_t *out = allocate(job->scratch, count_of(levels), sizeof *out, record.error);
    Bytes rest = record;
    const bool is_split = take_fixed(&rest, 1) == SPLIT;
    return out && (is_split ? read_split(rest, levels, job, out)
                            : read_unsplit(record, levels, job, out))
               ? out
               : NULL;
}
