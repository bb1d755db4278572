#include "network.h"

#include "integers.h"
#include "kernels/kernels.h"

/* Hands out a network's weights in order. It gives zeros once it has failed. */
typedef struct {
    const int16_t *next;
    size_t left;
    bool failed;
} WeightReader;

/* The ranges are those for which no sum can overflow. */
static int32_t next_weight(WeightReader *reader, int32_t largest) {
    if (reader->left == 0 || *reader->next > largest || *reader->next < -largest) {
        reader->failed = true;
        return 0;
    }
    reader->left--;
    return *reader->next++;
}

static bool within(int32_t x, int32_t low, int32_t high) { return low <= x && x <= high; }

static bool sizes_fit(const NllSizes *s) {
    const bool sees = is_stack(s) ? s->errors == 0
                                  : within(s->neighbours, 10, MAX_NEIGHBOURS) &&
                                        within(s->errors, 4, s->neighbours);
    return sees && within(s->width, 1, 4 * MAX_QUADS) && within(s->depth, 1, 8) &&
           within(s->head_width, 1, 512) && within(s->head_depth, 1, 4) &&
           within(s->components, 1, MAX_COMPONENTS);
}

static void list_neighbours(NllNetwork *network) {
    int32_t count = 0;
    for (int32_t distance = 1; count < MAX_NEIGHBOURS; distance++) {
        for (int32_t dy = 0; dy >= -REACH; dy--) {
            for (int32_t dx = -REACH; dx <= REACH && count < MAX_NEIGHBOURS; dx++) {
                if (dy * dy + dx * dx == distance && dx + 2 * dy < 0) {
                    network->dy[count] = dy;
                    network->dx[count++] = dx;
                }
            }
        }
    }
}

/* Works in integers, so that no library's `exp` has a say. A test holds the table to the
 * definition. */
static void fill_sigmoid(int32_t table[513]) {
    const uint64_t one = UINT64_C(1) << 44;
    /* This is 1 - exp(-1/16) in Q40. It is multiplied in halves of 20 bits, so that nothing
     * overflows. */
    const uint64_t fall = UINT64_C(66616041928);
    int32_t values[514];
    uint64_t power = one; /* This is exp(-i / 16). */
    for (int32_t i = 0; i <= 256; i++) {
        values[256 + i] = (int32_t)(((one << 19) / (one + power) + 1) >> 1);
        values[256 - i] = (1 << 18) - values[256 + i];
        power -= (power * (fall >> 20) + (power * (fall & 0xFFFFF) >> 20)) >> 20;
    }
    values[513] = values[512];
    for (int32_t i = 0; i < 513; i++) {
        table[i] = (int32_t)((uint32_t)values[i] << 13 | (uint32_t)(values[i + 1] - values[i]));
    }
}

static int32_t add_vector(NllNetwork *network, int32_t size, int32_t slot, int32_t producer) {
    int32_t *rows = producer < 0 ? &network->feature_rows : &network->hidden_rows;
    network->vectors[network->vector_count] =
        (Vector){size, round_up(size, MAX_VECTOR_WIDTH), slot, producer, *rows};
    *rows += quads_in(size);
    return network->vector_count++;
}

static void add_term(NllNetwork *network, Layer *layer, int32_t input, WeightReader *reader) {
    const Vector *vector = &network->vectors[input];
    const int32_t rows = round_up(layer->size, 4);
    int32_t *quads = arena_take(&network->arena, (size_t)rows, (size_t)vector->stride);
    if (!quads) {
        return;
    }
    for (ptrdiff_t row = 0; row < layer->size; row++) {
        signed char *bytes = (signed char *)quads + row * vector->stride;
        for (int32_t i = 0; i < vector->size; i++) {
            bytes[i] = (signed char)next_weight(reader, 127);
        }
    }
    Matrix matrix = {quads, vector->stride / 4, 1, rows, quads_in(vector->size), NULL};
    if (network->kernels->plan) {
        matrix.plan = network->kernels->plan(&matrix, vector->producer < 0, &network->arena);
    }
    layer->terms[layer->term_count++] = (Term){input, matrix};
    network->products += (int64_t)layer->size * vector->size;
}

/* Adds a layer to `slot`, and returns the vector that it gives. `side` is a second input, or -1. */
static int32_t add_layer(NllNetwork *network, WeightReader *reader, int32_t slot, int32_t size,
                         int32_t input, int32_t side, bool hidden) {
    const int32_t index = network->ends[slot]++;
    Layer *layer = &network->layers[index];
    layer->size = size;
    add_term(network, layer, input, reader);
    if (side >= 0) {
        add_term(network, layer, side, reader);
    }
    int32_t *bias = arena_take(&network->arena, (size_t)round_up(size, 4), sizeof(int32_t));
    for (int32_t row = 0; bias && row < size; row++) {
        bias[row] = next_weight(reader, INT16_MAX);
    }
    layer->bias = bias;
    layer->output = hidden ? add_vector(network, size, slot, index) : -1;
    return layer->output;
}

static void add_layers(NllNetwork *network, WeightReader *reader) {
    const NllSizes *s = &network->sizes;
    const int32_t features = 3 * (s->neighbours + s->errors) + SUMMARY_FEATURES;
    int32_t trunk = add_vector(network, is_stack(s) ? STACK_FEATURES : features, 0, -1);
    for (int32_t i = 0; i < s->depth; i++) {
        trunk = add_layer(network, reader, 0, s->width, trunk, -1, true);
    }
    for (int32_t slot = 0; slot < SLOTS; slot++) {
        network->ends[slot] = network->ends[greater(slot - 1, 0)];
        if (slot && is_stack(s)) {
            continue;
        }
        network->earlier[slot] = slot ? add_vector(network, 4 * slot, slot, -1) : -1;
        int32_t head = trunk;
        for (int32_t i = 0; i < s->head_depth; i++) {
            const int32_t side = i ? -1 : network->earlier[slot];
            head = add_layer(network, reader, slot, s->head_width, head, side, true);
        }
        add_layer(network, reader, slot, (3 + lever_count(network, slot)) * s->components, head, -1,
                  false);
    }
}

NllStatus nll_network_new(const NllSizes *sizes, const int16_t *weights, size_t count,
                          const char *kernel, NllNetwork **network) {
    *network = NULL;
    const Kernels *kernels = find_kernels(kernel);
    if (!kernels) {
        return NLL_NO_KERNEL;
    }
    if (!sizes_fit(sizes)) {
        return NLL_BAD_MODEL;
    }
    Arena arena = {0};
    NllNetwork *made = arena_take(&arena, 1, sizeof(NllNetwork));
    if (!made) {
        return NLL_NO_MEMORY;
    }
    made->arena = arena;
    made->sizes = *sizes;
    made->kernels = kernels;
    list_neighbours(made);
    fill_sigmoid(made->sigmoid);
    WeightReader reader = {weights, count, false};
    for (int32_t i = 0; i < sizes->neighbours; i++) {
        for (int32_t plane = 0; plane < SLOTS; plane++) {
            made->taps[i][plane] = next_weight(&reader, 1023);
        }
    }
    add_layers(made, &reader);
    if (made->arena.failed || reader.failed || reader.left) {
        const NllStatus status = made->arena.failed ? NLL_NO_MEMORY : NLL_BAD_MODEL;
        nll_network_free(made);
        return status;
    }
    *network = made;
    return NLL_OK;
}

void nll_network_free(NllNetwork *network) {
    if (network) {
        arena_free(network->arena);
    }
}
