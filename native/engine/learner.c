#include "learner.h"

#include "integers.h"
#include "kernels/kernels.h"

enum { GROUPS = MAX_LANES / 4 };

const Recipe light_recipe = {160, 60, 3, 0, 6};

typedef struct {
    Learned kernels[MAX_TERMS];
    Row *gradient[BLOCKS]; /* Each block of the batch has its own. */
    int32_t *power;
    int32_t *normalised; /* This is the specification's U, as (rows, GROUPS) quads. */
    int32_t *direction;  /* This is its D, for one term at a time. */
} LayerState;

typedef struct {
    Learned whitener;
    /* This and `input` are the specification's Y and x, as (GROUPS, stride) quads that run along
     * the lanes. */
    int32_t *white;
    int32_t *input;
    int32_t *direction;
} VectorState;

struct Learner {
    /* For each block of the batch, this masks the lanes that are learned from. */
    Row learnable[BLOCKS];
    Row *narrow[BLOCKS];
    const Walk *walk;
    Recipe recipe;
    LayerState layers[MAX_LAYERS];
    VectorState vectors[MAX_VECTORS];
    int32_t pixels;

    /* These describe the step that is being taken. */
    const Batch *batch;
    int32_t count, groups, rate, memory;
};

static bool layer_learns(const Walk *walk, int32_t index) {
    return walk->settings.effort > 1 || walk->network->layers[index].output < 0;
}

/* A slot's output layer follows the layer that it reads. */
static bool vector_is_whitened(const Walk *walk, int32_t index) {
    const int32_t producer = walk->network->vectors[index].producer;
    return walk->settings.effort > 1 || (producer >= 0 && layer_learns(walk, producer + 1));
}

static int32_t *take_integers(Arena *arena, int32_t rows, int32_t columns) {
    return arena_take(arena, (size_t)rows * (size_t)columns, sizeof(int32_t));
}

static Learned new_learned(Arena *arena, int32_t rows, int32_t stride, bool transposed) {
    return (Learned){take_integers(arena, rows, stride), take_integers(arena, rows, stride / 4),
                     transposed ? take_integers(arena, rows / 4, stride) : NULL, rows, stride};
}

static void start_layer(Learner *learner, int32_t index, Weights *weights, Arena *arena) {
    const NllNetwork *network = learner->walk->network;
    const Layer *layer = &network->layers[index];
    LayerState *state = &learner->layers[index];
    const int32_t rows = round_up(layer->size, 4);
    for (int32_t b = 0; b < BLOCKS; b++) {
        state->gradient[b] = arena_take(arena, (size_t)rows, sizeof(Row));
    }
    state->power = take_integers(arena, 1, round_up(rows, MAX_VECTOR_WIDTH));
    state->normalised = take_integers(arena, rows, GROUPS);
    /* A second term is never the wider. */
    state->direction = take_integers(arena, rows, network->vectors[layer->terms[0].vector].stride);
    for (int32_t term = 0; term < layer->term_count; term++) {
        const Vector *vector = &network->vectors[layer->terms[term].vector];
        const int32_t *origin = layer->terms[term].matrix.quads;
        Learned *kernel = &state->kernels[term];
        *kernel = new_learned(arena, rows, vector->stride, vector->producer >= 0);
        if (arena->failed) {
            return;
        }
        for (int32_t i = 0; i < rows * vector->stride; i++) {
            kernel->wide[i] = ((const signed char *)origin)[i] * (1 << 20);
        }
        /* A step of no length fills in the narrow forms. */
        network->kernels->move_kernel(kernel, origin, state->direction, 0, 0);
        weights->of[index][term].quads = kernel->narrow;
        weights->of[index][term].plan = NULL;
    }
}

Learner *new_learner(const Walk *walk, const Recipe *recipe, Weights *weights, Arena *arena) {
    const NllNetwork *network = walk->network;
    Learner *learner = arena_take(arena, 1, sizeof(Learner));
    if (!learner) {
        return NULL;
    }
    learner->walk = walk;
    learner->recipe = *recipe;
    for (int32_t b = 0; b < BLOCKS; b++) {
        learner->narrow[b] = arena_take(arena, MAX_QUADS, sizeof(Row));
    }
    for (int32_t i = 0; i < network->ends[SLOTS - 1]; i++) {
        if (layer_learns(walk, i)) {
            start_layer(learner, i, weights, arena);
        }
    }
    for (int32_t i = 0; i < network->vector_count; i++) {
        if (!vector_is_whitened(walk, i)) {
            continue;
        }
        const int32_t rows = round_up(network->vectors[i].size, 4);
        const int32_t stride = network->vectors[i].stride;
        learner->vectors[i] = (VectorState){
            new_learned(arena, rows, stride, false), take_integers(arena, GROUPS, stride),
            take_integers(arena, GROUPS, stride), take_integers(arena, rows, stride)};
    }
    return learner;
}

int32_t replay_lag(const Recipe *recipe, int64_t front, int32_t index) {
    const int64_t t = (front % 4096 * recipe->replays + index) * 40503 % 65536;
    return (int32_t)((t * (t >> 1) >> 15) *
                         (front < REPLAYABLE_FRONTS ? front + 1 : REPLAYABLE_FRONTS) >>
                     16);
}

/* A slot with no channel is in a tile's last pass, and gives the trunk no gradient. So its layers
 * and vectors are left out here and below, which changes nothing that is read again. */
static int32_t layers_in_use(const Walk *walk) { return walk->network->ends[walk->slots - 1]; }

static void backpropagate_layers(Learner *learner, const Block *block, int32_t b) {
    const NllNetwork *network = learner->walk->network;
    bool begun[MAX_LAYERS] = {0};
    for (int32_t index = layers_in_use(learner->walk) - 1; index >= 0; index--) {
        const Layer *layer = &network->layers[index];
        const LayerState *state = &learner->layers[index];
        const int32_t quads = quads_in(layer->size);
        Row *output =
            layer->output < 0 ? NULL : vector_rows(block, &network->vectors[layer->output]);
        network->kernels->backpropagate(state->gradient[b], quads, (const Row *)output,
                                        learner->narrow[b], block->columns);
        const Vector *input = &network->vectors[layer->terms[0].vector];
        if (input->producer >= 0) {
            int32_t *sums = *learner->layers[input->producer].gradient[b];
            network->kernels->multiply(
                &(Matrix){state->kernels[0].transposed, 1, input->stride, round_up(input->size, 4),
                          quads, NULL},
                &(Inputs){*learner->narrow[b], BLOCK, block->columns, true},
                &(Outputs){sums, BLOCK, NULL, begun[input->producer] ? sums : NULL, false});
            begun[input->producer] = true;
        }
    }
}

void find_gradients(Learner *learner, const Batch *batch, int32_t index) {
    const Walk *walk = learner->walk;
    const NllNetwork *network = walk->network;
    const Block *block = batch->blocks[index];
    Row *by_output[SLOTS];
    for (int32_t slot = 0; slot < SLOTS; slot++) {
        by_output[slot] = learner->layers[network->ends[slot] - 1].gradient[index];
    }
    network->kernels->differentiate_outputs(walk, block, learner->recipe.certainty, by_output,
                                            learner->learnable[index]);
    if (walk->settings.effort > 1) {
        backpropagate_layers(learner, block, index);
    }
    for (int32_t i = 0; i < network->vector_count && network->vectors[i].slot < walk->slots; i++) {
        if (!vector_is_whitened(walk, i)) {
            continue;
        }
        const Vector *vector = &network->vectors[i];
        const VectorState *state = &learner->vectors[i];
        const Inputs inputs = vector_inputs(block, vector);
        const int32_t quads = quads_in(vector->size);
        network->kernels->multiply(
            &(Matrix){state->whitener.narrow, vector->stride / 4, 1, 4 * quads, quads, NULL},
            &inputs, &(Outputs){*block->sums, BLOCK, NULL, NULL, false});
        /* Only a batch's last block can be short, so the groups of lanes have no gap. */
        int32_t *white = state->white + (ptrdiff_t)index * (BLOCK / 4) * vector->stride;
        network->kernels->whiten((const Row *)inputs.quads, block->sums, quads,
                                 learner->learnable[index], block->columns, white, vector->stride);
    }
}

static void move_layer(const Learner *learner, int32_t index) {
    const NllNetwork *network = learner->walk->network;
    const Kernels *kernels = network->kernels;
    const Layer *layer = &network->layers[index];
    const LayerState *state = &learner->layers[index];
    Gradients gradients = {.count = learner->batch->count};
    for (int32_t b = 0; b < gradients.count; b++) {
        gradients.blocks[b] = (const Row *)state->gradient[b];
        gradients.columns[b] = learner->batch->blocks[b]->columns;
    }
    kernels->normalise(&gradients, layer->size, learner->count, learner->memory, state->power,
                       state->normalised);
    for (int32_t term = 0; term < layer->term_count; term++) {
        const int32_t input = layer->terms[term].vector;
        const Learned *kernel = &state->kernels[term];
        kernels->multiply(
            &(Matrix){state->normalised, GROUPS, 1, kernel->rows, learner->groups, NULL},
            &(Inputs){learner->vectors[input].white, kernel->stride, kernel->stride, true},
            &(Outputs){state->direction, kernel->stride, NULL, NULL, false});
        const int32_t size =
            kernels->total_magnitude(state->direction, layer->size, kernel->stride) /
            network->vectors[input].size;
        kernels->move_kernel(kernel, layer->terms[term].matrix.quads, state->direction,
                             1536 * learner->rate / greater(size, 1536), learner->recipe.pull);
    }
}

/* Turns x into quads that run along the lanes, and returns the sum of |x|² >> 2. */
static int32_t transpose_input(const Learner *learner, const Vector *vector, int32_t *transposed) {
    int32_t energy = 0;
    for (int32_t b = 0; b < learner->batch->count; b++) {
        const Block *block = learner->batch->blocks[b];
        Row *rows = vector_rows(block, vector);
        for (int32_t lane = 0; lane < block->columns; lane++) {
            const ptrdiff_t group = (b * BLOCK + lane) / 4;
            signed char *out = (signed char *)(transposed + group * vector->stride) + lane % 4;
            int32_t squares = 0;
            for (ptrdiff_t q = 0; q < quads_in(vector->size); q++) {
                const signed char *quad = (const signed char *)&rows[q][lane];
                for (ptrdiff_t i = 0; i < 4; i++) {
                    out[4 * (4 * q + i)] = quad[i];
                    squares += quad[i] * quad[i];
                }
            }
            energy += squares >> 2 & learner->learnable[b][lane];
        }
    }
    return energy;
}

static void move_whitener(const Learner *learner, int32_t index) {
    const NllNetwork *network = learner->walk->network;
    const Vector *vector = &network->vectors[index];
    const VectorState *state = &learner->vectors[index];
    if (vector->slot >= learner->walk->slots || !vector_is_whitened(learner->walk, index)) {
        return;
    }
    const int32_t gain = (1 << 23) / (transpose_input(learner, vector, state->input) + (1 << 15));
    network->kernels->multiply(
        &(Matrix){state->white, 1, vector->stride, state->whitener.rows, learner->groups, NULL},
        &(Inputs){state->input, vector->stride, vector->stride, vector->producer < 0},
        &(Outputs){state->direction, vector->stride, NULL, NULL, false});
    network->kernels->move_whitener(&state->whitener, state->direction, gain,
                                    26 * gain * greater(learner->count, 1) >> 8);
}

static void move(void *context, int32_t task) {
    const Learner *learner = context;
    const int32_t layers = layers_in_use(learner->walk);
    if (task >= layers) {
        move_whitener(learner, task - layers);
    } else if (layer_learns(learner->walk, task)) {
        move_layer(learner, task);
    }
}

void learn(Learner *learner, const Batch *batch, int64_t front, Team *team) {
    const Recipe *recipe = &learner->recipe;
    const int32_t age = learner->pixels / MAX_LANES;
    const int32_t fall = 300 * (recipe->first_rate - recipe->last_rate) / (300 + age);
    learner->batch = batch;
    learner->rate = 2 * (recipe->last_rate + fall) * lesser(age + 1, 32) / 32;
    learner->memory = lesser(bits_of(age + 1) - 1, 7);
    learner->count = learner->groups = 0;
    for (int32_t b = 0; b < batch->count; b++) {
        learner->groups += batch->blocks[b]->columns / 4;
        for (int32_t lane = 0; lane < batch->blocks[b]->columns; lane++) {
            learner->count -= learner->learnable[b][lane];
        }
    }
    const bool whitens = front >= 0 && (age < 512 || front % 4 == 0);
    team_run(team, move, learner,
             layers_in_use(learner->walk) + (whitens ? learner->walk->network->vector_count : 0));
    if (front >= 0) {
        learner->pixels = lesser(learner->pixels + learner->count, 1 << 28);
    }
}
