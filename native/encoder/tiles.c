/* Turns a region of the caller's array into its parts and its chunk, and shares tiles between
 * threads. */
#include "format/crc.h"
#include "plan.h"

/* Returns the region's first sample, in the caller's memory or in the job's scratch, or NULL on
 * error. */
static const uint8_t *find_region(const Plan *plan, const NllRegion *region, const Job *job,
                                  Strides *strides) {
    const NllArray *array = plan->array;
    const size_t width = width_of(array->type);
    *strides = row_major(array->samples ? array->shape : region->shape, array->axis_count, width);
    if (array->samples) {
        ptrdiff_t offset = 0;
        for (uint32_t axis = 0; axis < array->axis_count; axis++) {
            strides->of[axis] =
                array->strides ? (ptrdiff_t)array->strides[axis] : strides->of[axis];
            offset += (ptrdiff_t)region->start[axis] * strides->of[axis];
        }
        return (const uint8_t *)array->samples + offset;
    }
    const size_t size = (size_t)samples_in(region->shape, array->axis_count) * width;
    uint8_t *samples = allocate_uncleared(job->scratch, size, 1, job->error);
    acquire_lock(plan->lock);
    if (samples && !array->fetch(array->user, region, samples, size)) {
        set_error(job->error, NLL_ERROR_CALLBACK, "the samples could not be read");
    }
    release_lock(plan->lock);
    return job->error->code ? NULL : samples;
}

static Bound bound_of(const Plan *plan, const Parts *parts) {
    const Grid *grid = plan->grid;
    const uint64_t channel = parts->first_channel + parts->channels[0];
    Bound bound = plan->bound;
    const uint64_t own = grid->page.tau_count > 1 ? channel : 0;
    bound.tau = grid->page.taus[own];
    if (grid->page.pointwise > 0 && bound.tau > 0) {
        bound.tau = grid->page.pointwise_taus[own];
        bound.pointwise = grid->page.pointwise;
    }
    if (plan->ends) {
        const Ends *ends = &plan->ends[grid->separates_channels ? channel : 0];
        memcpy(bound.ends, ends->ranges, sizeof bound.ends);
        bound.end_count = ends->count;
    }
    return bound;
}

bool visit_parts(const Plan *plan, const NllRegion *region, VisitPart *visit, void *user, Job job) {
    const NllPage *page = &plan->grid->page;
    Arena fetched = {.spares = job.spares};
    job.scratch = &fetched;
    job.may_be_picture = plan->grid->channels > 1 && !is_float(page->type);
    Strides strides;
    const uint8_t *tile = find_region(plan, region, &job, &strides);
    for (Parts parts = parts_of(plan->grid, region);
         tile && may_continue(&job) && next_part(&parts);) {
        Arena scratch = {.spares = job.spares};
        job.scratch = &scratch;
        const size_t count = codes_in(&parts.box);
        /* The samples are always copied. The later steps trust that they stay as they were first
         * seen, and the caller's may be a mapped file that another process is writing. */
        uint8_t *samples = allocate_uncleared(&scratch, count, page->sample_bytes, job.error);
        if (samples) {
            gather_part(&parts, tile, &strides, samples);
            if (page->big_endian) {
                swap_byte_order(samples, count, page->sample_bytes);
            }
            for (size_t i = 0; page->type == NLL_BOOL && i < count; i++) {
                samples[i] = samples[i] != 0;
            }
            const Bound bound = bound_of(plan, &parts);
            visit(user, &parts, &(Part){page->type, parts.box, samples, &bound, 0}, &job);
        }
        arena_free(scratch);
    }
    arena_free(fetched);
    return !job.error->code;
}

typedef struct {
    Buffer *out;
    uint32_t crc;
} Chunk;

static bool add_part(void *user, const Parts *parts, const Part *part, const Job *job) {
    Chunk *chunk = user;
    const size_t start = chunk->out->size, size = codes_in(&part->box) * width_of(part->type);
    uint8_t *decoded = allocate_uncleared(job->scratch, size, 1, job->error);
    if (!decoded || !write_part(part, job, chunk->out, decoded)) {
        return false;
    }
    chunk->crc = crc_of(chunk->crc, decoded, size);
    if (parts->left) {
        make_sized(chunk->out, start);
    }
    return true;
}

bool write_tile(const Plan *plan, const NllRegion *region, const Job *job, Buffer *out) {
    Chunk chunk = {out, 0};
    visit_parts(plan, region, add_part, &chunk, *job);
    put_fixed(out, chunk.crc, 4);
    return !job->error->code;
}

typedef struct {
    TileTask *task;
    void *user;
    Job job;
    Lock lock; /* It guards the fields that follow, and the job's error. */
    uint64_t next, end;
} Queue;

static void work(void *argument) {
    Queue *queue = argument;
    Arena spares = {0};
    acquire_lock(&queue->lock);
    while (queue->next < queue->end) {
        NllError error = {NLL_SUCCESS, ""};
        Job job = queue->job;
        job.error = &error;
        job.scratch = NULL;
        job.spares = job.effort ? NULL : &spares;
        job.tile = queue->next++;
        release_lock(&queue->lock);
        queue->task(queue->user, &job);
        acquire_lock(&queue->lock);
        if (error.code && job.tile < queue->end) {
            queue->end = job.tile;
            *queue->job.error = error;
        }
    }
    release_lock(&queue->lock);
    arena_free(spares);
}

bool for_each_tile(uint64_t count, uint64_t tile_samples, TileTask *task, void *user,
                   const Job *job) {
    const uint64_t threads = job->call->control->threads;
    const size_t workers = workers_for(job->call->control, count, tile_samples);
    Call call = *job->call;
    call.has_spare_thread = 2 * workers <= threads;
    Queue queue = {.task = task, .user = user, .job = *job, .end = count};
    queue.job.call = &call;
    if (!start_lock(&queue.lock)) {
        return FAIL(job->error, NLL_ERROR_MEMORY, "out of memory");
    }
    run_together(workers, work, &queue);
    end_lock(&queue.lock);
    return !job->error->code;
}
