/* The one place where the engine decodes a tile. */
#include "decoder/tiles.h"

#include <stdatomic.h>

/* A smaller tile has too few lanes to share, or is done before a second thread pays. */
enum { LEAST_ASSISTED_PIXELS = 1 << 15, MAX_EFFORT = 3 };

typedef struct {
    NllTile *tile;
    atomic_bool is_done;
} Assistant;

static void *assist(void *argument) {
    Assistant *assistant = argument;
    while (!atomic_load(&assistant->is_done)) {
        nll_tile_assist(assistant->tile);
    }
    return NULL;
}

static NllStatus run(NllTile *tile, bool wants_help) {
    Assistant assistant = {tile, false};
    pthread_t thread;
    const bool has_help = wants_help && pthread_create(&thread, NULL, assist, &assistant) == 0;
    NllStatus status = NLL_UNFINISHED;
    while (status == NLL_UNFINISHED) {
        /* A browser moves to optimised code only between calls. */
        status = nll_tile_run(tile, 1 << 26);
    }
    atomic_store(&assistant.is_done, true);
    if (has_help) {
        pthread_join(thread, NULL);
    }
    return status;
}

bool read_codes(Bytes payload, const Levels *levels, const ValueMap *map, int32_t effort,
                const Job *job, uint16_t *codes) {
    if (effort < 1 || effort > MAX_EFFORT) {
        return DAMAGED(payload.error, "a record's effort is out of range");
    }
    const bool has_style = job->call->model->is_adaptive;
    if (has_style && !payload.left) {
        return DAMAGED(payload.error, "%s", nll_status_text(NLL_BAD_STYLE));
    }
    /* The engine refuses a style that does not suit the tile. */
    const int32_t style = has_style ? (int32_t)take_fixed(&payload, 1) : 0;
    const NllSettings settings = {.height = (int32_t)levels->height,
                                  .width = (int32_t)levels->width,
                                  .channels = (int32_t)min_of(levels->channels, INT32_MAX),
                                  .max_value = map->largest_code,
                                  .tau = map->tau,
                                  .effort = effort,
                                  .style = style};
    const NllNetwork *network = network_for(job->call->model, &settings, payload.error);
    if (!network) {
        return false;
    }
    NllTile *tile = NULL;
    NllStatus status = nll_decoder_new(network, &settings, payload.at, payload.left, codes,
                                       levels->missing, &tile);
    if (status == NLL_OK) {
        const uint64_t rows = levels->height * (style & NLL_STACK ? levels->channels : 1);
        const bool is_large = rows * levels->width >= LEAST_ASSISTED_PIXELS;
        status = run(tile, job->call->has_spare_thread && is_large);
    }
    nll_tile_free(tile);
    return status == NLL_OK ||
           FAIL(payload.error, status == NLL_NO_MEMORY ? NLL_ERROR_MEMORY : NLL_ERROR_DAMAGED, "%s",
                nll_status_text(status));
}
