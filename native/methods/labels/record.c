/* Reads and writes a labels record: its least value, filter and palette, around packed bits or a
 * stream. */
#include "plan.h"
#include "stream.h"

/* These bits make the first byte. The filter takes its low three. */
enum { IS_CODED = 8, HAS_NEIGHBOURS = 16, HAS_PALETTE = 32, HAS_LEAST = 64, IS_INTERLEAVED = 128 };
/* No stream is tried for values that pack into fewer bytes. */
enum { FEWEST_CODED_BYTES = 4 };
/* So few layers may be channels, which lay side by side in memory. */
enum { MOST_CHANNELS = 4 };

typedef struct {
    uint64_t least;
    uint32_t depth;
    bool thorough, may_have_palette;
} Packing;

/* A palette is a record within a record, but has no palette itself, so calls nest only once.
 * NOLINTBEGIN(misc-no-recursion) */
static bool pack(const Planes *planes, size_t limit, Packing packing, Buffer *record);

static uint64_t packed_size(const Planes *planes, uint32_t depth) {
    return pieces_of((uint64_t)count_in(planes) * depth, 8);
}

/* If a palette pays, writes it and turns the stream's values into indices. */
static void write_palette(Stream *stream, Packing packing, Buffer *record, Arena *arena) {
    const Planes planes = stream->planes;
    const uint64_t most =
        min_of(min_of(MOST_COLOURS, count_in(&planes) / 8), all_ones(stream->depth) / 4);
    Palette *palette = most > 1 ? allocate(arena, 1, sizeof *palette, record->error) : NULL;
    if (!palette || !find_palette(&planes, (size_t)most, palette) || palette->count < 2) {
        return;
    }
    put_varint(record, palette->count);
    const size_t start = record->size;
    packing.may_have_palette = false;
    pack(&(Planes){palette->colours, 8, 1, 1, palette->count}, SIZE_MAX, packing, record);
    make_sized(record, start);
    stream->depth = bits_in(palette->count - 1);
    stream->planes = stream_planes(&planes, stream->depth, arena, record->error);
    if (stream->planes.values) {
        to_indices(palette, &planes, &stream->planes);
    }
}

/* This describes the smallest palette and stream so far. They lie in `record` from `start` on. */
typedef struct {
    Buffer *record;
    size_t start, size; /* Until a plan succeeds, `size` is the limit to get under. */
    uint32_t form;      /* These are their bits of the first byte, or 0. */
} Best;

static void try_plan(const Planes *planes, Packing packing, Plan plan, bool is_noisy, Best *best) {
    NllError *error = best->record->error;
    Arena arena = {0};
    Buffer palette = {.error = error};
    const Planes shape = plan.is_interleaved ? interleaved(*planes) : *planes;
    Stream stream = {stream_planes(&shape, packing.depth, &arena, error), packing.depth,
                     plan.has_neighbours};
    if (stream.planes.values) {
        (plan.is_interleaved ? interleave : convert)(planes, &stream.planes, 0 - packing.least);
        apply_filter(&stream.planes, plan.filter, packing.depth);
        if (packing.may_have_palette) {
            write_palette(&stream, packing, &palette, &arena);
        }
    }
    const size_t room = best->size - (size_t)min_of(best->size, palette.size + 1);
    uint8_t *out = allocate_uncleared(&arena, room, 1, error);
    const size_t size =
        out ? encode_stream(&stream, is_noisy && !palette.size, out, room, &arena, error) : 0;
    if (size) {
        best->record->size = best->start;
        put_bytes(best->record, palette.bytes, palette.size);
        put_bytes(best->record, out, size);
        best->size = palette.size + size;
        best->form = IS_CODED | plan.filter | (plan.has_neighbours ? HAS_NEIGHBOURS : 0) |
                     (palette.size ? HAS_PALETTE : 0) | (plan.is_interleaved ? IS_INTERLEAVED : 0);
    }
    free_buffer(&palette);
    arena_free(arena);
}

static void try_plans(const Planes *planes, Packing packing, Best *best) {
    const Plans plans = plan_labels(planes, packing.least, packing.depth, packing.thorough);
    const bool is_dense = plans.best.cost > ONE_BIT * packing.depth * 7 / 8;
    if (!packing.thorough) {
        if (!is_dense) {
            try_plan(planes, packing, plans.best, false, best);
        }
        return;
    }
    const bool is_mask = packing.depth == 1;
    const bool has_copies = !is_mask && (is_dense || plans.best.filter || planes->layers > 1) &&
                            copied_share(planes, plans.unfiltered.cost) >= 8;
    try_plan(planes, packing, plans.best, is_dense && !has_copies, best);
    /* A sample says little of copies and of large flat areas. But a further try ends once it has
     * written as much as the best, and so is quick where that is small. */
    const size_t quick_size = count_in(planes) / 4;
    if (plans.best.filter && (has_copies || plans.unfiltered.cost < plans.best.cost ||
                              (best->form && best->size < quick_size))) {
        try_plan(planes, packing, plans.unfiltered, false, best);
    }
    if (!is_mask && best->form && best->size < quick_size && allows_neighbours(planes)) {
        const Plan other = {.filter = best->form % FILTERS,
                            .has_neighbours = !(best->form & HAS_NEIGHBOURS)};
        try_plan(planes, packing, other, false, best);
    }
    const bool is_quick = best->size < quick_size && (best->form || is_mask);
    const bool may_be_channels = planes->layers <= MOST_CHANNELS && best->form;
    if (planes->layers > 1 && (has_copies || is_quick || may_be_channels)) {
        try_plan(planes, packing, (Plan){.is_interleaved = true}, false, best);
    }
}

static bool pack(const Planes *planes, size_t limit, Packing packing, Buffer *record) {
    uint64_t range[2];
    find_range(planes, range);
    const uint32_t full_depth = bits_in(range[1]), own_depth = bits_in(range[1] - range[0]);
    const size_t least_size = (full_depth + 7) / 8;
    const bool has_least =
        packed_size(planes, own_depth) + 1 + least_size < packed_size(planes, full_depth);
    packing.least = has_least ? range[0] : 0;
    packing.depth = has_least ? own_depth : full_depth;

    const size_t start = record->size;
    put_fixed(record, has_least ? HAS_LEAST : 0, 1);
    put_fixed(record, packing.depth, 1);
    if (has_least) {
        put_fixed(record, least_size, 1);
        put_fixed(record, packing.least, least_size);
    }
    const size_t head_end = record->size, size = (size_t)packed_size(planes, packing.depth);
    const size_t packed_total = head_end - start + size;
    Best best = {record, head_end, (size_t)min_of(size, limit - min_of(limit, head_end - start)),
                 0};
    if (size >= FEWEST_CODED_BYTES && best.size > 1) {
        try_plans(planes, packing, &best);
    }
    const uint32_t form = best.form;
    if (record->error->code || (!form && packed_total >= limit)) {
        record->size = start;
        return false;
    }
    record->bytes[start] |= (uint8_t)form;
    if (!form) {
        uint8_t *out = put_room(record, size);
        if (out) {
            pack_bits(planes, packing.least, packing.depth, out);
        }
    }
    return !record->error->code;
}

bool pack_labels(const Planes *planes, size_t limit, bool thorough, Buffer *record) {
    return pack(planes, limit, (Packing){.thorough = thorough, .may_have_palette = true}, record);
}

static bool unpack(Bytes record, const Planes *planes, bool may_have_palette);

static bool read_coded(Bytes record, uint64_t form, uint64_t least, uint32_t depth,
                       const Planes *planes, Arena *arena) {
    NllError *error = record.error;
    Stream stream = {.depth = depth, .has_neighbours = form & HAS_NEIGHBOURS};
    Palette *palette = form & HAS_PALETTE ? allocate(arena, 1, sizeof *palette, error) : NULL;
    if (palette) {
        palette->count = (size_t)take_within(&record, 2, MOST_COLOURS, "a palette's size");
        unpack(take_sized(&record), &(Planes){palette->colours, 8, 1, 1, palette->count}, false);
        stream.depth = bits_in(palette->count - 1);
        for (size_t i = 0; i < palette->count; i++) {
            if (palette->colours[i] > all_ones(depth)) {
                return DAMAGED(error, "a palette's value is out of range");
            }
        }
    }
    stream.planes = stream_planes(planes, stream.depth, arena, error);
    if (error->code || !decode_stream(record, &stream, arena)) {
        return false;
    }
    if (palette && !from_indices(palette, &stream.planes, planes)) {
        return DAMAGED(error, "an index is outside its palette");
    }
    const Planes *values = palette ? planes : &stream.planes;
    undo_filter(values, form % FILTERS, depth);
    if (!palette || least) {
        convert(values, planes, least);
    }
    return true;
}

static bool unpack(Bytes record, const Planes *planes, bool may_have_palette) {
    const uint64_t form = take_fixed(&record, 1);
    const uint32_t depth = (uint32_t)take_within(&record, 0, 8 * planes->width, "a bit depth");
    const uint64_t least =
        form & HAS_LEAST
            ? take_fixed(&record, (size_t)take_within(&record, 1, planes->width, "a value's width"))
            : 0;
    if (!(form & ~(uint64_t)HAS_LEAST)) {
        const Bytes bits = take_bytes(&record, packed_size(planes, depth));
        if (check_finished(&record, "packed values") && count_in(planes)) {
            unpack_bits(bits, least, depth, planes);
        }
        return has_no_error(&record);
    }
    Planes coded = form & IS_INTERLEAVED ? interleaved(*planes) : *planes;
    if (!(form & IS_CODED) || !depth || !count_in(planes) ||
        (form & HAS_PALETTE && !may_have_palette) ||
        (form & HAS_NEIGHBOURS && !allows_neighbours(&coded))) {
        return DAMAGED(record.error, "the form of some labels does not suit them");
    }
    Arena arena = {0};
    if (form & IS_INTERLEAVED) {
        coded.values = allocate_uncleared(&arena, count_in(planes), planes->width, record.error);
    }
    const bool is_read =
        has_no_error(&record) && read_coded(record, form, least, depth, &coded, &arena);
    if (is_read && form & IS_INTERLEAVED) {
        deinterleave(&coded, planes);
    }
    arena_free(arena);
    return is_read;
}

/* NOLINTEND(misc-no-recursion) */

bool unpack_labels(Bytes record, const Planes *planes) { return unpack(record, planes, true); }

static Planes planes_of(const Box *box, const uint16_t *codes) {
    return (Planes){(void *)codes, sizeof *codes, box->layers, box->rows, box->columns};
}

static size_t estimate(const Box *box, const uint16_t *codes, size_t best_size, const Job *job) {
    const Planes planes = planes_of(box, codes);
    return estimate_labels(&planes, best_size, job->effort > 0);
}

static bool encode(const Box *box, uint16_t *codes, const Job *job, Buffer *record) {
    const Planes planes = planes_of(box, codes);
    return pack_labels(&planes, SIZE_MAX, job->effort > 0, record);
}

static bool decode(Bytes record, const Box *box, const Job *job, uint16_t *codes) {
    (void)job;
    const Planes planes = planes_of(box, codes);
    return unpack_labels(record, &planes);
}

const Method labels_method = {.estimate = estimate, .encode = encode, .decode = decode};
