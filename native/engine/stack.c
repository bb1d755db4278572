#include "stack.h"

#include <string.h>

#include "integers.h"

const Offset stack_offsets[OFFSETS] = {
    {0, 0, -1},  {0, -1, 0},  {0, -1, -1}, {0, -1, 1}, {0, 0, -2},  {0, -2, 0}, {0, -1, -2},
    {0, -2, -1}, {0, -2, 1},  {0, -2, -2}, {0, -2, 2}, {0, 0, -3},  {0, -3, 0}, {0, -1, -3},
    {0, -3, -1}, {0, -3, 1},  {0, -2, -3}, {0, -2, 3}, {0, -3, -2}, {0, -3, 2}, {1, 0, -1},
    {1, -1, 0},  {1, -1, -1}, {1, -1, 1},  {1, 0, 0},  {1, 0, 1},   {1, 1, 0},  {1, 1, -1},
    {1, 1, 1},   {1, 0, -2},  {1, -2, 0},  {1, 0, 2},  {1, 2, 0},   {2, 0, -1}, {2, -1, 0},
    {2, 0, 0},   {3, 0, -1},  {3, -1, 0},  {3, 0, 0},  {4, 0, -1},  {4, -1, 0}, {4, 0, 0},
    {5, 0, -1},  {5, -1, 0},  {5, 0, 0}};

Stack *new_stack(const Walk *walk, Arena *arena) {
    Stack *stack = arena_take(arena, 1, sizeof(Stack));
    if (!stack) {
        return NULL;
    }
    int32_t longest[TRACES] = {0};
    for (int32_t i = 0; i < OFFSETS; i++) {
        const Offset offset = stack_offsets[i];
        const int32_t rows = offset.back * walk->settings.height - offset.dy;
        if (offset.back >= walk->settings.channels || offset.dx >= SLOPE * rows || rows < 0) {
            continue;
        }
        stack->lanes_back[i] = rows % walk->lanes;
        stack->fronts_back[i] =
            rows / walk->lanes * walk->pitch + SLOPE * stack->lanes_back[i] - offset.dx;
        for (int32_t trace = 0; trace < TRACES; trace++) {
            const int32_t layers_read = trace == VALUE ? LAYERS_BACK : trace <= ACTIVITY;
            if (offset.back <= layers_read) {
                longest[trace] = greater(longest[trace], stack->fronts_back[i]);
            }
        }
    }
    for (int32_t trace = 0; trace < TRACES; trace++) {
        Ring *ring = &stack->rings[trace];
        ring->length = longest[trace] + tail_delay(walk) + 1;
        /* Idle lanes read past the last front. */
        const size_t count = (size_t)ring->length * 2 * (size_t)walk->lanes + MAX_VECTOR_WIDTH;
        ring->fronts = arena_take(arena, count, sizeof(int32_t));
    }
    stack->fit.count = walk->settings.channels > 1 ? REGRESSORS : FLAT_REGRESSORS;
    stack->fit.weights[0][0] = stack->fit.weights[1][0] = 1 << 13;
    return stack;
}

void keep_traces(const Walk *walk, const Block *block) {
    const StackBlock *own = &walk->stack->blocks[block->first_lane / BLOCK];
    const size_t size = (size_t)lesser(walk->lanes - block->first_lane, BLOCK) * sizeof(int32_t);
    for (int32_t trace = 0; trace < TRACES; trace++) {
        const Ring *ring = &walk->stack->rings[trace];
        const ptrdiff_t now = ring->now, later = now + tail_delay(walk);
        const ptrdiff_t above = later < ring->length ? later : later - ring->length;
        int32_t *lanes = ring->fronts + block->first_lane;
        memcpy(lanes + (2 * now + 1) * walk->lanes, own->traces[trace], size);
        memcpy(lanes + 2 * above * walk->lanes, own->traces[trace], size);
    }
}

void collect_equations(const Walk *walk, const Block *block) {
    const StackBlock *own = &walk->stack->blocks[block->first_lane / BLOCK];
    Fit *fit = &walk->stack->fit;
    for (int32_t lane = 0; walk->time % FRONT_STRIDE == 0 && lane < block->columns; lane++) {
        int32_t any = 0;
        for (int32_t i = 0; block->examples->coded[0][lane] && i <= fit->count; i++) {
            any |= own->terms[i][lane];
            fit->equations[i][fit->pending] = (int16_t)own->terms[i][lane];
        }
        fit->pending += any != 0;
    }
}

void turn_rings(Stack *stack) {
    for (Ring *ring = stack->rings; ring < stack->rings + TRACES; ring++) {
        ring->now = ring->now + 1 < ring->length ? ring->now + 1 : 0;
    }
}
