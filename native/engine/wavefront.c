/* "Order": the walk over a tile, front by front and pass by pass. */
#include "tile.h"

#include "integers.h"
#include "kernels/kernels.h"

static int32_t channel_in(const NllTile *tile, int32_t slot) {
    const bool green_first = tile->first_channel == 0 && tile->walk.slots == SLOTS;
    return green_first && slot < 2 ? 1 - slot : tile->first_channel + slot;
}

static void code_slot(NllTile *tile, Block *block, int32_t slot, const ptrdiff_t places[BLOCK]) {
    const Walk *walk = &tile->walk;
    const Kernels *kernels = walk->network->kernels;
    uint16_t *samples = tile->samples + channel_in(tile, slot);
    const bool known = slot == 0 && tile->first_channel > 0;
    if (slot) {
        kernels->describe_earlier(walk, block, slot);
    }
    run_slot(walk, &tile->weights, block, slot);
    kernels->place_bins(walk, block, slot);
    for (int32_t lane = 0; (known || tile->encoders) && lane < block->columns; lane++) {
        block->value[slot][lane] = block->busy[lane] ? samples[places[lane]] : 0;
    }
    int32_t *coded = block->lesson->coded[slot];
    for (int32_t lane = 0; lane < block->columns; lane++) {
        coded[lane] = known ? 0 : block->busy[lane];
    }
    for (int32_t lane = 0; tile->missing && lane < block->columns; lane++) {
        coded[lane] &= -!tile->missing[places[lane] + channel_in(tile, slot)];
    }
    if (known) {
        return;
    }
    if (walk->memory) {
        kernels->tilt(walk, block, slot);
    }
    if (tile->encoders) {
        kernels->encode(walk, block, slot);
        for (int32_t i = 0; i <= walk->cells; i++) {
            encode_intervals(tile->encoders + block->first_lane, block->start[i], block->end[i],
                             block->columns);
        }
    } else {
        kernels->decode(walk, block, slot);
    }
    if (walk->memory) {
        kernels->grade_tilt(walk, block, slot);
    }
    if (walk->stack) {
        kernels->remember_stack(walk, block);
    }
    const bool unchanged = tile->encoders && walk->settings.tau == 0 && !tile->missing;
    for (int32_t lane = 0; !unchanged && lane < block->columns; lane++) {
        if (block->busy[lane]) {
            samples[places[lane]] = (uint16_t)block->value[slot][lane];
        }
    }
}

static void code_pixels(NllTile *tile, Block *block) {
    const Walk *walk = &tile->walk;
    walk->network->kernels->describe(walk, block);
    ptrdiff_t places[BLOCK] = {0};
    for (int32_t lane = 0; lane < block->columns; lane++) {
        const ptrdiff_t pixel = block->row[lane] * walk->settings.width + block->column[lane];
        places[lane] = (pixel & block->busy[lane]) * walk->settings.channels;
    }
    for (int32_t slot = 0; slot < SLOTS; slot++) {
        if (slot < walk->slots) {
            code_slot(tile, block, slot, places);
        }
        walk->network->kernels->remember(walk, block, slot);
    }
}

static void code_stack_samples(NllTile *tile, Block *block) {
    const Walk *walk = &tile->walk;
    const NllSettings *s = &walk->settings;
    walk->network->kernels->describe_stack(walk, block);
    const int32_t *layer = walk->stack->blocks[block->first_lane / BLOCK].layer;
    ptrdiff_t places[BLOCK] = {0};
    for (int32_t lane = 0; lane < block->columns; lane++) {
        const int32_t row = (block->row[lane] & block->busy[lane]) - layer[lane] * s->height;
        const int32_t pixel = row * s->width + (block->column[lane] & block->busy[lane]);
        places[lane] = pixel * s->channels + layer[lane];
    }
    code_slot(tile, block, 0, places);
    keep_traces(walk, block);
}

static bool learns_now(const NllTile *tile) {
    return tile->learner && (tile->walk.settings.effort > 1 || tile->front % LIGHT_STRIDE == 0);
}

static void code_block(void *context, int32_t index) {
    NllTile *tile = context;
    (tile->walk.stack ? code_stack_samples : code_pixels)(tile, tile->batch.blocks[index]);
    /* With no replay in between, the weights that coded the front are those that learn from it. */
    if (learns_now(tile) && tile->recipe.replays == 0) {
        study(tile->learner, &tile->batch, index);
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
static void open_lessons(NllTile *tile, int64_t front) {
    const size_t place = (size_t)(front % tile->kept);
    const size_t blocks = (size_t)(tile->walk.lanes + BLOCK - 1) / BLOCK;
    tile->batch = tile->batches[place];
    for (int32_t i = 0; i < tile->batch.count; i++) {
        Block *block = tile->batch.blocks[i];
        const size_t number = place * blocks + (size_t)block->first_lane / BLOCK;
        block->lesson = (void *)(tile->lessons + number * lesson_size(tile->walk.network));
    }
}

static void study_again(void *context, int32_t index) {
    NllTile *tile = context;
    for (int32_t slot = 0; slot < tile->walk.slots; slot++) {
        run_slot(&tile->walk, &tile->weights, tile->batch.blocks[index], slot);
    }
    study(tile->learner, &tile->batch, index);
}

static void learn_from_front(NllTile *tile) {
    const Recipe *recipe = &tile->recipe;
    for (int32_t i = 0; i <= recipe->replays; i++) {
        const bool replay = i < recipe->replays;
        if (recipe->replays) {
            open_lessons(tile, tile->front - (replay ? replay_lag(recipe, tile->front, i) : 0));
            team_run(&tile->team, study_again, tile, tile->batch.count);
        }
        learn(tile->learner, &tile->batch, replay ? -1 : tile->front, &tile->team);
    }
}

/* Hands the last lanes' pixels to the places above lane 0, one band later. */
static void pass_down_tail(NllTile *tile) {
    const Walk *walk = &tile->walk;
    const int32_t length = tail_delay(walk) + 1;
    Front *front = &walk->fronts[walk->time % KEPT_FRONTS];
    Tail *newest = &tile->tails[walk->time % length],
         *oldest = &tile->tails[(walk->time + 1) % length];
    for (int32_t field = 0; field < FIELDS; field++) {
        for (int32_t i = 0; i < REACH; i++) {
            (*newest)[field][i] = (*front)[field][MARGIN + walk->lanes - REACH + i];
            (*front)[field][MARGIN - REACH + i] = (*oldest)[field][i];
        }
    }
}

/* What no block may do while another is being coded. */
static void close_front(NllTile *tile) {
    const Walk *walk = &tile->walk;
    for (int32_t i = 0; i < tile->batch.count; i++) {
        if (walk->stack) {
            collect_equations(walk, tile->batch.blocks[i]);
        } else if (walk->memory) {
            walk->network->kernels->memorise(walk, tile->batch.blocks[i]);
        }
    }
    if (walk->memory) {
        move_weights(walk->memory);
    }
    if (walk->stack) {
        advance_stack(walk);
    } else {
        pass_down_tail(tile);
    }
}

void code_front(NllTile *tile) {
    Walk *walk = &tile->walk;
    walk->slots = walk->stack ? 1 : lesser(walk->settings.channels - tile->first_channel, SLOTS);
    Batch *batch = &tile->batches[tile->front % tile->kept];
    batch->count = 0;
    for (int32_t i = 0; i < BLOCKS && tile->blocks[i]; i++) {
        if (has_busy_lane(walk, tile->blocks[i])) {
            batch->blocks[batch->count++] = tile->blocks[i];
        }
    }
    open_lessons(tile, tile->front);
    team_run(&tile->team, code_block, tile, batch->count);
    close_front(tile);
    if (learns_now(tile)) {
        learn_from_front(tile);
    }
    tile->front++;
    if (++walk->time == tile->steps) {
        walk->time = 0;
        tile->first_channel += SLOTS - 1;
    }
}
