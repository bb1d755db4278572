#include "payloads.h"

#include <string.h>

/* A smaller tile has too few lanes to share, or is done before a second thread pays. */
enum { LEAST_ASSISTED_PIXELS = 1 << 15, REST_MILLISECONDS = 200 };
/* So many multiply-adds pass between two looks at `stop`. A browser, too, moves to optimised code
 * only between calls. */
enum { WORK_A_CALL = 1 << 26 };
/* nll_jax/engines/geometry.py chooses lanes in the same way for the JAX coders, and says why. */
enum { MOST_LANES = 128, ADAPTIVE_LANES = 64, LEAST_LANES = 5, LANE_SLOPE = 2 };
enum { SAMPLES_A_LANE = 1024, LANE_VECTOR = 8 };

typedef struct {
    NllTile *tile;
    const Job *job;
    NllStatus status;
    atomic_bool has_owner, is_done;
} Running;

/* An assistant spins while it waits for work, and holds up the owner if it loses its core in the
 * middle of a task. So it rests when the system gave it well under a whole one. */
static void assist(Running *running) {
    for (Times since = times_now(); !atomic_load(&running->is_done);) {
        nll_tile_assist(running->tile);
        const Times now = times_now();
        if (now.clock - since.clock > 0.05) {
            const bool is_crowded = now.running - since.running < 0.6 * (now.clock - since.clock);
            for (int i = 0; is_crowded && i < REST_MILLISECONDS && !atomic_load(&running->is_done);
                 i++) {
                sleep_a_millisecond();
            }
            since = times_now();
        }
    }
}

static void own_or_assist(void *argument) {
    Running *running = argument;
    if (atomic_exchange(&running->has_owner, true)) {
        assist(running);
        return;
    }
    while (running->status == NLL_UNFINISHED && may_continue(running->job)) {
        running->status = nll_tile_run(running->tile, WORK_A_CALL);
    }
    atomic_store(&running->is_done, true);
}

/* A stack's layers lie one below another. */
static uint64_t walked_rows(const NllSettings *settings) {
    return (uint64_t)settings->height *
           (uint64_t)(settings->style & NLL_STACK ? settings->channels : 1);
}

static NllStatus run(NllTile *tile, const NllSettings *settings, const Job *job) {
    Running running = {tile, job, NLL_UNFINISHED, false, false};
    const bool is_large =
        walked_rows(settings) * (uint64_t)settings->width >= LEAST_ASSISTED_PIXELS;
    run_together(job->call->has_spare_thread && is_large ? 2 : 1, own_or_assist, &running);
    return running.status;
}

static bool check_status(NllStatus status, NllResult kind, NllError *error) {
    return status == NLL_OK || FAIL(error, status == NLL_NO_MEMORY ? NLL_ERROR_MEMORY : kind, "%s",
                                    nll_status_text(status));
}

static bool by_callback(NllModelTile *tile, const Job *job) {
    tile->error = job->error;
    return may_continue(job) && ((job->call->control->code_tile(tile) && !job->error->code) ||
                                 FAIL(job->error, NLL_ERROR_CALLBACK, "the tile coder failed"));
}

/* Chooses as many lanes as stay busy and repay their bytes, in equal bands of rows. */
static uint8_t choose_lanes(const NllSettings *settings, bool is_adaptive) {
    const uint64_t width = (uint64_t)settings->width, rows = walked_rows(settings);
    const uint64_t repaid =
        (uint64_t)settings->height * width * (uint64_t)settings->channels / SAMPLES_A_LANE;
    const uint64_t most =
        min_of(min_of(is_adaptive ? ADAPTIVE_LANES : MOST_LANES, width / LANE_SLOPE),
               pieces_of(repaid, LANE_VECTOR) * LANE_VECTOR);
    return (uint8_t)max_of(LEAST_LANES, pieces_of(rows, pieces_of(rows, max_of(most, 1))));
}

bool encode_payload(const NllSettings *settings, ModelRecipe recipe, const uint8_t *missing,
                    const Job *job, uint16_t *codes, Buffer *payload) {
    if (job->call->control->code_tile) {
        NllModelTile tile = {*settings, {0}, true, job->tile, codes, missing, NULL, 0, NULL};
        memcpy(tile.recipe, &recipe, sizeof tile.recipe);
        if (by_callback(&tile, job)) {
            put_bytes(payload, tile.payload, tile.payload_size);
        }
        return !job->error->code;
    }
    Model *model = model_for(job->call->context, job->call->info, job->error);
    const NllNetwork *network = model ? network_for(model, settings, job->error) : NULL;
    if (!network) {
        return false;
    }
    uint8_t head[1 + sizeof recipe] = {choose_lanes(settings, model->is_adaptive)};
    memcpy(head + 1, &recipe, sizeof recipe);
    NllTile *tile = NULL;
    const uint8_t *bytes = NULL;
    size_t size = 0;
    NllStatus status = nll_encoder_new(
        network, settings, head, settings->effort > 1 ? sizeof head : 1, codes, missing, &tile);
    status = status == NLL_OK ? run(tile, settings, job) : status;
    status = status == NLL_OK ? nll_tile_payload(tile, &bytes, &size) : status;
    if (check_status(status, NLL_ERROR_MODEL, job->error)) {
        put_bytes(payload, bytes, size);
    }
    nll_tile_free(tile);
    return !job->error->code;
}

bool decode_payload(Bytes payload, const NllSettings *settings, const uint8_t *missing,
                    const Job *job, uint16_t *codes) {
    if (settings->effort < 1 || settings->effort > MAX_MODEL_EFFORT) {
        return DAMAGED(job->error, "a record's effort is out of range");
    }
    Model *model = model_for(job->call->context, job->call->info, job->error);
    if (model && settings->style && !model->is_adaptive) {
        return check_status(NLL_BAD_STYLE, NLL_ERROR_DAMAGED, job->error);
    }
    if (job->call->control->code_tile) {
        NllModelTile tile = {*settings, {0},        false,        job->tile, codes,
                             missing,   payload.at, payload.left, NULL};
        return by_callback(&tile, job);
    }
    const NllNetwork *network = model ? network_for(model, settings, job->error) : NULL;
    if (!network) {
        return false;
    }
    NllTile *tile = NULL;
    NllStatus status =
        nll_decoder_new(network, settings, payload.at, payload.left, codes, missing, &tile);
    status = status == NLL_OK ? run(tile, settings, job) : status;
    nll_tile_free(tile);
    return check_status(status, NLL_ERROR_DAMAGED, job->error);
}
