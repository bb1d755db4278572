/* Reads a model file. See docs/spec/format.md, "Model files". */
#include "format/unpack.h"
#include "models.h"

#include <string.h>

enum { MAX_DESCRIPTION = 4 << 20, MAX_WEIGHTS = 1 << 30 };
static const uint8_t magic_and_version[] = {0x89, 'N', 'L', 'M', 1};

typedef struct {
    Json name, type;
    uint64_t count, bytes;
} Array;

static Array next_array(Json *arrays) {
    Json entry = json_next(arrays);
    Array array = {.count = 1};
    array.name = json_next(&entry);
    array.type = json_next(&entry);
    Json shape = json_next(&entry);
    for (Json side = json_next(&shape); side.size; side = json_next(&shape)) {
        array.count = product_of(array.count, (uint64_t)json_number(side, 0));
    }
    /* A dtype's name ends with its bits, unless it is "bool". */
    const int last = array.type.size > 2 ? array.type.at[array.type.size - 2] : 0;
    array.bytes = product_of(array.count, last == '2' ? 4 : last == '6' ? 2 : 1);
    return array;
}

static Json take_description(Bytes *file) {
    take_bytes(file, sizeof magic_and_version);
    const Bytes text = take_bytes(file, take_fixed(file, 4));
    if (text.left > MAX_DESCRIPTION) {
        set_error(file->error, NLL_ERROR_DAMAGED, "its description is too long");
    }
    return (Json){(const char *)text.at, text.left};
}

bool model_is_named(Bytes file, const char *name) {
    return json_is(json_member(take_description(&file), "name"), name);
}

static bool fill_model(Model *model, Json description, Bytes packed) {
    NllError *error = packed.error;
    char *text = allocate(&model->arena, description.size, 1, error);
    if (!text) {
        return false;
    }
    description.at = memcpy(text, description.at, description.size);
    model->arrays = json_member(description, "arrays");
    model->spec = json_member(description, "spec");
    model->is_adaptive = json_member(model->spec, "stack").size;
    const Json name = json_member(description, "name");
    const Json kind = json_member(model->spec, "kind");
    uint64_t size = 0;
    Json rest = model->arrays;
    for (Array array = next_array(&rest); array.name.size; array = next_array(&rest)) {
        size = sum_of(size, array.bytes);
    }
    if (!name.size || !kind.size || size > MAX_WEIGHTS) {
        return DAMAGED(error, "its description is malformed");
    }
    if (json_is(kind, "layered")) {
        return FAIL(error, NLL_ERROR_UNSUPPORTED,
                    "layered models are not supported; use the Python package");
    }
    model->name = json_text(name, &model->arena, error);
    uint8_t *weights = allocate(&model->arena, size, 1, error);
    if (!weights || !unpack_zlib(packed, weights, (size_t)size)) {
        return false;
    }
    model->weights = weights;
    /* The digest leaves out the name with its key, and the bracket or comma before that. */
    const size_t before = (size_t)(name.at - text) - strlen(",\"name\":");
    const size_t after = (size_t)(name.at - text) + name.size;
    const Piece pieces[] = {
        {text, before}, {text + after, description.size - after}, {weights, (size_t)size}};
    model->hash = sha256_first_word(pieces, 3);
    return true;
}

Model *read_model_file(Bytes file) {
    if (file.left < sizeof magic_and_version ||
        memcmp(file.at, magic_and_version, sizeof magic_and_version) != 0) {
        set_error(file.error, NLL_ERROR_FORMAT, "this is not a model file of version 1");
        return NULL;
    }
    const uint32_t crc = take_last_crc(&file);
    check_crc(crc, crc_of(0, file.at, file.left), "its", file.error);
    const Json description = take_description(&file);
    Arena arena = {0};
    Model *model = allocate(&arena, 1, sizeof *model, file.error);
    if (model) {
        model->arena = arena;
        if (fill_model(model, description, file)) {
            return model;
        }
    }
    free_model(model);
    locate_damage(file.error, "the model file");
    return NULL;
}

void free_model(Model *model) {
    if (model) {
        for (int i = 0; i < ROLES; i++) {
            nll_network_free(model->networks[i]);
        }
        arena_free(model->arena);
    }
}

size_t copy_array(const Model *model, const char *name, int16_t *out, size_t room) {
    const uint8_t *from = model->weights;
    Json rest = model->arrays;
    for (Array array = next_array(&rest); array.name.size; array = next_array(&rest)) {
        const bool is_narrow = json_is(array.type, "int8");
        if (json_is(array.name, name) && (is_narrow || json_is(array.type, "int16"))) {
            const size_t count = (size_t)array.count;
            for (size_t i = 0; i < count && i < room; i++) {
                out[i] =
                    (int16_t)(is_narrow ? (int8_t)from[i] : from[2 * i] | from[2 * i + 1] << 8);
            }
            return count;
        }
        from += array.bytes;
    }
    return 0;
}
