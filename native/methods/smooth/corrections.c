#include "corrections.h"

#include "spills.h"

#include <string.h>

enum { GROUP = 8, EDGE = 2, DENSE = 8, LONGEST_SIZE = 16, PIN_CHANCE = 1 << 12 };

/* A line is one row of one layer. */
typedef struct {
    const Box *box;
    Model *model;
    Coder *coder;
    int32_t columns, stride, y;
    int8_t *signs;
    const int8_t *before;
    const int32_t *bends;
    const uint8_t *missing;
    const uint16_t *originals;
    uint16_t *codes;
    int32_t spills[SPILLS]; /* They count codes. */
    int32_t *spill_sums[2]; /* These have fallen on the next row, and on the one after it. */
    bool pins[2];
} Line;

static size_t stride_of(const Box *box) { return box->columns + 2 * EDGE + GROUP; }
static size_t signs_in(const Box *box) { return (box->rows + 2 * EDGE) * stride_of(box); }

void make_corrections(Corrections *corrections, const Box *box, Arena *arena) {
    corrections->box = box;
    for (int32_t i = 0; i < 2; i++) {
        corrections->signs[i] = arena_take(arena, signs_in(box), 1);
        corrections->spill_sums[i] = arena_take(arena, stride_of(box), sizeof(int32_t));
    }
    corrections->bends = arena_take(arena, box->columns + GROUP, sizeof(int32_t));
    corrections->density = arena_take(arena, box->columns / GROUP + 3, sizeof(int16_t));
}

static int32_t bucket_of(const Line *line, int32_t count, int32_t most) {
    return lesser(line->model->logs[lesser(count, LOG_TABLE - 1)] * 3 >> 3, most);
}

/* A code within the slack of a pinned end becomes that end, so few samples there need correcting.
 */
static int32_t snapped(const Line *line, int32_t code) {
    const int32_t slack = (int32_t)line->box->slack, top = (int32_t)line->box->top;
    return line->pins[0] && code <= slack ? 0 : line->pins[1] && code + slack >= top ? top : code;
}

/* Returns the fewest moves of 2 slack + 1 that bring the code within its slack, or to its pinned
 * end. */
static int32_t needed_moves(const Line *line, int32_t x) {
    if (!line->originals || (line->missing && line->missing[x]))
        return 0;
    const uint32_t original = line->originals[x];
    const int32_t miss = (int32_t)original - snapped(line, line->codes[x]);
    const int32_t slack = (int32_t)line->box->slack;
    const bool is_pinned =
        (line->pins[0] && !original) || (line->pins[1] && original == line->box->top);
    const int32_t reach = is_pinned ? 2 * slack : slack;
    return abs(miss) + reach <= 2 * slack ? 0
                                          : (miss + (miss < 0 ? -reach : reach)) / (2 * slack + 1);
}

/* Codes the sign and the size of a correction that is not zero. */
static void code_moves(const Line *line, int32_t x, int32_t moves) {
    const int8_t *own = line->signs + x, *north = own - line->stride, *before = line->before + x;
    const int32_t bend = line->bends[x], top = (int32_t)line->box->top;
    const int32_t code = snapped(line, line->codes[x]), slack = (int32_t)line->box->slack;
    const int32_t around = before[-1] + before[1] + before[-line->stride] + before[line->stride];
    const int32_t signs[] = {
        SIGN_NEIGHBOURS + 4 + 3 * own[-1] + north[0], SIGN_CORNERS + 4 + 3 * north[-1] + north[1],
        SIGN_FAR + 4 + 3 * own[-2] + north[-line->stride],
        SIGN_BEFORE + 4 + 3 * before[0] + held_within(around, 1),
        SIGN_BEND + 8 + (bend < 0 ? -1 : 1) * (bucket_of(line, abs(bend), 15) + 1) / 2};
    /* Near an end of the range only one direction can be needed. */
    const bool is_up =
        code <= slack ||
        (code + slack < top && decide_by_sum(line->coder, line->model, signs, 5, 5, moves > 0));
    int32_t bits = 0;
    for (; bits < LONGEST_SIZE; bits++) {
        const int32_t which[] = {SIZE_LENGTH + lesser(bits, 3), SIZE_NEIGHBOURS + (own[-1] & 1) +
                                                                    (north[0] & 1) +
                                                                    (before[0] & 1)};
        if (!decide_by_sum(line->coder, line->model, which, 2, 3, abs(moves) >> bits > 1))
            break;
    }
    const int64_t size = (1 << bits) + decide_evenly(line->coder, bits, abs(moves));
    const int64_t moved = code + (is_up ? size : -size) * (2 * slack + 1);
    line->codes[x] = (uint16_t)(moved < 0 ? 0 : moved > top ? top : moved);
    line->signs[x] = is_up ? 1 : -1;
    for (int32_t i = 0; i < ROW_SPILLS && x + 1 + i < line->columns; i++) {
        uint16_t *next = &line->codes[x + 1 + i];
        *next = (uint16_t)greater(0, lesser(*next + line->signs[x] * line->spills[i], top));
    }
    UNROLLED
    for (int32_t i = ROW_SPILLS; i < SPILLS; i++)
        if (i != LAYER_SPILL)
            line->spill_sums[SPILL_PLACES[i][1] - 1][x + SPILL_PLACES[i][2]] +=
                line->signs[x] * line->spills[i];
}

static bool is_beside_missing(const Line *line, int32_t x) {
    const uint8_t *at = line->missing ? line->missing + x : NULL;
    return at &&
           ((x && at[-1]) || (x + 1 < line->columns && at[1]) || (line->y && at[-line->columns]) ||
            (line->y + 1 < (int32_t)line->box->rows && at[line->columns]));
}

/* Returns how many corrections the group holds. Unless it is dense, it is known to hold one. */
static int32_t code_samples(const Line *line, int32_t start, int32_t end, int32_t density) {
    const bool is_outer_row = !line->y || line->y + 1 == (int32_t)line->box->rows;
    int32_t count = 0;
    for (int32_t x = start; x < end; x++) {
        if (line->missing && line->missing[x])
            continue;
        const int8_t *own = line->signs + x, *north = own - line->stride;
        const bool is_at_end = !line->codes[x] || line->codes[x] == line->box->top;
        const int32_t which[] = {
            SAMPLE_BEND + bucket_of(line, abs(line->bends[x]), 15),
            SAMPLE_NEIGHBOURS + (own[-1] & 1) + 2 * (north[0] & 1) + 4 * (line->before[x] & 1) +
                8 * ((north[-1] & 1) + (north[1] & 1)),
            SAMPLE_WAIT + (count || density >= DENSE ? GROUP + density : end - 1 - x),
            SAMPLE_PLACE + 3 * is_at_end +
                (is_beside_missing(line, x) ? 2 : is_outer_row || !x || x + 1 == line->columns)};
        const int32_t moves = needed_moves(line, x);
        if (decide_by_sum(line->coder, line->model, which, 4, 5, moves)) {
            code_moves(line, x, moves);
            count++;
        }
    }
    return count;
}

/* Returns how many of a group's bytes are not zero. */
static int32_t count_marks(const void *bytes) {
    const uint64_t ones = 0x0101010101010101;
    uint64_t word;
    memcpy(&word, bytes, GROUP);
    return (int32_t)((((((word & 0x7F * ones) + 0x7F * ones) | word) >> 7) & ones) * ones >> 56);
}

static int32_t code_group(const Line *line, int32_t start, int32_t nearby) {
    const int32_t end = lesser(start + GROUP, line->columns);
    int32_t absent = start + GROUP - end, bends = 0, any = 0;
    if (line->missing && !absent)
        absent = count_marks(line->missing + start);
    else
        for (int32_t x = start; line->missing && x < end; x++)
            absent += line->missing[x] != 0;
    if (absent == GROUP)
        return 0;
    const int32_t density = bucket_of(line, nearby >> 3, 11);
    if (density >= DENSE)
        return code_samples(line, start, end, density);
    OVER_LANES
    for (int32_t i = 0; i < GROUP; i++) {
        bends += abs(line->bends[start + i]);
    }
    for (int32_t x = start; line->originals && x < end; x++)
        any |= needed_moves(line, x);
    const bool is_outer =
        !line->y || line->y + 1 == (int32_t)line->box->rows || !start || end == line->columns;
    const int32_t which[] = {
        GROUP_BEND + bucket_of(line, bends / GROUP, 15), GROUP_DENSITY + density,
        GROUP_PLACE + 2 * absent + is_outer,
        GROUP_NEIGHBOURS + lesser(count_marks(line->signs + start - line->stride), 2) +
            3 * lesser(count_marks(line->before + start), 2) + 9 * (line->signs[start - 1] & 1)};
    if (!decide_by_sum(line->coder, line->model, which, 4, 4, any))
        return 0;
    return code_samples(line, start, end, density);
}

static int32_t bend_of(int32_t middle, int32_t a, int32_t b, int32_t c, int32_t d) {
    const uint32_t sum = (uint32_t)a + (uint32_t)b + (uint32_t)c + (uint32_t)d;
    return held_within((int32_t)(sum - 4 * (uint32_t)middle), MOST_SIZE);
}

static void find_bends(const Line *line, const int32_t *base, int32_t *restrict bends) {
    const int32_t rows = (int32_t)line->box->rows, columns = line->columns;
    const int32_t *north = base + (mirrored(line->y - 1, rows) - line->y) * columns;
    const int32_t *south = base + (mirrored(line->y + 1, rows) - line->y) * columns;
    for (int32_t x = 1; x < columns - 1; x++)
        bends[x] = bend_of(base[x], base[x - 1], base[x + 1], north[x], south[x]);
    for (int32_t x = 0; x < columns; x += greater(columns - 1, 1))
        bends[x] = bend_of(base[x], base[mirrored(x - 1, columns)], base[mirrored(x + 1, columns)],
                           north[x], south[x]);
}

/* Turns the base into codes, moved by what the rows above and the layer before spill. */
static void find_codes(const Line *line, const int32_t *base, int32_t coarseness,
                       uint16_t *restrict codes) {
    const int32_t slack = (int32_t)line->box->slack, top = (int32_t)line->box->top;
    const int32_t columns = line->columns;
    const Scale scale = scale_of(line->box, coarseness);
    const int8_t *before = line->before;
    const int32_t *spill_sums = line->spill_sums[1], layer_spill = line->spills[LAYER_SPILL];
    for (int32_t x = 0; x < columns; x++) {
        const int32_t spill = spill_sums[x] + layer_spill * before[x];
        const int32_t code = code_at(scale, base[x]);
        codes[x] = (uint16_t)greater(0, lesser(code + held_within(spill, slack), top));
    }
    /* This row's sums make way for those of the row after the next. */
    memset(line->spill_sums[1] - EDGE, 0, (size_t)line->stride * sizeof *spill_sums);
}

static void code_lines(Corrections *corrections, Model *model, const int32_t *base,
                       int32_t coarseness, const uint16_t *originals, uint16_t *codes) {
    const Box *box = corrections->box;
    const bool pins_low = decide(&model->coder, PIN_CHANCE, box->pins[0]);
    const bool pins_high = decide(&model->coder, PIN_CHANCE, box->pins[1]);
    int32_t spills[SPILLS];
    code_spills(&model->coder, box, base, coarseness, originals, spills);
    Coder coder = model->coder;
    coder.output = originals ? coder.output : NULL;
    Line line = {box,
                 model,
                 &coder,
                 (int32_t)box->columns,
                 (int32_t)stride_of(box),
                 .bends = corrections->bends,
                 .pins = {pins_low, pins_high}};
    int16_t *density = corrections->density + 1;
    memcpy(line.spills, spills, sizeof spills);
    memset(corrections->signs[1], 0, signs_in(box));
    memset(density, 0, (box->columns / GROUP + 1) * sizeof *density);
    for (size_t layer = 0, at = 0; layer < box->layers; layer++) {
        memset(corrections->signs[layer % 2], 0, signs_in(box));
        for (int32_t i = 0; i < 2; i++)
            memset(corrections->spill_sums[i], 0, stride_of(box) * sizeof(int32_t));
        for (line.y = 0; line.y < (int32_t)box->rows; line.y++, at += box->columns) {
            line.signs = corrections->signs[layer % 2] + (line.y + EDGE) * line.stride + EDGE;
            line.before = corrections->signs[1 - layer % 2] + (line.y + EDGE) * line.stride + EDGE;
            line.missing = box->missing ? box->missing + at : NULL;
            line.originals = originals ? originals + at : NULL;
            line.codes = codes + at;
            line.spill_sums[0] = corrections->spill_sums[1 - line.y % 2] + EDGE;
            line.spill_sums[1] = corrections->spill_sums[line.y % 2] + EDGE;
            find_bends(&line, base + at, corrections->bends);
            find_codes(&line, base + at, coarseness, line.codes);
            for (int32_t group = 0; group * GROUP < line.columns; group++) {
                const int32_t nearby = density[group - 1] + 2 * density[group] + density[group + 1];
                const int32_t count = code_group(&line, group * GROUP, nearby);
                density[group] = (int16_t)((7 * density[group] >> 3) + 32 * count);
            }
            for (int32_t x = 0; (line.pins[0] || line.pins[1]) && x < line.columns; x++)
                line.codes[x] =
                    line.signs[x] ? line.codes[x] : (uint16_t)snapped(&line, line.codes[x]);
        }
    }
    model->coder = coder;
}

/* The reader gets a copy of its own, with none of the writer's tests in it. */
static void code_corrections_plainly(Corrections *corrections, Model *model, const int32_t *base,
                                     int32_t coarseness, const uint16_t *originals,
                                     uint16_t *codes) {
    if (originals)
        code_lines(corrections, model, base, coarseness, originals, codes);
    else
        code_lines(corrections, model, base, coarseness, NULL, codes);
}

CLONED(code_corrections, model->bands.pyramid->uses_avx2,
       (Corrections * corrections, Model *model, const int32_t *base, int32_t coarseness,
        const uint16_t *originals, uint16_t *codes),
       (corrections, model, base, coarseness, originals, codes))
