/* One walk over the values, which both writes and reads the stream. */
#include "stream.h"

#include "decisions.h"

enum {
    COUNT_BITS = 29,   /* Of a copy's distance or length. */
    TREE_DEPTH = 12,   /* Deeper values are coded as numbers. */
    SHORTEST_SPAN = 4, /* Of a run. */
    FOLLOWER_BITS = 12,
    TRIAL_VALUES = 4096,
    MARGIN_BYTES = 64, /* After the values, for the hashes of copies.c. */
};

typedef struct {
    Context family[2][128], run[COUNT_BITS + 1][8], run_end[COUNT_BITS][4], candidate[4][128];
    Context is_copy[4], is_recent[2], which_recent[RECENT_DISTANCES];
} SmallContexts;

typedef struct {
    Stream stream;
    ptrdiff_t count, row, layer; /* In values. */
    SmallContexts small;
    Context *same[2]; /* For the first layer, and for the others. */
    Context *trees;
    NumberContexts *numbers, *lengths, *distances;
    uint64_t *followers;
    ptrdiff_t recent[RECENT_DISTANCES], copy_end;
    /* Where the row above stops being uniform, and where the layer before next changes. They
     * spare a second scan after a run is broken. */
    ptrdiff_t uniform_end, unchanged_end;
    /* Only the encoder has these. */
    CopyFinder finder;
    uint64_t priced_values, unpriced_bits, price;
    bool doubtful;
} Walk;

Planes stream_planes(const Planes *shape, uint32_t depth, Arena *arena, NllError *error) {
    Planes planes = *shape;
    planes.width = width_for(depth);
    const size_t before = shape->rows > 1 ? 2 * shape->columns + 2 : 2;
    uint8_t *memory = allocate(arena, before + count_in(shape) + MARGIN_BYTES, planes.width, error);
    planes.values = memory ? memory + before * planes.width : NULL;
    return planes;
}

static NumberContexts *number_contexts(uint32_t depth, Arena *arena, NllError *error) {
    return allocate(arena, 1,
                    sizeof(NumberContexts) + ((depth + 1) * sizeof(Context) << NUMBER_TREE_BITS),
                    error);
}

static Walk *start_walk(const Stream *stream, Arena *arena, NllError *error) {
    Walk *walk = allocate(arena, 1, sizeof *walk, error);
    if (!walk) {
        return NULL;
    }
    const Planes *planes = &stream->planes;
    walk->stream = *stream;
    walk->count = (ptrdiff_t)count_in(planes);
    walk->row = (ptrdiff_t)planes->columns;
    walk->layer = (ptrdiff_t)(planes->rows * planes->columns);
    memcpy(walk->recent, (ptrdiff_t[]){walk->layer, walk->row, 1, 2}, sizeof walk->recent);
    if (stream->has_neighbours) {
        walk->same[0] = allocate(arena, 1 << 12, sizeof(Context), error);
        walk->same[1] = allocate(arena, planes->layers > 1 ? 1 << 15 : 0, sizeof(Context), error);
        walk->followers = allocate(arena, stream->depth > 1 ? 1 << FOLLOWER_BITS : 0, 8, error);
    }
    if (stream->depth <= TREE_DEPTH) {
        walk->trees = allocate(arena, 17U << stream->depth, sizeof(Context), error);
    } else {
        walk->numbers = number_contexts(stream->depth, arena, error);
    }
    walk->lengths = number_contexts(bits_in((uint64_t)walk->count), arena, error);
    walk->distances = number_contexts(bits_in((uint64_t)walk->count), arena, error);
    return error->code ? NULL : walk;
}

static uint64_t bits_written(const Decisions *coder) {
    return 8 * (uint64_t)coder->done + 32 - bits_in(coder->high - coder->low);
}

/* Keeps the price of a value near the mean of the last few hundred. */
static void update_price(Walk *walk, const Decisions *coder) {
    const uint64_t count = ++walk->priced_values;
    if (count % 16 == 0) {
        const uint64_t written = bits_written(coder);
        const uint64_t bits = written - min_of(walk->unpriced_bits, written);
        walk->price = 16 * bits / count + 1;
        if (count == 512) {
            walk->priced_values /= 2;
            walk->unpriced_bits += bits / 2;
        }
    }
}

/* Returns the copy's length, or -1 if it does not lie within the values. */
static ptrdiff_t code_copy(Walk *walk, Decisions *coder, bool decoding, ptrdiff_t place,
                           Copy copy) {
    SmallContexts *small = &walk->small;
    const uint32_t depth = bits_in((uint64_t)walk->count);
    uint64_t which = 0;
    while (which < RECENT_DISTANCES && walk->recent[which] != copy.distance) {
        which++;
    }
    if (decide(coder, decoding, &small->is_recent[place == walk->copy_end],
               which < RECENT_DISTANCES)) {
        which = code_by_tree(coder, decoding, small->which_recent, 2, which);
        copy.distance = walk->recent[which];
    } else {
        which = RECENT_DISTANCES - 1;
        copy.distance = 1 + (ptrdiff_t)code_number(coder, decoding, walk->distances, depth,
                                                   (uint64_t)copy.distance - 1);
    }
    copy.length = 1 + (ptrdiff_t)code_number(coder, decoding, walk->lengths, depth,
                                             (uint64_t)copy.length - 1);
    if (copy.distance > place || copy.length > walk->count - place) {
        return -1;
    }
    memmove(walk->recent + 1, walk->recent, (size_t)which * sizeof *walk->recent);
    walk->recent[0] = copy.distance;
    walk->copy_end = place + copy.length;
    if (decoding) {
        const size_t width = walk->stream.planes.width, size = (size_t)copy.length * width;
        uint8_t *to = (uint8_t *)walk->stream.planes.values + (size_t)place * width;
        const uint8_t *from = to - (size_t)copy.distance * width;
        /* Whole periods are in place after each step, so the steps double. */
        for (size_t done = 0, step = 0; done < size; done += step) {
            step = (size_t)min_of(size - done, (size_t)(to - from) + done);
            memcpy(to + done, from, step);
        }
    }
    return copy.length;
}

/* The length of the copy that starts here: 0 if none does, and -1 for damage. */
ALWAYS_INLINE ptrdiff_t code_any_copy(Walk *walk, Decisions *coder, bool decoding,
                                      ptrdiff_t place) {
    Copy copy = {0, 0};
    uint64_t before = 0;
    if (!decoding) {
        copy = find_copy(&walk->finder, place, walk->recent, walk->price);
        before = copy.length ? bits_written(coder) : 0;
    }
    Context *context = &walk->small.is_copy[min_of((uint64_t)(place - walk->copy_end), 3)];
    if (!decide(coder, decoding, context, copy.length > 0)) {
        if (!decoding) {
            update_price(walk, coder);
        }
        return 0;
    }
    const ptrdiff_t length = code_copy(walk, coder, decoding, place, copy);
    walk->unpriced_bits += bits_written(coder) - before;
    return length;
}

ALWAYS_INLINE uint64_t code_literal(Walk *walk, Decisions *coder, bool decoding, uint64_t neighbour,
                                    uint64_t value) {
    const uint32_t depth = walk->stream.depth;
    if (depth > TREE_DEPTH) {
        return code_number(coder, decoding, walk->numbers, depth, value);
    }
    Context *tree = walk->trees + ((1 + (neighbour >> (depth > 4 ? depth - 4 : 0))) << depth);
    uint32_t node = 1;
    for (uint32_t place = depth; place--;) {
        node = 2 * node + decide_in_family(coder, decoding, &tree[node], &walk->trees[node],
                                           value >> place & 1);
    }
    return node - (1U << depth);
}

/* The value at `offset` from `place`. */
#define NEAR(offset) value_at(walk->stream.planes.values, width, place + (offset))

/* A value that is known to differ from the one above. */
ALWAYS_INLINE uint64_t code_change(Walk *walk, Decisions *coder, bool decoding, size_t width,
                                   ptrdiff_t place) {
    const ptrdiff_t row = walk->row, layer = walk->layer;
    const uint64_t above = NEAR(-row), left = NEAR(-1), value = decoding ? 0 : NEAR(0);
    if (walk->stream.depth == 1) {
        return above ^ 1;
    }
    const bool deep = place >= layer;
    const uint64_t first = deep ? NEAR(-layer) : left;
    const uint64_t second = !deep ? above : place >= 2 * layer ? NEAR(-2 * layer) : 0;
    uint64_t *follower =
        &walk->followers[((first * HASH_FACTOR + second) * HASH_FACTOR) >> (64 - FOLLOWER_BITS)];
    const uint64_t candidates[] = {*follower, left, deep ? first : NEAR(-2), NEAR(1 - row),
                                   NEAR(-1 - row)};
    const uint32_t setting =
        (uint32_t)(left == above) << 5 | (uint32_t)(deep && first == NEAR(-layer - 1)) << 6;
    for (uint32_t i = 0, refused = 0; i < 5; i++) {
        uint32_t equals = 0;
        for (uint32_t j = 0; j < 5; j++) {
            equals |= (uint32_t)(candidates[j] == candidates[i]) << j;
        }
        if (candidates[i] != above && !(equals & ((1U << i) - 1))) {
            Context *context = &walk->small.candidate[min_of(refused++, 3)][setting | equals];
            if (decide(coder, decoding, context, value == candidates[i])) {
                return *follower = candidates[i];
            }
        }
    }
    return *follower = code_literal(walk, coder, decoding, above, value);
}

/* How many values from `place` on lie below a uniform stretch, and behind no change. */
ALWAYS_INLINE ptrdiff_t span_at(Walk *walk, size_t width, ptrdiff_t place, ptrdiff_t row_end) {
    const void *values = walk->stream.planes.values;
    if (walk->uniform_end <= place) {
        walk->uniform_end =
            place + 1 + equal_run(values, width, place + 1 - walk->row, 1, row_end - place - 1);
    }
    if (walk->unchanged_end <= place) {
        walk->unchanged_end =
            place < walk->layer
                ? row_end
                : place + equal_run(values, width, place - walk->layer, walk->row, row_end - place);
    }
    const ptrdiff_t end = walk->uniform_end - (walk->uniform_end < row_end ? 2 : 0);
    return (end < walk->unchanged_end ? end : walk->unchanged_end) - place;
}

/* How many values of the span equal those above, before the first that does not. */
ALWAYS_INLINE ptrdiff_t code_run(Walk *walk, Decisions *coder, bool decoding, size_t width,
                                 ptrdiff_t place, ptrdiff_t span, bool ends_row) {
    uint8_t *values = walk->stream.planes.values;
    const uint64_t above = NEAR(-walk->row);
    const ptrdiff_t actual = decoding ? 0 : equal_run(values, width, place, walk->row, span);
    const uint32_t bits = bits_in((uint64_t)span - 1);
    const int setting =
        (above == 0) | ends_row << 1 | (place >= walk->layer && NEAR(-walk->layer) == above) << 2;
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
        uint8_t *to = values + (size_t)place * width;
        memcpy(to, to - (size_t)walk->row * width, (size_t)length * width);
    }
    return length;
}

/* Codes values that equal the one above, up to the row's end. Returns where they stop. */
ALWAYS_INLINE ptrdiff_t code_unchanged(Walk *walk, Decisions *coder, bool decoding, size_t width,
                                       ptrdiff_t place, ptrdiff_t row_end) {
    const ptrdiff_t row = walk->row, layer = walk->layer;
    const bool deep = place >= layer;
    while (place < row_end) {
        const uint64_t above = NEAR(-row);
#define DIFFERS(offset, bit) ((uint32_t)(NEAR(offset) != above) << (bit))
        uint32_t pattern = DIFFERS(-1, 0) | DIFFERS(-1 - row, 1) | DIFFERS(1 - row, 2) |
                           (uint32_t)(NEAR(-1) != NEAR(-1 - row)) << 3 | DIFFERS(-2, 7) |
                           DIFFERS(-2 * row, 8) | DIFFERS(2 - row, 9) | DIFFERS(1 - 2 * row, 10);
        const ptrdiff_t span = pattern ? 0 : span_at(walk, width, place, row_end);
        if (span >= SHORTEST_SPAN) {
            const ptrdiff_t length =
                code_run(walk, coder, decoding, width, place, span, place + span == row_end);
            place += length;
            if (length < span) {
                break;
            }
            continue;
        }
        pattern |= (uint32_t)(place + row == row_end) << 4 | (uint32_t)(above == 0) << 11;
        if (deep) {
            const uint64_t behind = NEAR(-layer);
            pattern |= (uint32_t)(NEAR(-layer - row) != behind) << 5 | DIFFERS(-layer, 6) |
                       (uint32_t)(NEAR(-layer - 1) != behind) << 12 |
                       (uint32_t)(NEAR(-layer + 1) != behind) << 13 |
                       (uint32_t)(NEAR(-layer + row) != behind) << 14;
        } else {
            pattern |= DIFFERS(-2 - row, 5) | DIFFERS(-1 - 2 * row, 6);
        }
        Context *family = &walk->small.family[deep][pattern & (deep ? 127 : 31)];
        if (!decide_in_family(coder, decoding, &walk->same[deep][pattern], family,
                              !decoding && NEAR(0) == above)) {
            break;
        }
        if (decoding) {
            set_value(walk->stream.planes.values, width, place, above);
        }
        place++;
    }
    return place;
}

static bool gives_up(Walk *walk, const Decisions *coder, ptrdiff_t place) {
    if (walk->doubtful && place >= TRIAL_VALUES / 8 &&
        (place >= TRIAL_VALUES || place >= walk->count / 8)) {
        walk->doubtful = false;
        return 8 * (uint64_t)coder->done * 50 > (uint64_t)place * walk->stream.depth * 49;
    }
    return false;
}

ALWAYS_INLINE bool code_values(Walk *walk, Decisions *coder, bool decoding, size_t width) {
    const bool has_neighbours = walk->stream.has_neighbours;
    for (ptrdiff_t place = 0, row_end = 0; place < walk->count;) {
        if (coder->done >= coder->size || (!decoding && gives_up(walk, coder, place))) {
            return false;
        }
        if (has_neighbours) {
            if (place >= row_end) {
                row_end =
                    place == row_end ? place + walk->row : (place / walk->row + 1) * walk->row;
            }
            place = code_unchanged(walk, coder, decoding, width, place, row_end);
            if (place == row_end) {
                continue;
            }
        }
        const ptrdiff_t copied = code_any_copy(walk, coder, decoding, place);
        if (copied < 0) {
            return false;
        }
        if (!copied) {
            const uint64_t value = has_neighbours
                                       ? code_change(walk, coder, decoding, width, place)
                                       : code_literal(walk, coder, decoding, NEAR(-1), NEAR(0));
            if (decoding) {
                set_value(walk->stream.planes.values, width, place, value);
            }
        }
        place += copied ? copied : 1;
    }
    return coder->done < coder->size;
}

size_t encode_stream(const Stream *stream, bool doubtful, uint8_t *out, size_t room, Arena *arena,
                     NllError *error) {
    Walk *walk = start_walk(stream, arena, error);
    const CopyFinder finder = copy_finder(stream, arena, error);
    if (!walk || error->code) {
        return 0;
    }
    walk->finder = finder;
    walk->doubtful = doubtful;
    walk->price = 16 * stream->depth;
    Decisions coder = {.high = UINT32_MAX, .output = out, .size = room};
    const size_t width = stream->planes.width;
    if (!(width == 1 ? code_values(walk, &coder, false, 1)
                     : code_values(walk, &coder, false, width))) {
        return 0;
    }
    /* The ends' top bytes differ, so this byte and the zeros after it lie between them. */
    out[coder.done] = (uint8_t)(coder.high >> 24);
    return coder.done + 1;
}

bool decode_stream(Bytes bytes, const Stream *stream, Arena *arena) {
    Walk *walk = start_walk(stream, arena, bytes.error);
    if (!walk) {
        return false;
    }
    Decisions coder = {.high = UINT32_MAX, .input = bytes.at, .size = bytes.left};
    for (size_t i = 0; i < 4; i++) {
        coder.window = coder.window << 8 | input_byte(&coder, i);
    }
    const size_t width = stream->planes.width;
    const bool complete =
        width == 1 ? code_values(walk, &coder, true, 1) : code_values(walk, &coder, true, width);
    return (complete && coder.done + 1 == bytes.left) ||
           DAMAGED(bytes.error, "a stream of labels does not match its values");
}
