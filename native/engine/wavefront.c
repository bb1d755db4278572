/* Walks over a tile front by front and pass by pass, coding each front and learning from it. */
#include "wavefront.h"

#include "integers.h"
#include "kernels/kernels.h"

static size_t examples_size(const NllNetwork *network) {
    return sizeof(Examples) + (size_t)network->feature_rows * sizeof(Row);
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

bool start_wavefront(Wavefront *wavefront, Arena *arena) {
    Walk *walk = &wavefront->walk;
    const NllSettings *s = &walk->settings;
    const NllNetwork *network = walk->network;
    walk->pitch = greater(s->width, SLOPE * walk->lanes);
    walk->cells = (s->max_value + 2 * s->tau) / (2 * s->tau + 1) >= 256;
    walk->rows = s->height * (s->style & NLL_STACK ? s->channels : 1);
    wavefront->steps = (walk->rows - 1) / walk->lanes * walk->pitch +
                       SLOPE * ((walk->rows - 1) % walk->lanes) + s->width;
    if (s->style & NLL_STACK) {
        walk->stack = new_stack(walk, arena);
    } else {
        walk->fronts = arena_take(arena, KEPT_FRONTS, sizeof(Front));
        wavefront->tails = arena_take(arena, (size_t)tail_delay(walk) + 1, sizeof(Tail));
    }
    walk->memory = s->style & NLL_COLOUR_MEMORY ? new_colour_memory(s, arena) : NULL;
    size_t blocks = 0;
    for (int32_t lane = 0; lane < walk->lanes; lane += BLOCK) {
        wavefront->blocks[blocks++] = new_block(walk, lane, arena);
    }
    for (int32_t i = 0; i < network->ends[SLOTS - 1]; i++) {
        for (int32_t term = 0; term < network->layers[i].term_count; term++) {
            wavefront->weights.of[i][term] = network->layers[i].terms[term].matrix;
        }
    }
    const int32_t fronts = lesser(wavefront->steps, REPLAYABLE_FRONTS) *
                           lesser(greater(s->channels / 2, 1), REPLAYABLE_FRONTS);
    wavefront->replayable = wavefront->recipe.replays ? lesser(fronts, REPLAYABLE_FRONTS) : 1;
    wavefront->batches = arena_take(arena, (size_t)wavefront->replayable, sizeof(Batch));
    wavefront->examples =
        arena_take(arena, (size_t)wavefront->replayable * blocks, examples_size(network));
    if (s->effort > 1 || s->style & NLL_LIGHT_LEARNING) {
        wavefront->learner = new_learner(walk, &wavefront->recipe, &wavefront->weights, arena);
    }
    return !arena->failed;
}

static int32_t channel_in(const Wavefront *wavefront, int32_t slot) {
    const bool green_first = wavefront->first_channel == 0 && wavefront->walk.slots == SLOTS;
    return green_first && slot < 2 ? 1 - slot : wavefront->first_channel + slot;
}

static void code_slot(Wavefront *wavefront, Block *block, int32_t slot,
                      const ptrdiff_t places[BLOCK]) {
    const Walk *walk = &wavefront->walk;
    const Kernels *kernels = walk->network->kernels;
    uint16_t *samples = wavefront->samples + channel_in(wavefront, slot);
    const bool known = slot == 0 && wavefront->first_channel > 0;
    if (slot) {
        kernels->describe_earlier(walk, block, slot);
    }
    run_slot(walk, &wavefront->weights, block, slot);
    kernels->place_bins(walk, block, slot);
    for (int32_t lane = 0; (known || wavefront->encoders) && lane < block->columns; lane++) {
        block->value[slot][lane] = block->busy[lane] ? samples[places[lane]] : 0;
    }
    int32_t *coded = block->examples->coded[slot];
    for (int32_t lane = 0; lane < block->columns; lane++) {
        coded[lane] = known ? 0 : block->busy[lane];
    }
    for (int32_t lane = 0; wavefront->missing && lane < block->columns; lane++) {
        coded[lane] &= -!wavefront->missing[places[lane] + channel_in(wavefront, slot)];
    }
    if (known) {
        return;
    }
    if (walk->memory) {
        kernels->tilt(walk, block, slot);
    }
    if (wavefront->encoders) {
        kernels->encode(walk, block, slot);
        for (int32_t i = 0; i <= walk->cells; i++) {
            encode_intervals(wavefront->encoders + block->first_lane, block->start[i],
                             block->end[i], block->columns);
        }
    } else {
        kernels->decode(walk, block, slot);
    }
    if (walk->memory) {
        kernels->differentiate_tilt(walk, block, slot);
    }
    if (walk->stack) {
        kernels->remember_stack(walk, block);
    }
    const bool unchanged = wavefront->encoders && walk->settings.tau == 0 && !wavefront->missing;
    for (int32_t lane = 0; !unchanged && lane < block->columns; lane++) {
        if (block->busy[lane]) {
            samples[places[lane]] = (uint16_t)block->value[slot][lane];
        }
    }
}

static void code_pixels(Wavefront *wavefront, Block *block) {
    const Walk *walk = &wavefront->walk;
    walk->network->kernels->describe(walk, block);
    ptrdiff_t places[BLOCK] = {0};
    for (int32_t lane = 0; lane < block->columns; lane++) {
        const ptrdiff_t pixel = block->row[lane] * walk->settings.width + block->column[lane];
        places[lane] = (pixel & block->busy[lane]) * walk->settings.channels;
    }
    for (int32_t slot = 0; slot < SLOTS; slot++) {
        if (slot < walk->slots) {
            code_slot(wavefront, block, slot, places);
        }
        walk->network->kernels->remember(walk, block, slot);
    }
}

static void code_stack_samples(Wavefront *wavefront, Block *block) {
    const Walk *walk = &wavefront->walk;
    const NllSettings *s = &walk->settings;
    walk->network->kernels->describe_stack(walk, block);
    const int32_t *layer = walk->stack->blocks[block->first_lane / BLOCK].layer;
    ptrdiff_t places[BLOCK] = {0};
    for (int32_t lane = 0; lane < block->columns; lane++) {
        const int32_t row = (block->row[lane] & block->busy[lane]) - layer[lane] * s->height;
        const int32_t pixel = row * s->width + (block->column[lane] & block->busy[lane]);
        places[lane] = pixel * s->channels + layer[lane];
    }
    code_slot(wavefront, block, 0, places);
    keep_traces(walk, block);
}

static bool learns_now(const Wavefront *wavefront) {
    return wavefront->learner &&
           (wavefront->walk.settings.effort > 1 || wavefront->front % LIGHT_STRIDE == 0);
}

static void code_block(void *context, int32_t index) {
    Wavefront *wavefront = context;
    (wavefront->walk.stack ? code_stack_samples : code_pixels)(wavefront,
                                                               wavefront->batch.blocks[index]);
    /* With no replay in between, the weights that coded the front are those that learn from it. */
    if (learns_now(wavefront) && wavefront->recipe.replays == 0) {
        find_gradients(wavefront->learner, &wavefront->batch, index);
    }
}

static bool has_busy_lane(const Walk *walk, const Block *block) {
    const int32_t band = walk->time / walk->pitch, place = walk->time % walk->pitch;
    const int32_t past = lesser(block->first_lane + BLOCK, walk->lanes);
    for (int32_t lane = block->first_lane; lane < past; lane++) {
        const int32_t behind = place < SLOPE * lane;
        const int32_t row = (band - behind) * walk->lanes + lane;
        const int32_t column = place - SLOPE * lane + behind * walk->pitch;
        if (row >= 0 && row < walk->rows && column < walk->settings.width) {
            return true;
        }
    }
    return false;
}

/* Makes the batch of front number `front` the present one. */
static void open_examples(Wavefront *wavefront, int64_t front) {
    const size_t place = (size_t)(front % wavefront->replayable);
    const size_t blocks = (size_t)(wavefront->walk.lanes + BLOCK - 1) / BLOCK;
    wavefront->batch = wavefront->batches[place];
    for (int32_t i = 0; i < wavefront->batch.count; i++) {
        Block *block = wavefront->batch.blocks[i];
        const size_t number = place * blocks + (size_t)block->first_lane / BLOCK;
        block->examples =
            (void *)(wavefront->examples + number * examples_size(wavefront->walk.network));
    }
}

static void replay_block(void *context, int32_t index) {
    Wavefront *wavefront = context;
    for (int32_t slot = 0; slot < wavefront->walk.slots; slot++) {
        run_slot(&wavefront->walk, &wavefront->weights, wavefront->batch.blocks[index], slot);
    }
    find_gradients(wavefront->learner, &wavefront->batch, index);
}

static void learn_from_front(Wavefront *wavefront) {
    const Recipe *recipe = &wavefront->recipe;
    for (int32_t i = 0; i <= recipe->replays; i++) {
        const bool replay = i < recipe->replays;
        if (recipe->replays) {
            open_examples(wavefront, wavefront->front -
                                         (replay ? replay_lag(recipe, wavefront->front, i) : 0));
            team_run(&wavefront->team, replay_block, wavefront, wavefront->batch.count);
        }
        learn(wavefront->learner, &wavefront->batch, replay ? -1 : wavefront->front,
              &wavefront->team);
    }
}

/* Hands the last lanes' pixels to the places above lane 0, one band later. */
static void pass_down_tail(Wavefront *wavefront) {
    const Walk *walk = &wavefront->walk;
    const int32_t length = tail_delay(walk) + 1;
    Front *front = &walk->fronts[walk->time % KEPT_FRONTS];
    Tail *newest = &wavefront->tails[walk->time % length],
         *oldest = &wavefront->tails[(walk->time + 1) % length];
    for (int32_t field = 0; field < FIELDS; field++) {
        for (int32_t i = 0; i < REACH; i++) {
            (*newest)[field][i] = (*front)[field][MARGIN + walk->lanes - REACH + i];
            (*front)[field][MARGIN - REACH + i] = (*oldest)[field][i];
        }
    }
}

/* Does the work that no block may do while another is being coded. */
static void close_front(Wavefront *wavefront) {
    const Walk *walk = &wavefront->walk;
    for (int32_t i = 0; i < wavefront->batch.count; i++) {
        if (walk->stack) {
            collect_equations(walk, wavefront->batch.blocks[i]);
        } else if (walk->memory) {
            walk->network->kernels->add_to_cells(walk, wavefront->batch.blocks[i]);
        }
    }
    if (walk->memory) {
        move_table_weights(walk->memory);
    }
    if (walk->stack) {
        if (walk->stack->fit.pending >= EQUATIONS_A_FIT) {
            walk->network->kernels->refit(&walk->stack->fit);
        }
        turn_rings(walk->stack);
    } else {
        pass_down_tail(wavefront);
    }
}

void code_front(Wavefront *wavefront) {
    Walk *walk = &wavefront->walk;
    walk->slots =
        walk->stack ? 1 : lesser(walk->settings.channels - wavefront->first_channel, SLOTS);
    Batch *batch = &wavefront->batches[wavefront->front % wavefront->replayable];
    batch->count = 0;
    for (int32_t i = 0; i < BLOCKS && wavefront->blocks[i]; i++) {
        if (has_busy_lane(walk, wavefront->blocks[i])) {
            batch->blocks[batch->count++] = wavefront->blocks[i];
        }
    }
    open_examples(wavefront, wavefront->front);
    team_run(&wavefront->team, code_block, wavefront, batch->count);
    close_front(wavefront);
    if (learns_now(wavefront)) {
        learn_from_front(wavefront);
    }
    wavefront->front++;
    if (++walk->time == wavefront->steps) {
        walk->time = 0;
        wavefront->first_channel += SLOTS - 1;
    }
}
