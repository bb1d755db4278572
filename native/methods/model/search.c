/* The encoder searches here for the way in which a model codes one tile best. Format 1 is written
 * by nll_jax/codec/model_choice.py, which must also run where there is no engine. */
#include "payloads.h"

#include <string.h>

/* Up to this size learning may not have paid for itself, so the lower efforts are tried as well. */
enum { SMALL_TILE_PIXELS = 1 << 14 };
/* In fewer samples, light learning costs time and gains nothing. */
enum { LIGHT_LEARNING_SAMPLES = 1 << 15 };
enum { MOST_PICTURE_CHANNELS = 4, MASK_CERTAINTY = 9 };

static const ModelRecipe usual_recipes[] = {{0}, {0}, {105, 40, 3, 0, 6}, {65, 26, 3, 0, 6}};
static const ModelRecipe eager_recipe = {60, 20, 2, 2, 6};

typedef struct {
    NllSettings wanted;
    const uint8_t *missing;
    const Job *job;
    size_t count;
    const uint16_t *original;
    uint16_t *trial, *best_codes;
    Buffer best;
    int32_t best_style;
} Search;

/* Codes the tile, keeps the record if it is the smallest so far, and returns its size. */
static size_t attempt(Search *search, int32_t effort, int32_t style, ModelRecipe recipe) {
    NllSettings settings = search->wanted;
    settings.effort = effort;
    settings.style = style;
    Buffer record = {.error = search->job->error};
    put_fixed(&record, (uint64_t)effort + 4 * (uint64_t)style, 1);
    memcpy(search->trial, search->original, search->count * sizeof(uint16_t));
    encode_payload(&settings, recipe, search->missing, search->job, search->trial, &record);
    const size_t size = record.size;
    if (!search->best.size || size < search->best.size) {
        const Buffer previous = search->best;
        search->best = record;
        record = previous;
        search->best_style = style;
        memcpy(search->best_codes, search->trial, search->count * sizeof(uint16_t));
    }
    free_buffer(&record);
    return size;
}

/* The context networks were trained on 8-bit pictures. On grey ones they are level with the stack
 * network at tau 0, and above it the stack network is 2% behind. */
static void attempt_effort_1(Search *search, bool is_adaptive) {
    const NllSettings *wanted = &search->wanted;
    const int32_t light =
        is_adaptive && search->count >= LIGHT_LEARNING_SAMPLES ? NLL_LIGHT_LEARNING : 0;
    const bool tries_both = wanted->effort > 1 && wanted->channels <= MOST_PICTURE_CHANNELS;
    const bool is_picture =
        search->job->may_be_picture && wanted->max_value <= 255 &&
        (wanted->channels == 3 || wanted->channels == 4 || (wanted->channels == 1 && wanted->tau));
    if (!is_adaptive || tries_both || is_picture) {
        attempt(search, 1, light, usual_recipes[1]);
    }
    if (is_adaptive && (tries_both || !is_picture)) {
        attempt(search, 1, NLL_STACK | light, usual_recipes[1]);
    }
}

static void attempt_learning(Search *search, bool is_adaptive) {
    const NllSettings *wanted = &search->wanted;
    const int32_t effort = wanted->effort;
    int32_t style = search->best_style & ~NLL_LIGHT_LEARNING;
    if (is_adaptive && !style && !wanted->tau && wanted->max_value <= 255) {
        style = NLL_COLOUR_MEMORY;
    }
    size_t fixed = search->best.size;
    if (effort > 2 && wanted->height * wanted->width <= SMALL_TILE_PIXELS) {
        attempt(search, 2, style, usual_recipes[2]);
    }
    const double learned = (double)attempt(search, effort, style, usual_recipes[effort]);
    if (effort == 3 && style == NLL_COLOUR_MEMORY && learned < 0.85 * (double)fixed) {
        /* What the memory saved is no sign that replay would pay. */
        fixed = attempt(search, 1, style, usual_recipes[1]);
    }
    /* In a mask or a drawing, nearly every pixel is nearly certain and they are much of the cost.
     */
    if (32 * fixed < search->count) {
        ModelRecipe recipe = usual_recipes[effort];
        recipe.certainty = MASK_CERTAINTY;
        attempt(search, effort, style, recipe);
    }
    /* Replay overfits an ordinary photograph, but pays where there is much to learn. */
    if (effort == 3 && learned < 0.85 * (double)fixed) {
        attempt(search, effort, style, eager_recipe);
    }
}

bool write_best_record(const NllSettings *wanted, const uint8_t *missing, const Job *job,
                       uint16_t *codes, Buffer *record) {
    const size_t count = (size_t)wanted->height * (size_t)wanted->width * (size_t)wanted->channels;
    const Model *model = model_for(job->call->context, job->call->info, job->error);
    uint16_t *copies = allocate_uncleared(job->scratch, 2 * count, sizeof *copies, job->error);
    if (!model || !copies) {
        return false;
    }
    Search search = {.wanted = *wanted,
                     .missing = missing,
                     .job = job,
                     .count = count,
                     .original = memcpy(copies, codes, count * sizeof *codes),
                     .trial = copies + count,
                     .best_codes = codes,
                     .best = {.error = job->error}};
    /* Effort 1 is quick, and trying it bounds the harm if learning goes astray. */
    attempt_effort_1(&search, model->is_adaptive);
    if (wanted->effort > 1) {
        attempt_learning(&search, model->is_adaptive);
    }
    put_bytes(record, search.best.bytes, search.best.size);
    free_buffer(&search.best);
    return !job->error->code;
}
