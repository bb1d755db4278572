/* This makes the model a method of format 3. It turns a box into the tile that the engine takes,
 * whose channels are the layers. See docs/spec/format-3.md, "The model". */
#include "format/file.h"
#include "payloads.h"

/* A tight range tells the model where the samples saturate, but none is trained below 8 bits. A
 * mask is the exception: it gains more from having only two symbols. */
static NllSettings settings_for(const Box *box) {
    const bool is_folded = box->rows == 1, is_mask = box->top == 1 && !box->slack;
    return (NllSettings){.height = (int32_t)(is_folded ? pieces_of(box->columns, FOLD) : box->rows),
                         .width = (int32_t)(is_folded ? FOLD : box->columns),
                         .channels = (int32_t)box->layers,
                         .max_value = is_mask ? 1 : (int32_t)max_of(box->top, 255),
                         .tau = (int32_t)box->slack};
}

static size_t pixels_of(const NllSettings *settings) {
    return (size_t)settings->height * (size_t)settings->width;
}

/* Returns a copy with the layers last, or NULL on error. The last pixel fills out a folded row. */
INLINED void *interleaved(size_t width, const void *values, const Box *box, size_t pixels,
                          const Job *job) {
    const size_t plane = box->rows * box->columns, layers = box->layers;
    uint8_t *out = allocate_uncleared(job->scratch, pixels * layers, width, job->error);
    for (size_t pixel = 0; out && pixel < pixels; pixel++) {
        const size_t own = pixel < plane ? pixel : plane - 1;
        for (size_t layer = 0; layer < layers; layer++) {
            const uint64_t value = get_sample(values, layer * plane + own, width);
            put_sample(out, pixel * layers + layer, width, value);
        }
    }
    return out;
}

/* The engine's range may be wider than the box's, and a code that moved past `top` stands for it.
 */
static void separate_layers(const uint16_t *tile, const Box *box, uint16_t *codes) {
    const size_t plane = box->rows * box->columns, layers = box->layers;
    for (size_t pixel = 0; pixel < plane; pixel++) {
        for (size_t layer = 0; layer < layers; layer++) {
            codes[layer * plane + pixel] = (uint16_t)min_of(*tile++, box->top);
        }
    }
}

static const uint8_t *missing_in_tile(const Box *box, size_t pixels, const Job *job) {
    return box->missing ? interleaved(1, box->missing, box, pixels, job) : NULL;
}

static bool encode(const Box *box, uint16_t *codes, const Job *job, Buffer *record) {
    NllSettings settings = settings_for(box);
    settings.effort = (int32_t)job->effort;
    const uint8_t *missing = missing_in_tile(box, pixels_of(&settings), job);
    uint16_t *tile = interleaved(sizeof *codes, codes, box, pixels_of(&settings), job);
    if (!tile || !write_best_record(&settings, missing, job, tile, record)) {
        return false;
    }
    separate_layers(tile, box, codes);
    return true;
}

static bool decode(Bytes record, const Box *box, const Job *job, uint16_t *codes) {
    NllSettings settings = settings_for(box);
    const int32_t first = (int32_t)take_fixed(&record, 1);
    settings.effort = first % 4;
    settings.style = first / 4;
    if (!job->call->info->effort || settings.height > MAX_MODEL_SIDE ||
        settings.width > MAX_MODEL_SIDE) {
        return DAMAGED(job->error, "a model's record does not suit its file or its size");
    }
    const size_t pixels = pixels_of(&settings);
    const uint8_t *missing = missing_in_tile(box, pixels, job);
    uint16_t *tile = allocate(job->scratch, pixels * box->layers, sizeof *tile, job->error);
    if (!tile || !decode_payload(record, &settings, missing, job, tile)) {
        return false;
    }
    separate_layers(tile, box, codes);
    return true;
}

const Method model_method = {.encode = encode, .decode = decode};
