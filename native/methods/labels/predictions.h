/* The stream codes a value from those around it. See docs/spec/labels.md, "The stream".
 *
 * A value's lead is the one that it is first compared with: that above, or in a list that
 * before. */
#ifndef NLL_LABELS_PREDICTIONS_H
#define NLL_LABELS_PREDICTIONS_H

#include "decisions.h"
#include "stream.h"

enum {
    COUNT_BITS = 29,   /* A copy's distance or length has at most this many bits. */
    SHORTEST_SPAN = 4, /* A shorter span is not coded as a run. */
    FOLLOWER_BITS = 12,
    LONGEST_LIST_SPAN = 4096,
};

typedef struct {
    Context family[2][128], run[COUNT_BITS + 1][8], run_end[COUNT_BITS][4], candidate[4][128];
    Context is_copy[4], is_recent[2], which_recent[RECENT_DISTANCES];
} SmallContexts;

typedef struct {
    Stream stream;
    ptrdiff_t count, row, layer; /* These count values. */
    ptrdiff_t lead;              /* Each value is first compared with the one this far back. */
    SmallContexts small;
    Context *same[2]; /* The first layer has its own, and the others share theirs. */
    Context *trees;
    NumberContexts *numbers, *lengths, *distances;
    uint64_t *followers;
    ptrdiff_t recent[RECENT_DISTANCES], copy_end;
    uint32_t *by_column; /* Each column has the distance of the last copy that covered it. */
    /* These say where the row above stops being uniform, and where the layer before next changes.
     * They spare a second scan after a run is broken. */
    ptrdiff_t uniform_end, unchanged_end;
    /* Only the encoder has these. */
    CopyFinder finder;
    bool may_give_up;
} Walk;

static inline ptrdiff_t earlier_of(ptrdiff_t a, ptrdiff_t b) { return a < b ? a : b; }

static inline void repeat_values(const Planes *planes, ptrdiff_t place, ptrdiff_t distance,
                                 ptrdiff_t length) {
    const size_t size = (size_t)length * planes->width;
    uint8_t *to = (uint8_t *)planes->values + (size_t)place * planes->width;
    const uint8_t *from = to - (size_t)distance * planes->width;
    /* Whole periods are in place after each step, so the steps double. */
    for (size_t done = 0, step = 0; done < size; done += step) {
        step = (size_t)min_of(size - done, (size_t)(to - from) + done);
        memcpy(to + done, from, step);
    }
}

INLINED uint64_t code_literal(Walk *walk, Decisions *coder, bool decoding, uint64_t neighbour,
                              uint64_t value) {
    const uint32_t depth = walk->stream.depth;
    if (depth > TREE_DEPTH) {
        return code_number(coder, decoding, walk->numbers, depth, value);
    }
    Context *tree = walk->trees + ((1 + neighbour % 16) << depth);
    uint32_t node = 1;
    for (uint32_t place = depth; place--;) {
        node = 2 * node + decide_in_family(coder, decoding, &tree[node], &walk->trees[node],
                                           value >> place & 1);
    }
    return node - (1U << depth);
}

/* Gives the value at `offset` from `place`. */
#define NEAR(offset) value_at(walk->stream.planes.values, width, place + (offset))

/* Codes a value that is known to differ from its lead. */
INLINED uint64_t code_change(Walk *walk, Decisions *coder, bool decoding, size_t width,
                             ptrdiff_t place) {
    const ptrdiff_t row = walk->row, layer = walk->layer;
    const uint64_t lead = NEAR(-walk->lead), left = NEAR(-1), value = decoding ? 0 : NEAR(0);
    if (walk->stream.depth == 1) {
        return lead ^ 1;
    }
    const bool deep = place >= layer;
    if (!deep && !walk->stream.has_neighbours) {
        return code_literal(walk, coder, decoding, lead, value);
    }
    const uint64_t first = deep ? NEAR(-layer) : left;
    const uint64_t second = !deep ? lead : place >= 2 * layer ? NEAR(-2 * layer) : 0;
    uint64_t *follower =
        &walk->followers[((first * HASH_FACTOR + second) * HASH_FACTOR) >> (64 - FOLLOWER_BITS)];
    if (!walk->stream.has_neighbours) {
        Context *context = &walk->small.candidate[0][*follower == first];
        if (*follower == lead || !decide(coder, decoding, context, value == *follower)) {
            *follower = code_literal(walk, coder, decoding, lead, value);
        }
        return *follower;
    }
    const uint64_t candidates[] = {*follower, left, deep ? first : NEAR(-2), NEAR(1 - row),
                                   NEAR(-1 - row)};
    const uint32_t setting =
        (uint32_t)(left == lead) << 5 | (uint32_t)(deep && first == NEAR(-layer - 1)) << 6;
    for (uint32_t i = 0, refused = 0; i < 5; i++) {
        uint32_t equals = 0;
        for (uint32_t j = 0; j < 5; j++) {
            equals |= (uint32_t)(candidates[j] == candidates[i]) << j;
        }
        if (candidates[i] != lead && !(equals & ((1U << i) - 1))) {
            Context *context = &walk->small.candidate[min_of(refused++, 3)][setting | equals];
            if (decide(coder, decoding, context, value == candidates[i])) {
                return *follower = candidates[i];
            }
        }
    }
    return *follower = code_literal(walk, coder, decoding, lead, value);
}

/* Returns where the layer before first has a change, from `place` on, or else `end`. */
INLINED ptrdiff_t unchanged_end(Walk *walk, size_t width, ptrdiff_t place, ptrdiff_t end) {
    if (walk->unchanged_end <= place) {
        const void *values = walk->stream.planes.values;
        walk->unchanged_end =
            place < walk->layer
                ? end
                : place + equal_run(values, width, place - walk->layer, walk->lead, end - place);
    }
    return walk->unchanged_end;
}

/* Returns the place two columns short of where the row above stops being uniform, or else the row's
 * end. */
INLINED ptrdiff_t uniform_end(Walk *walk, size_t width, ptrdiff_t place, ptrdiff_t row_end) {
    if (walk->uniform_end <= place) {
        const void *values = walk->stream.planes.values;
        walk->uniform_end =
            place + 1 + equal_run(values, width, place + 1 - walk->row, 1, row_end - place - 1);
    }
    return walk->uniform_end - (walk->uniform_end < row_end ? 2 : 0);
}

/* Codes how many values of the span equal their leads, before the first that does not. */
INLINED ptrdiff_t code_run(Walk *walk, Decisions *coder, bool decoding, size_t width,
                           ptrdiff_t place, ptrdiff_t span, bool ends_line) {
    const Planes *planes = &walk->stream.planes;
    const uint64_t lead = NEAR(-walk->lead);
    const ptrdiff_t actual =
        decoding ? 0 : equal_run(planes->values, width, place, walk->lead, span);
    const uint32_t bits = bits_in((uint64_t)span - 1);
    const int setting =
        (lead == 0) | ends_line << 1 | (place >= walk->layer && NEAR(-walk->layer) == lead) << 2;
    ptrdiff_t length = span;
    if (!decide(coder, decoding, &walk->small.run[bits][setting], actual == span)) {
        length = 0;
        for (uint32_t bit = bits; bit--;) {
            const ptrdiff_t step = (ptrdiff_t)1 << bit;
            if (length + step < span) {
                Context *context =
                    &walk->small.run_end[bit][(length == 0) | (length + 2 * step > span) << 1];
                length += decide(coder, decoding, context, actual & step) ? step : 0;
            }
        }
    }
    if (decoding) {
        repeat_values(planes, place, walk->lead, length);
    }
    return length;
}

#define DIFFERS(offset, bit) ((uint32_t)(NEAR(offset) != lead) << (bit))

/* A pattern has a bit for each value nearby that differs from the lead, so 0 may start a run. */
INLINED uint32_t pattern_in_plane(const Walk *walk, size_t width, ptrdiff_t place, ptrdiff_t row,
                                  uint64_t lead) {
    return DIFFERS(-1, 0) | DIFFERS(-1 - row, 1) | DIFFERS(1 - row, 2) |
           (uint32_t)(NEAR(-1) != NEAR(-1 - row)) << 3 | DIFFERS(-2, 7) | DIFFERS(-2 * row, 8) |
           DIFFERS(2 - row, 9) | DIFFERS(1 - 2 * row, 10);
}

INLINED uint32_t pattern_in_list(const Walk *walk, size_t width, ptrdiff_t place, uint64_t lead) {
    return DIFFERS(-2, 0) | DIFFERS(-3, 3) | DIFFERS(-4, 4) | DIFFERS(-5, 5) | DIFFERS(-6, 6) |
           DIFFERS(-7, 7) | DIFFERS(-8, 8);
}

/* Returns the bits that complete a plane's pattern where no run starts. `deep` says that there is
 * a layer before. */
INLINED uint32_t rest_of_pattern(const Walk *walk, size_t width, ptrdiff_t place, ptrdiff_t row_end,
                                 bool deep, uint64_t lead) {
    const ptrdiff_t row = walk->row, layer = walk->layer;
    const uint32_t common = (uint32_t)(place + row == row_end) << 4 | (uint32_t)(lead == 0) << 11;
    if (!deep) {
        return common | DIFFERS(-2 - row, 5) | DIFFERS(-1 - 2 * row, 6);
    }
    const uint64_t behind = NEAR(-layer);
    return common | (uint32_t)(NEAR(-layer - row) != behind) << 5 | DIFFERS(-layer, 6) |
           (uint32_t)(NEAR(-layer - 1) != behind) << 12 |
           (uint32_t)(NEAR(-layer + 1) != behind) << 13 |
           (uint32_t)(NEAR(-layer + row) != behind) << 14;
}

/* Codes the values that equal their leads, and returns where those stop. It goes no further than
 * `end`, which is that of the row, or without neighbours that of the layer. */
INLINED ptrdiff_t code_same_values(Walk *walk, Decisions *coder, bool decoding, size_t width,
                                   bool has_neighbours, ptrdiff_t place, ptrdiff_t end) {
    const ptrdiff_t row = walk->row, layer = walk->layer;
    const bool deep = place >= layer;
    const uint64_t left = NEAR(-1);
    while (place < end) {
        const uint64_t lead = has_neighbours ? NEAR(-row) : left;
        uint32_t pattern = has_neighbours ? pattern_in_plane(walk, width, place, row, lead)
                                          : pattern_in_list(walk, width, place, lead);
        const ptrdiff_t span =
            pattern ? 0
                    : earlier_of(unchanged_end(walk, width, place, end) - place,
                                 has_neighbours ? uniform_end(walk, width, place, end) - place
                                                : LONGEST_LIST_SPAN);
        if (span >= SHORTEST_SPAN) {
            const ptrdiff_t length =
                code_run(walk, coder, decoding, width, place, span, place + span == end);
            place += length;
            if (length < span) {
                break;
            }
            continue;
        }
        pattern |= has_neighbours ? rest_of_pattern(walk, width, place, end, deep, lead)
                                  : (uint32_t)(lead == 0) << 1 |
                                        (uint32_t)(deep && NEAR(-layer) != NEAR(-layer - 1)) << 2;
        const uint32_t family = pattern & (!has_neighbours ? 7 : deep ? 127 : 31);
        if (!decide_in_family(coder, decoding, &walk->same[deep][pattern],
                              &walk->small.family[deep][family], !decoding && NEAR(0) == lead)) {
            break;
        }
        if (decoding) {
            set_value(walk->stream.planes.values, width, place, lead);
        }
        place++;
    }
    return place;
}

#endif
