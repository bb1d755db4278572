/* Checks a tile's settings, and reads or writes the payload around its wavefront's streams. These
 * are the calls of nll_engine.h that take a tile. */
#include "integers.h"
#include "wavefront.h"

enum { MAX_SIDE = 2048, MAX_STACK_SAMPLES = 1 << 24, MAX_HEAD_BYTES = 6 };

struct NllTile {
    Wavefront wavefront;
    uint8_t head[MAX_HEAD_BYTES]; /* The head is the payload's Lanes and Recipe fields. */
    size_t head_size;
    const uint8_t *payload; /* An encoder makes its payload when that is first asked for. */
    size_t payload_size;
    Arena arena;
};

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
    Wavefront *wavefront = &tile->wavefront;
    const int32_t effort = wavefront->walk.settings.effort;
    tile->head_size = effort == 1 ? 1 : MAX_HEAD_BYTES;
    for (size_t i = 0; i < tile->head_size; i++) {
        tile->head[i] = read_byte(reader);
    }
    const uint8_t *head = tile->head;
    wavefront->walk.lanes = head[0];
    wavefront->recipe =
        effort == 1 ? light_recipe : (Recipe){head[1], head[2], head[3], head[4], head[5]};
    if (reader->failed || head[0] < MIN_LANES || head[0] > MAX_LANES) {
        return NLL_BAD_LANES;
    }
    if (wavefront->recipe.replays > (effort == 3 ? MAX_REPLAYS : 0)) {
        return NLL_BAD_REPLAYS;
    }
    return wavefront->recipe.certainty > MAX_CERTAINTY ? NLL_BAD_CERTAINTY : NLL_OK;
}

static int32_t stream_count(const NllTile *tile) {
    return lesser(tile->wavefront.walk.lanes, tile->wavefront.walk.rows);
}

static NllStatus start_encoding(NllTile *tile, ByteReader *reader) {
    Wavefront *wavefront = &tile->wavefront;
    const NllSettings *s = &wavefront->walk.settings;
    const size_t count = (size_t)s->height * (size_t)s->width * (size_t)s->channels;
    int32_t largest = 0;
    for (size_t i = 0; i < count; i++) {
        largest = greater(largest, wavefront->samples[i]);
    }
    if (reader->left || largest > s->max_value) {
        return NLL_BAD_ARGUMENT;
    }
    wavefront->encoders = arena_take(&tile->arena, MAX_LANES, sizeof(Encoder));
    for (int32_t lane = 0; wavefront->encoders && lane < MAX_LANES; lane++) {
        wavefront->encoders[lane] = new_encoder();
    }
    return wavefront->encoders ? NLL_OK : NLL_NO_MEMORY;
}

static NllStatus start_decoding(NllTile *tile, ByteReader *reader) {
    Wavefront *wavefront = &tile->wavefront;
    Decoders *decoders[BLOCKS];
    for (int32_t i = 0; i < BLOCKS; i++) {
        decoders[i] = wavefront->blocks[i] ? &wavefront->blocks[i]->decoders : NULL;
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
    tile->wavefront.walk.network = network;
    tile->wavefront.walk.settings = *settings;
    tile->wavefront.samples = samples;
    tile->wavefront.missing = missing;
    NllStatus status = read_head(tile, &reader);
    if (status == NLL_OK && !start_wavefront(&tile->wavefront, &tile->arena)) {
        status = NLL_NO_MEMORY;
    }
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
    Wavefront *wavefront = &tile->wavefront;
    /* A step of learning is about four passes through the network, and costs something of its own.
     * The other stages are worth a few thousand multiply-adds a pixel. */
    const int64_t passes =
        wavefront->walk.settings.effort > 1 ? 1 + 4 * (wavefront->recipe.replays + 1) : 1;
    const int64_t each = (wavefront->walk.network->products + 4096) * passes *
                         (wavefront->walk.lanes + MAX_VECTOR_WIDTH);
    while (!is_finished(wavefront)) {
        code_front(wavefront);
        if (work <= each) {
            break;
        }
        work -= each;
    }
    return is_finished(wavefront) ? NLL_OK : NLL_UNFINISHED;
}

void nll_tile_assist(NllTile *tile) { team_assist(&tile->wavefront.team); }

NllStatus nll_tile_payload(NllTile *tile, const uint8_t **payload, size_t *size) {
    if (!tile->wavefront.encoders || !is_finished(&tile->wavefront)) {
        return tile->wavefront.encoders ? NLL_UNFINISHED : NLL_BAD_ARGUMENT;
    }
    if (!tile->payload && !tile->arena.failed) {
        tile->payload = close_streams(tile->wavefront.encoders, stream_count(tile), tile->head,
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
    for (int32_t lane = 0; tile->wavefront.encoders && lane < MAX_LANES; lane++) {
        free_encoder(&tile->wavefront.encoders[lane]);
    }
    arena_free(tile->arena);
}
