/* A tile's life, as nll_engine.h offers it. */
#include "tile.h"

#include "integers.h"
#include "kernels/kernels.h"

int32_t nll_interface(void) { return NLL_INTERFACE; }

const char *nll_status_text(NllStatus status) {
    switch (status) {
    case NLL_OK:
        return "no error";
    case NLL_UNFINISHED:
        return "the tile is not finished";
    case NLL_NO_MEMORY:
        return "out of memory";
    case NLL_BAD_ARGUMENT:
        return "a tile's size, setting or sample is out of range";
    case NLL_BAD_MODEL:
        return "a network's sizes or weights are out of range";
    case NLL_NO_KERNEL:
        return "this processor lacks the kernel";
    case NLL_BAD_LANES:
        return "a tile's number of lanes is missing or out of range";
    case NLL_BAD_REPLAYS:
        return "a tile asks for more replays than its effort allows";
    case NLL_BAD_CERTAINTY:
        return "a tile's certainty is out of range";
    case NLL_BAD_LENGTHS:
        return "the lengths of the coder's lanes are malformed or do not fit its payload";
    case NLL_BAD_STYLE:
        return "a tile's style does not suit it";
    }
    return "unknown status";
}

static bool settings_fit(const NllSettings *s) {
    return s->height >= 1 && s->height <= MAX_SIDE && s->width >= 1 && s->width <= MAX_SIDE &&
           s->channels >= 1 && s->channels < INT32_MAX - SLOTS &&
           s->channels <= PTRDIFF_MAX / 2 / s->height / s->width && s->max_value >= 1 &&
           s->max_value <= UINT16_MAX && s->tau >= 0 && s->tau <= s->max_value && s->effort >= 1 &&
           s->effort <= 3;
}

static bool style_fits(const NllNetwork *network, const NllSettings *s) {
    const bool stack = s->style & NLL_STACK;
    if (s->style < 0 || s->style >= 2 * NLL_COLOUR_MEMORY || stack != is_stack(&network->sizes) ||
        (s->style & NLL_LIGHT_LEARNING && s->effort > 1)) {
        return false;
    }
    if (s->style & NLL_COLOUR_MEMORY) {
        return !stack && s->tau == 0 && s->max_value <= 255;
    }
    return !stack || s->channels <= MAX_STACK_SAMPLES / s->height / s->width;
}

/* Reads the Lanes and Recipe fields. */
static NllStatus read_head(NllTile *tile, ByteReader *reader) {
    const int32_t effort = tile->walk.settings.effort;
    tile->head_size = effort == 1 ? 1 : MAX_HEAD_BYTES;
    for (size_t i = 0; i < tile->head_size; i++) {
        tile->head[i] = read_byte(reader);
    }
    const uint8_t *head = tile->head;
    tile->walk.lanes = head[0];
    tile->recipe =
        effort == 1 ? light_recipe : (Recipe){head[1], head[2], head[3], head[4], head[5]};
    if (reader->failed || head[0] < MIN_LANES || head[0] > MAX_LANES) {
        return NLL_BAD_LANES;
    }
    if (tile->recipe.replays > (effort == 3 ? MAX_REPLAYS : 0)) {
        return NLL_BAD_REPLAYS;
    }
    return tile->recipe.certainty > MAX_CERTAINTY ? NLL_BAD_CERTAINTY : NLL_OK;
}

static Block *new_block(const Walk *walk, int32_t first_lane, Arena *arena) {
    const NllNetwork *network = walk->network;
    int32_t widest = 0;
    for (int32_t i = 0; i < network->vector_count; i++) {
        widest = greater(widest, network->vectors[i].stride);
    }
    Block *block = arena_take(arena, 1, sizeof(Block));
    if (block) {
        block->first_lane = first_lane;
        block->columns = round_up(lesser(walk->lanes - first_lane, BLOCK), network->kernels->width);
        block->hidden = arena_take(arena, (size_t)network->hidden_rows, sizeof(Row));
        block->sums = arena_take(arena, (size_t)widest, sizeof(Row));
    }
    return block;
}

static NllStatus lay_out(NllTile *tile) {
    Walk *walk = &tile->walk;
    const NllSettings *s = &walk->settings;
    const NllNetwork *network = walk->network;
    Arena *arena = &tile->arena;
    walk->pitch = greater(s->width, SLOPE * walk->lanes);
    walk->cells = (s->max_value + 2 * s->tau) / (2 * s->tau + 1) >= 256;
    walk->rows = s->height * (s->style & NLL_STACK ? s->channels : 1);
    tile->steps = (walk->rows - 1) / walk->lanes * walk->pitch +
                  SLOPE * ((walk->rows - 1) % walk->lanes) + s->width;
    if (s->style & NLL_STACK) {
        walk->stack = new_stack(walk, arena);
    } else {
        walk->fronts = arena_take(arena, KEPT_FRONTS, sizeof(Front));
        tile->tails = arena_take(arena, (size_t)tail_delay(walk) + 1, sizeof(Tail));
    }
    walk->memory = s->style & NLL_COLOUR_MEMORY ? new_memory(s, arena) : NULL;
    size_t blocks = 0;
    for (int32_t lane = 0; lane < walk->lanes; lane += BLOCK) {
        tile->blocks[blocks++] = new_block(walk, lane, arena);
    }
    for (int32_t i = 0; i < network->ends[SLOTS - 1]; i++) {
        for (int32_t term = 0; term < network->layers[i].term_count; term++) {
            tile->weights.of[i][term] = network->layers[i].terms[term].matrix;
        }
    }
    const int32_t fronts =
        lesser(tile->steps, KEPT_LESSONS) * lesser(greater(s->channels / 2, 1), KEPT_LESSONS);
    tile->kept = tile->recipe.replays ? lesser(fronts, KEPT_LESSONS) : 1;
    tile->batches = arena_take(arena, (size_t)tile->kept, sizeof(Batch));
    tile->lessons = arena_take(arena, (size_t)tile->kept * blocks, lesson_size(network));
    if (s->effort > 1 || s->style & NLL_LIGHT_LEARNING) {
        tile->learner = new_learner(walk, &tile->recipe, &tile->weights, arena);
    }
    return arena->failed ? NLL_NO_MEMORY : NLL_OK;
}

static int32_t stream_count(const NllTile *tile) {
    return lesser(tile->walk.lanes, tile->walk.rows);
}

static NllStatus start_encoding(NllTile *tile, ByteReader *reader) {
    const NllSettings *s = &tile->walk.settings;
    const size_t count = (size_t)s->height * (size_t)s->width * (size_t)s->channels;
    int32_t largest = 0;
    for (size_t i = 0; i < count; i++) {
        largest = greater(largest, tile->samples[i]);
    }
    if (reader->left || largest > s->max_value) {
        return NLL_BAD_ARGUMENT;
    }
    tile->encoders = arena_take(&tile->arena, MAX_LANES, sizeof(Encoder));
    for (int32_t lane = 0; tile->encoders && lane < MAX_LANES; lane++) {
        tile->encoders[lane] = new_encoder();
    }
    return tile->encoders ? NLL_OK : NLL_NO_MEMORY;
}

static NllStatus start_decoding(NllTile *tile, ByteReader *reader) {
    Decoders *decoders[BLOCKS];
    for (int32_t i = 0; i < BLOCKS; i++) {
        decoders[i] = tile->blocks[i] ? &tile->blocks[i]->decoders : NULL;
    }
    return open_streams(reader, stream_count(tile), decoders, &tile->arena);
}

static NllStatus new_tile(const NllNetwork *network, const NllSettings *settings, ByteReader reader,
                          uint16_t *samples, const uint8_t *missing,
                          NllStatus start(NllTile *, ByteReader *), NllTile **made) {
    *made = NULL;
    if (!settings_fit(settings)) {
        return NLL_BAD_ARGUMENT;
    }
    if (!style_fits(network, settings)) {
        return NLL_BAD_STYLE;
    }
    Arena arena = {0};
    NllTile *tile = arena_take(&arena, 1, sizeof(NllTile));
    if (!tile) {
        return NLL_NO_MEMORY;
    }
    tile->arena = arena;
    tile->walk.network = network;
    tile->walk.settings = *settings;
    tile->samples = samples;
    tile->missing = missing;
    NllStatus status = read_head(tile, &reader);
    status = status == NLL_OK ? lay_out(tile) : status;
    status = status == NLL_OK ? start(tile, &reader) : status;
    if (status == NLL_OK) {
        *made = tile;
    } else {
        nll_tile_free(tile);
    }
    return status;
}

NllStatus nll_encoder_new(const NllNetwork *network, const NllSettings *settings,
                          const uint8_t *head, size_t size, uint16_t *samples,
                          const uint8_t *missing, NllTile **tile) {
    return new_tile(network, settings, (ByteReader){head, size, false}, samples, missing,
                    start_encoding, tile);
}

NllStatus nll_decoder_new(const NllNetwork *network, const NllSettings *settings,
                          const uint8_t *payload, size_t size, uint16_t *samples,
                          const uint8_t *missing, NllTile **tile) {
    return new_tile(network, settings, (ByteReader){payload, size, false}, samples, missing,
                    start_decoding, tile);
}

NllStatus nll_tile_run(NllTile *tile, int64_t work) {
    /* A step of learning is about four passes through the network, and costs something of its own.
     * The other stages are worth a few thousand multiply-adds a pixel. */
    const int64_t passes = tile->walk.settings.effort > 1 ? 1 + 4 * (tile->recipe.replays + 1) : 1;
    const int64_t each =
        (tile->walk.network->products + 4096) * passes * (tile->walk.lanes + WIDEST);
    while (!is_finished(tile)) {
        code_front(tile);
        if (work <= each) {
            break;
        }
        work -= each;
    }
    return is_finished(tile) ? NLL_OK : NLL_UNFINISHED;
}

void nll_tile_assist(NllTile *tile) { team_assist(&tile->team); }

NllStatus nll_tile_payload(NllTile *tile, const uint8_t **payload, size_t *size) {
    if (!tile->encoders || !is_finished(tile)) {
        return tile->encoders ? NLL_UNFINISHED : NLL_BAD_ARGUMENT;
    }
    if (!tile->payload && !tile->arena.failed) {
        tile->payload = close_streams(tile->encoders, stream_count(tile), tile->head,
                                      tile->head_size, &tile->arena, &tile->payload_size);
    }
    *payload = tile->payload;
    *size = tile->payload_size;
    return tile->payload ? NLL_OK : NLL_NO_MEMORY;
}

void nll_tile_free(NllTile *tile) {
    if (!tile) {
        return;
    }
    for (int32_t lane = 0; tile->encoders && lane < MAX_LANES; lane++) {
        free_encoder(&tile->encoders[lane]);
    }
    arena_free(tile->arena);
}
