/* `nll_encode` plans each array, codes the tiles of all, and puts the header before them. */
#include "format/crc.h"
#include "methods/model/payloads.h"
#include "plan.h"

#include <stdlib.h>

typedef struct {
    const NllOptions *options;
    NllInfo info;
    Call call;
    Job job;
    Arena arena;
    Plan *plans;
    Grid *grids;
    size_t tile_count, first_chunk;
    uint64_t largest_tile;

    Lock lock;        /* It guards the caller's callbacks, and the fields that follow. */
    uint8_t **chunks; /* These chunks are done and have not been sent. */
    uint64_t *lengths;
    size_t sent; /* So many went to `write_tiles`. It is SIZE_MAX once that has failed. */
} Encoder;

static bool choose_model(Encoder *encoder) {
    const NllOptions *options = encoder->options;
    NllError *error = encoder->job.error;
    if (options->effort > MAX_MODEL_EFFORT) {
        return FAIL(error, NLL_ERROR_ARGUMENT, "effort must be 0, 1, 2 or 3");
    }
    const char *name = options->model ? options->model : "adaptive";
    const Model *model = options->effort ? model_named(encoder->call.context, name, error) : NULL;
    encoder->info.effort = options->effort;
    encoder->info.model_name = model ? model->name : "";
    encoder->info.model_hash = model ? model->hash : 0;
    return !error->code;
}

/* Every array is checked, and held to the limits, before any sample is read. */
static bool plan_arrays(Encoder *encoder, const NllArray *arrays, size_t count, bool full_trial) {
    const Job *job = &encoder->job;
    const NllLimits limits = limits_or_defaults(encoder->options->limits);
    if (!count || !arrays) {
        return FAIL(job->error, NLL_ERROR_ARGUMENT, "there is nothing to encode");
    }
    encoder->info.pages = count;
    encoder->plans = allocate(job->scratch, count, sizeof(Plan), job->error);
    encoder->grids = allocate(job->scratch, count, sizeof(Grid), job->error);
    Totals totals = {0};
    for (size_t i = 0; i < count && !job->error->code; i++) {
        Plan *plan = &encoder->plans[i];
        *plan = (Plan){.array = &arrays[i], .grid = &encoder->grids[i], .lock = &encoder->lock};
        if (start_plan(plan, job) &&
            count_samples(&totals, plan->grid, plan->grid->has_guessed_axes, &limits, job->error)) {
            choose_tile_shape(plan, job);
        }
    }
    uint64_t tiles = 0;
    for (size_t i = 0; i < count && !job->error->code; i++) {
        Plan *plan = &encoder->plans[i];
        if (settle_bounds(plan, job) && choose_axes(plan, full_trial, job) &&
            widen_smooth_tiles(plan, job)) {
            const Grid *grid = plan->grid;
            plan->grid->first_tile = tiles;
            tiles += tiles_in(grid);
            encoder->largest_tile =
                max_of(encoder->largest_tile, samples_in(grid->tile_shape, grid->page.axis_count));
        }
    }
    encoder->tile_count = (size_t)min_of(tiles, SIZE_MAX);
    return !job->error->code;
}

/* Sends the chunks whose turn has come. The caller holds the lock. */
static void send_chunks(Encoder *encoder, NllError *error) {
    const NllOptions *options = encoder->options;
    while (encoder->sent < encoder->tile_count && encoder->chunks[encoder->sent]) {
        uint8_t **chunk = &encoder->chunks[encoder->sent];
        if (options->write_tiles(options->user, *chunk, (size_t)encoder->lengths[encoder->sent])) {
            encoder->sent++;
        } else {
            encoder->sent = SIZE_MAX;
            set_error(error, NLL_ERROR_CALLBACK, "the tiles could not be written");
        }
        free(*chunk);
        *chunk = NULL;
    }
}

static bool encode_tile(void *user, const Job *job) {
    Encoder *encoder = user;
    const Plan *plan = encoder->plans;
    for (size_t left = (size_t)encoder->info.pages; left > 1; left -= left / 2) {
        plan += plan[left / 2].grid->first_tile <= job->tile ? left / 2 : 0;
    }
    const NllRegion region = tile_numbered(plan->grid, job->tile - plan->grid->first_tile);
    Buffer chunk = {.error = job->error};
    write_tile(plan, &region, job, &chunk);
    append_crc(&chunk, 0, (uint32_t)(encoder->first_chunk + job->tile));
    if (job->error->code) {
        free_buffer(&chunk);
        return false;
    }
    /* A method may have reserved far more than it used, and the chunk may have to wait. */
    uint8_t *trimmed = realloc(chunk.bytes, chunk.size);
    acquire_lock(&encoder->lock);
    encoder->chunks[job->tile] = trimmed ? trimmed : chunk.bytes;
    encoder->lengths[job->tile] = chunk.size;
    if (encoder->options->write_tiles) {
        send_chunks(encoder, job->error);
    }
    report_progress(job, samples_in(region.shape, plan->grid->page.axis_count));
    release_lock(&encoder->lock);
    return !job->error->code;
}

static void write_file(Encoder *encoder, const Buffer *metadata, Buffer *file) {
    const Job *job = &encoder->job;
    const size_t count = encoder->tile_count;
    encoder->first_chunk = metadata->size > 0;
    encoder->chunks = allocate(job->scratch, count, sizeof *encoder->chunks, job->error);
    encoder->lengths = allocate(job->scratch, count, sizeof *encoder->lengths, job->error);
    if (encoder->lengths &&
        for_each_tile(count, encoder->largest_tile, encode_tile, encoder, job)) {
        write_header(file, &encoder->info, encoder->grids, metadata->size, encoder->lengths, count);
        put_bytes(file, metadata->bytes, metadata->size);
    }
    for (size_t i = 0; encoder->lengths && i < count; i++) {
        put_bytes(file, encoder->chunks[i], encoder->chunks[i] ? (size_t)encoder->lengths[i] : 0);
        free(encoder->chunks[i]);
    }
}

static bool start_encoder(Encoder *encoder, NllContext *context, const NllOptions *options,
                          NllControl *control, NllError *error) {
    *encoder = (Encoder){.options = options};
    encoder->call = (Call){context, &encoder->info, control, false};
    encoder->job = (Job){.scratch = &encoder->arena,
                         .error = error,
                         .effort = options->effort,
                         .call = &encoder->call};
    return choose_model(encoder) &&
           (start_lock(&encoder->lock) || FAIL(error, NLL_ERROR_MEMORY, "out of memory"));
}

static NllResult end_encoder(Encoder *encoder) {
    end_lock(&encoder->lock);
    arena_free(encoder->arena);
    return encoder->job.error->code;
}

NllResult nll_binding_encode(NllContext *context, const NllArray *arrays, size_t count,
                             const NllOptions *options, NllControl *control, NllEncoded *encoded,
                             NllError *error) {
    NllError own;
    error = cleared_error(error, &own);
    *encoded = (NllEncoded){NULL, 0};
    Encoder encoder;
    if (!start_encoder(&encoder, context, options, control, error)) {
        return error->code;
    }
    const NllLimits limits = limits_or_defaults(options->limits);
    Buffer metadata = {.error = error}, file = {.error = error};
    if (plan_arrays(&encoder, arrays, count, options->effort > 1) &&
        write_metadata(&metadata, arrays, count, &limits)) {
        if (metadata.size) {
            append_crc(&metadata, 0, 0);
        }
        write_file(&encoder, &metadata, &file);
    }
    free_buffer(&metadata);
    if (error->code) {
        free_buffer(&file);
    }
    *encoded = (NllEncoded){file.bytes, file.size};
    return end_encoder(&encoder);
}

NllResult nll_binding_axes(NllContext *context, const NllArray *array, const NllOptions *options,
                           NllControl *control, char *axes, NllError *error) {
    NllError own;
    error = cleared_error(error, &own);
    Encoder encoder;
    if (!start_encoder(&encoder, context, options, control, error)) {
        return error->code;
    }
    if (plan_arrays(&encoder, array, 1, true)) {
        memcpy(axes, encoder.grids->page.axes, sizeof encoder.grids->page.axes);
    }
    return end_encoder(&encoder);
}

NllResult nll_encode(NllContext *context, const NllArray *arrays, size_t count,
                     const NllOptions *options, NllEncoded *encoded, NllError *error) {
    static const NllOptions usual = {.effort = 1};
    options = options ? options : &usual;
    NllControl control = {
        .threads = context->threads, .progress = options->progress, .user = options->user};
    return nll_binding_encode(context, arrays, count, options, &control, encoded, error);
}

void nll_free(void *bytes) { free(bytes); }
