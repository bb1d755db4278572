/* Runs libFuzzer over all of nll.h. An input is a .nll file, or a model file like those in
 * seeds/. */
#include "methods/model/models.h"
#include "require.h"

#include <string.h>

/* The limits are small, so that a mutated size costs little time. */
static const NllLimits limits = {1 << 12, 1 << 14, 64, 64, 1 << 14};

static bool read_from(void *data, uint64_t offset, void *buffer, size_t size) {
    memcpy(buffer, (const uint8_t *)data + offset, size);
    return true;
}

static bool touch(void *sum, const void *bytes, size_t size) {
    for (size_t i = 0; i < size; i++) {
        *(unsigned *)sum += ((const uint8_t *)bytes)[i];
    }
    return true;
}

static bool visit(void *sum, uint64_t page, const char *name, size_t name_size, const void *value,
                  size_t value_size) {
    (void)page;
    return touch(sum, name, name_size) && touch(sum, value, value_size);
}

static void try_model(const uint8_t *data, size_t size) {
    NllContext *context = nll_context_new(1);
    if (nll_context_add_model(context, data, size, NULL) == NLL_SUCCESS) {
        NllError error = {NLL_SUCCESS, ""};
        const NllSettings roles[] = {{.effort = 1}, {.effort = 3}, {.style = NLL_STACK}};
        for (int role = 0; role < ROLES; role++) {
            REQUIRE(network_for(context->models, &roles[role], &error) || error.code);
        }
    }
    nll_context_free(context);
}

/* The tile at a page's end must be the same when it is decoded alone. */
static void try_last_tile(NllFile *file, const uint8_t *end) {
    const uint64_t number = nll_info(file)->pages - 1;
    const NllPage *page = nll_page(file, number);
    uint64_t point[NLL_MAX_AXES];
    for (uint32_t axis = 0; axis < page->axis_count; axis++) {
        point[axis] = page->shape[axis] - 1;
    }
    NllRegion tile;
    REQUIRE(nll_tile_at(file, number, point, &tile, NULL) == NLL_SUCCESS);
    size_t size = page->sample_bytes;
    for (uint32_t axis = 0; axis < page->axis_count; axis++) {
        size *= tile.shape[axis];
    }
    uint8_t *samples = malloc(size);
    const NllResult result = nll_decode_page(file, number, &tile, samples, size, NULL);
    const size_t width = page->sample_bytes;
    REQUIRE(!end || (result == NLL_SUCCESS && !memcmp(samples + size - width, end - width, width)));
    free(samples);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    static NllContext *context;
    context = context ? context : nll_context_new(1);
    NllFile *file = NULL;
    NllError error;
    if (size > 3 && data[3] == 'M') {
        try_model(data, size);
    } else if (size % 2
                   ? nll_open_memory(context, data, size, &limits, &file, &error)
                   : nll_open(context, read_from, (void *)data, size, &limits, &file, &error)) {
        REQUIRE(!file && error.code && error.message[0]);
    } else {
        size_t bytes = 0;
        unsigned sum = 0;
        for (uint64_t number = 0; number < nll_info(file)->pages; number++) {
            bytes += nll_page(file, number)->bytes;
        }
        uint8_t *samples = malloc(bytes);
        const bool is_whole = nll_decode(file, samples, bytes, &error) == NLL_SUCCESS;
        REQUIRE(!is_whole || nll_check(file, NULL) == NLL_SUCCESS);
        if (bytes) {
            try_last_tile(file, is_whole ? samples + bytes : NULL);
        }
        nll_metadata(file, visit, &sum, NULL);
        nll_restore(file, touch, &sum, NULL, NULL);
        free(samples);
        nll_close(file);
    }
    return 0;
}
