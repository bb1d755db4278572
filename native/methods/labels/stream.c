/* One walk over the values both writes and reads the stream. */
#include "predictions.h"

enum {
    TRIAL_VALUES = 4096,
    MARGIN_BEFORE = 8, /* So many values, and two rows, precede the first. */
    MARGIN_AFTER = 64, /* The hashes of copies.c read past the last value. */
};

Planes stream_planes(const Planes *shape, uint32_t depth, Arena *arena, NllError *error) {
    Planes planes = *shape;
    planes.width = width_for(depth);
    const size_t before = MARGIN_BEFORE + (shape->rows > 1 ? 2 * shape->columns : 0);
    uint8_t *memory = allocate(arena, before + count_in(shape) + MARGIN_AFTER, planes.width, error);
    planes.values = memory ? memory + before * planes.width : NULL;
    return planes;
}

static NumberContexts *number_contexts(uint32_t depth, Arena *arena, NllError *error) {
    const NumberContexts *contexts = NULL;
    return allocate(arena, 1, sizeof *contexts + (depth + 1) * sizeof *contexts->of, error);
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
    memcpy(walk->recent, (ptrdiff_t[]){walk->layer, walk->row, 1, 0}, sizeof walk->recent);
    if (planes->rows > 1) {
        walk->by_column = allocate(arena, planes->columns, sizeof *walk->by_column, error);
    }
    walk->lead = stream->has_neighbours ? walk->row : 1;
    const bool has_layers = planes->layers > 1;
    walk->same[0] =
        allocate(arena, stream->has_neighbours ? 1 << 12 : 1 << 9, sizeof(Context), error);
    if (has_layers) {
        walk->same[1] =
            allocate(arena, stream->has_neighbours ? 1 << 15 : 1 << 9, sizeof(Context), error);
    }
    if (stream->depth > 1 && (stream->has_neighbours || has_layers)) {
        walk->followers = allocate(arena, 1 << FOLLOWER_BITS, sizeof(uint64_t), error);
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
    if (!copy.distance || copy.distance > place || copy.length > walk->count - place) {
        return -1;
    }
    memmove(walk->recent + 1, walk->recent, (size_t)which * sizeof *walk->recent);
    walk->recent[0] = copy.distance;
    walk->copy_end = place + copy.length;
    if (walk->by_column) {
        ptrdiff_t column = place % walk->row;
        for (ptrdiff_t left = earlier_of(copy.length, walk->row); left--;) {
            walk->by_column[column] = (uint32_t)copy.distance;
            column = column + 1 < walk->row ? column + 1 : 0;
        }
    }
    if (decoding) {
        repeat_values(&walk->stream.planes, place, copy.distance, copy.length);
    }
    return copy.length;
}

/* Returns the length of the copy that starts here: 0 if none does, and -1 for damage. */
INLINED ptrdiff_t code_any_copy(Walk *walk, Decisions *coder, bool decoding, ptrdiff_t place) {
    if (walk->by_column && walk->copy_end) {
        walk->recent[RECENT_DISTANCES - 1] =
            (ptrdiff_t)walk->by_column[(uint32_t)place % (uint32_t)walk->row];
    }
    const Copy copy = decoding ? (Copy){0, 0} : find_copy(&walk->finder, place, walk->recent);
    Context *context = &walk->small.is_copy[min_of((uint64_t)(place - walk->copy_end), 3)];
    return decide(coder, decoding, context, copy.length > 0)
               ? code_copy(walk, coder, decoding, place, copy)
               : 0;
}

static bool gives_up(Walk *walk, const Decisions *coder, ptrdiff_t place) {
    if (walk->may_give_up && place >= TRIAL_VALUES / 8 &&
        (place >= TRIAL_VALUES || place >= walk->count / 8)) {
        walk->may_give_up = false;
        return 8 * (uint64_t)coder->done * 50 > (uint64_t)place * walk->stream.depth * 49;
    }
    return false;
}

INLINED bool code_values(Walk *walk, Decisions *coder, bool decoding, size_t width) {
    const bool has_neighbours = walk->stream.has_neighbours;
    const ptrdiff_t line = has_neighbours ? walk->row : walk->layer;
    for (ptrdiff_t place = 0, line_end = 0; place < walk->count;) {
        if (coder->done >= coder->size || (!decoding && gives_up(walk, coder, place))) {
            return false;
        }
        if (place >= line_end) {
            line_end = place == line_end ? place + line : (place / line + 1) * line;
        }
        place = has_neighbours
                    ? code_same_values(walk, coder, decoding, width, true, place, line_end)
                    : code_same_values(walk, coder, decoding, width, false, place, line_end);
        if (place == line_end) {
            continue;
        }
        const ptrdiff_t copied = code_any_copy(walk, coder, decoding, place);
        if (copied < 0) {
            return false;
        }
        if (!copied) {
            const uint64_t value = code_change(walk, coder, decoding, width, place);
            if (decoding) {
                set_value(walk->stream.planes.values, width, place, value);
            }
        }
        place += copied ? copied : 1;
    }
    return coder->done < coder->size;
}

size_t encode_stream(const Stream *stream, bool may_give_up, uint8_t *out, size_t room,
                     Arena *arena, NllError *error) {
    Walk *walk = start_walk(stream, arena, error);
    const CopyFinder finder = copy_finder(stream, arena, error);
    if (!walk || error->code) {
        return 0;
    }
    walk->finder = finder;
    walk->may_give_up = may_give_up;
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
