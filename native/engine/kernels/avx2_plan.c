#include "avx2_plan.h"

#include "../integers.h"

enum { HALVES = 8, MAX_STEPS = 2 * MAX_QUADS, PLACED = -1 };

/* A step multiplies one quad of each of four rows. */
typedef struct {
    int32_t input; /* This is the quad's number, or PLACED once it is in a run. */
    int32_t quads[4];
} Step;

/* A span sums the positive weights, and the magnitudes of the negative ones, in each half. */
typedef struct {
    int32_t positive[HALVES], negative[HALVES];
} Span;

static Span widened(Span span, const Step *step) {
    const signed char *bytes = (const signed char *)step->quads;
    for (int32_t i = 0; i < 2 * HALVES; i++) {
        span.positive[i / 2] += greater(bytes[i], 0);
        span.negative[i / 2] += greater(-bytes[i], 0);
    }
    return span;
}

static bool saturates(const Step *step, int32_t largest_input) {
    const Span span = widened((Span){0}, step);
    for (int32_t i = 0; i < HALVES; i++) {
        if (greater(span.positive[i], span.negative[i]) * largest_input > INT16_MAX) {
            return true;
        }
    }
    return false;
}

static bool fits(const Span *span, int32_t largest_input) {
    for (int32_t i = 0; i < HALVES; i++) {
        if ((span->positive[i] + span->negative[i]) * largest_input > UINT16_MAX) {
            return false;
        }
    }
    return true;
}

/* A pair of products that could saturate `maddubs` is taken in two steps. */
static int32_t list_steps(const Matrix *matrix, int32_t row, int32_t largest_input, Step *steps) {
    int32_t count = 0;
    for (int32_t q = 0; q < matrix->depth; q++) {
        Step step = {q, {0}};
        for (int32_t r = 0; r < 4; r++) {
            step.quads[r] = matrix->quads[(row + r) * matrix->row_stride + q];
        }
        if (saturates(&step, largest_input)) {
            steps[count] = step;
            for (int32_t r = 0; r < 4; r++) {
                steps[count].quads[r] &= 0x00FF00FF;
                step.quads[r] &= ~0x00FF00FF;
            }
            count++;
        }
        steps[count++] = step;
    }
    return count;
}

/* Writes a run of all the steps that still fit. A step alone always does. */
static int32_t *write_run(int32_t *run, Step *steps, int32_t count, bool signed_inputs,
                          int32_t corrections[4]) {
    const int32_t largest_input = signed_inputs ? 255 : 127;
    int32_t *out = run + 5;
    Span span = {0};
    for (Step *step = steps; step < steps + count; step++) {
        const Span wider = step->input == PLACED ? span : widened(span, step);
        if (step->input != PLACED && fits(&wider, largest_input)) {
            span = wider;
            *out++ = step->input * BLOCK;
            for (int32_t r = 0; r < 4; r++) {
                *out++ = step->quads[r];
            }
            step->input = PLACED;
            run[0]++;
        }
    }
    for (int32_t i = 0; i < HALVES; i++) {
        const int32_t start = span.negative[i] * largest_input + INT16_MIN;
        run[1 + i / 2] |= (int32_t)((uint32_t)(uint16_t)start << 16 * (i % 2));
        corrections[i / 2] -= start;
        corrections[i / 2] -= signed_inputs ? 128 * (span.positive[i] - span.negative[i]) : 0;
    }
    return out;
}

const int32_t *avx2_plan(const Matrix *matrix, bool signed_inputs, Arena *arena) {
    /* At worst every quad is two steps, and every step a run. */
    const size_t most = 5 + (size_t)matrix->depth * 2 * 10;
    int32_t *plan = arena_take(arena, (size_t)matrix->rows / 4 * most, sizeof(int32_t));
    int32_t *out = plan;
    for (int32_t row = 0; plan && row < matrix->rows; row += 4) {
        Step steps[MAX_STEPS];
        const int32_t count = list_steps(matrix, row, signed_inputs ? 255 : 127, steps);
        int32_t *corrections = out;
        out += 4;
        for (int32_t placed = 0; placed < count;) {
            int32_t *run = out;
            out = write_run(run, steps, count, signed_inputs, corrections);
            placed += run[0];
        }
        *out++ = 0;
    }
    return plan;
}
