/* Turns a chunk's samples into a .nll file of one page, and back. */
#include "filter.h"
#include "format/boxes.h"
#include "format/floats.h"

#include <stdatomic.h>

/* An earlier filter may add this much to a chunk, besides doubling it. */
enum { MOST_ADDED_BYTES = 1 << 16 };

/* The context keeps the unpacked model for as long as the process lives. It starts no thread, since
 * the program may well be one of many on its machine. */
static NllContext *shared_context(NllError *error) {
    static _Atomic(NllContext *) shared;
    NllContext *context = atomic_load(&shared);
    if (!context) {
        NllContext *made = nll_context_new(1);
        if (atomic_compare_exchange_strong(&shared, &context, made)) {
            context = made;
        } else {
            nll_context_free(made);
        }
    }
    if (!context) {
        set_error(error, NLL_ERROR_MEMORY, "out of memory");
    }
    return context;
}

static Chunk new_chunk(uint64_t size, const void *caller, NllError *error) {
    const Chunk chunk = {size < SIZE_MAX ? allocate_for(caller, (size_t)size) : NULL, (size_t)size};
    if (!chunk.bytes) {
        set_error(error, NLL_ERROR_MEMORY, "out of memory");
    }
    return chunk;
}

static uint64_t usual_size(const Parameters *parameters) {
    return product_of(samples_in(parameters->shape, parameters->axis_count),
                      width_of(parameters->type));
}

static bool is_chunk_size(const Parameters *parameters, uint64_t size) {
    const uint64_t usual = usual_size(parameters);
    return parameters->any_length ? size <= sum_of(product_of(usual, 2), MOST_ADDED_BYTES)
                                  : size == usual;
}

static uint64_t sample_at(const Parameters *parameters, const uint8_t *bytes) {
    uint64_t bits = 0;
    for (size_t i = 0, width = width_of(parameters->type); i < width; i++) {
        bits |= (uint64_t)bytes[parameters->big_endian ? width - 1 - i : i] << 8 * i;
    }
    return bits;
}

static bool is_valid(const Parameters *parameters, uint64_t bits) {
    const NllType type = parameters->type;
    const double low = parameters->lowest_valid, high = parameters->highest_valid;
    if (is_float(type)) {
        return low <= value_of(type, bits) && value_of(type, bits) <= high;
    }
    const bool is_signed = (sign_bit(type) != 0) != parameters->other_sign;
    const double value =
        is_signed && bits > top_rank(type) / 2 ? -(double)(-bits & top_rank(type)) : (double)bits;
    /* So wide an integer may have been rounded onto a limit that it lies beyond. */
    return magnitude_of(value) < 0x1p53 ? low <= value && value <= high
                                        : low < value && value < high;
}

static bool is_exact_anyway(const Parameters *parameters, uint64_t bits) {
    bool is_exact =
        !is_finite(parameters->type, bits) || (parameters->has_fill && bits == parameters->fill);
    for (uint32_t i = 0; i < parameters->kept_count; i++) {
        is_exact |= bits == parameters->kept[i];
    }
    return is_exact;
}

/* No sample leaves the span of those that may move, so if they all are valid, they all stay so. */
static bool may_move(const Parameters *parameters, Chunk chunk) {
    const size_t width = width_of(parameters->type);
    for (size_t at = 0; parameters->has_range && at < chunk.size; at += width) {
        const uint64_t bits = sample_at(parameters, chunk.bytes + at);
        if (!is_exact_anyway(parameters, bits) && !is_valid(parameters, bits)) {
            return false;
        }
    }
    return !parameters->any_length && (parameters->tau > 0 || parameters->pointwise > 0);
}

Chunk encode_chunk(const Parameters *parameters, Chunk given, const void *caller, NllError *error) {
    const size_t width = width_of(parameters->type);
    if (!is_chunk_size(parameters, given.size) || given.size % width) {
        set_error(error, NLL_ERROR_ARGUMENT, "the chunk's size does not suit the parameters");
        return (Chunk){0};
    }
    /* HDF5 decodes and codes a chunk again whenever a part of it is written. On the stable grid
     * that adds no error. The ends are kept for missing values that only an attribute names. */
    NllArray array = {.shape = {given.size / width},
                      .axis_count = 1,
                      .type = parameters->type,
                      .samples = given.bytes,
                      .big_endian = parameters->big_endian,
                      .stability = NLL_STABLE};
    if (given.size == usual_size(parameters)) {
        array.axis_count = parameters->axis_count;
        memcpy(array.shape, parameters->shape, sizeof parameters->shape);
    }
    uint8_t kept[NLL_MAX_KEPT * sizeof(uint64_t)];
    if (may_move(parameters, given)) {
        for (uint32_t i = 0; i < parameters->kept_count; i++) {
            memcpy(kept + i * width, &parameters->kept[i], width);
        }
        array.taus = &parameters->tau;
        array.tau_count = 1;
        array.pointwise = parameters->pointwise;
        array.nodata = parameters->has_fill ? &parameters->fill : NULL;
        array.kept = kept;
        array.kept_count = parameters->kept_count;
        array.keep_ends = true;
    }
    const NllOptions options = {.effort = parameters->effort};
    NllContext *context = shared_context(error);
    NllEncoded file = {0};
    if (!context || nll_encode(context, &array, 1, &options, &file, error)) {
        return (Chunk){0};
    }
    const Chunk chunk = new_chunk(file.size, caller, error);
    if (chunk.bytes) {
        memcpy(chunk.bytes, file.bytes, file.size);
    }
    nll_free(file.bytes);
    return chunk;
}

Chunk decode_chunk(const Parameters *parameters, Chunk given, const void *caller, NllError *error) {
    NllContext *context = shared_context(error);
    NllFile *file = NULL;
    if (!context || nll_open_memory(context, given.bytes, given.size, NULL, &file, error)) {
        return (Chunk){0};
    }
    /* HDF5 may take a whole chunk from what it is given, however short that is. */
    const NllPage *page = nll_page(file, 0);
    Chunk chunk = {0};
    if (nll_info(file)->pages != 1 || page->type != parameters->type ||
        !is_chunk_size(parameters, page->bytes)) {
        set_error(error, NLL_ERROR_DAMAGED, "the chunk holds another type or number of samples");
    } else {
        chunk = new_chunk(page->bytes, caller, error);
    }
    if (chunk.bytes && nll_decode(file, chunk.bytes, chunk.size, error)) {
        free_for(caller, chunk.bytes);
        chunk = (Chunk){0};
    }
    if (chunk.bytes && parameters->big_endian) {
        swap_byte_order(chunk.bytes, chunk.size / page->sample_bytes, page->sample_bytes);
    }
    nll_close(file);
    return chunk;
}
