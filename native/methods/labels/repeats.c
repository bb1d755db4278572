#include "repeats.h"

#include "values.h"

enum {
    LAYERS,
    ROWS,
    COLUMNS,
    SAMPLED_VALUES = 24,
    /* Listing a repeat costs about as much as coding a slab of fewer values. */
    FEWEST_SLAB_VALUES = 16,
};

/* These are the slabs along one axis. Each is `pieces` stretches of `piece` values, one in every
 * `stride`. */
typedef struct {
    const Planes *planes;
    size_t count, piece, pieces, stride;
} Slabs;

static Slabs slabs_along(const Planes *planes, size_t axis, size_t group) {
    const size_t lengths[] = {planes->layers / group, planes->rows, planes->columns};
    const size_t pieces[] = {group * planes->rows * planes->columns, planes->columns, 1};
    const size_t stride = lengths[axis] * pieces[axis];
    return (Slabs){planes, lengths[axis], pieces[axis], count_in(planes) / stride, stride};
}

INLINED uint64_t mixed(uint64_t hash, uint64_t value) {
    return (hash >> 29 ^ hash ^ value) * HASH_FACTOR + 1;
}

static void hash_samples(const Slabs *slabs, uint64_t *hashes) {
    const Planes *planes = slabs->planes;
    const uint64_t size = slabs->piece * slabs->pieces;
    for (uint64_t point = 1; point <= min_of(SAMPLED_VALUES, size / 8); point++) {
        const size_t index = (size_t)((point * HASH_FACTOR >> 32) * size >> 32);
        const size_t first = index / slabs->piece * slabs->stride + index % slabs->piece;
        for (size_t i = 0; i < slabs->count; i++) {
            hashes[i] = mixed(hashes[i], value_at(planes->values, planes->width,
                                                  (ptrdiff_t)(first + i * slabs->piece)));
        }
    }
}

static void hash_all(const Slabs *slabs, uint64_t *hashes) {
    const size_t width = slabs->planes->width, size = slabs->piece * width;
    const uint8_t *at = slabs->planes->values;
    for (size_t piece = 0; piece < slabs->pieces; piece++) {
        for (size_t i = 0; i < slabs->count; i++, at += size) {
            uint64_t hash = hashes[i];
            size_t done = 0;
            for (; done + 8 <= size; done += 8) {
                hash = mixed(hash, value_at(at + done, 8, 0));
            }
            for (; done < size; done += width) {
                hash = mixed(hash, value_at(at + done, width, 0));
            }
            hashes[i] = hash;
        }
    }
}

/* Finds, for each slab, how far back the last one with its hash is. Returns how many have one. */
static size_t match_hashes(const uint64_t *hashes, size_t count, uint32_t *slots,
                           uint32_t slot_bits, uint32_t *back) {
    memset(slots, 0, sizeof *slots << slot_bits);
    size_t matches = 0;
    for (size_t i = 0; i < count; i++) {
        size_t slot = (size_t)(hashes[i] * HASH_FACTOR >> (64 - slot_bits));
        while (slots[slot] && hashes[slots[slot] - 1] != hashes[i]) {
            slot = (slot + 1) & (size_t)all_ones(slot_bits);
        }
        back[i] = slots[slot] ? (uint32_t)(i + 1 - slots[slot]) : 0;
        matches += back[i] != 0;
        slots[slot] = (uint32_t)(i + 1);
    }
    return matches;
}

/* Clears the matches whose values differ, and returns their number. It reads memory in order. */
static size_t drop_false_matches(const Slabs *slabs, uint32_t *back) {
    const size_t width = slabs->planes->width, size = slabs->piece * width;
    const uint8_t *at = slabs->planes->values;
    size_t false_alarms = 0;
    for (size_t piece = 0; piece < slabs->pieces; piece++) {
        for (size_t i = 0; i < slabs->count; i++, at += size) {
            const uint8_t *earlier = at - back[i] * size;
            if (size == width ? value_at(at, width, 0) != value_at(earlier, width, 0)
                              : back[i] && memcmp(at, earlier, size) != 0) {
                back[i] = 0;
                false_alarms++;
            }
        }
    }
    return false_alarms;
}

/* Returns how many slabs repeat, or 0 if fewer than `fewest` do. */
static size_t find_along(const Slabs *slabs, size_t fewest, uint32_t *back, Arena *arena,
                         NllError *error) {
    const uint32_t slot_bits = bits_in(slabs->count) + 1;
    uint64_t *hashes = allocate(arena, slabs->count, sizeof *hashes, error);
    uint32_t *slots = allocate(arena, UINT64_C(1) << slot_bits, sizeof *slots, error);
    if (error->code) {
        return 0;
    }
    hash_samples(slabs, hashes);
    size_t matches = match_hashes(hashes, slabs->count, slots, slot_bits, back);
    if (matches < fewest) {
        return 0;
    }
    if (drop_false_matches(slabs, back)) {
        hash_all(slabs, hashes);
        matches = match_hashes(hashes, slabs->count, slots, slot_bits, back);
        matches -= matches < fewest ? 0 : drop_false_matches(slabs, back);
    }
    return matches < fewest ? 0 : matches;
}

static Repeats no_repeats(const Planes *whole) {
    return (Repeats){.length = {whole->layers, whole->rows, whole->columns},
                     .distinct = {whole->layers, whole->rows, whole->columns}};
}

bool find_repeats(const Planes *whole, size_t group, Repeats *repeats, Arena *arena,
                  NllError *error) {
    *repeats = no_repeats(whole);
    bool found = false;
    for (size_t axis = 0; axis < 3 && count_in(whole); axis++) {
        const Slabs slabs = slabs_along(whole, axis, group);
        if (slabs.count < 2 || slabs.piece * slabs.pieces < FEWEST_SLAB_VALUES) {
            continue;
        }
        /* A few rows or columns are better left in place, as the neighbours of the others. */
        const size_t fewest = axis == LAYERS ? 1 : (size_t)pieces_of(slabs.count, 8);
        const size_t size = axis == LAYERS ? group : 1;
        uint32_t *back = allocate(arena, repeats->length[axis], sizeof *back, error);
        const size_t matches = back ? find_along(&slabs, fewest, back, arena, error) : 0;
        if (matches) {
            for (size_t i = repeats->length[axis]; i--;) {
                back[i] = back[i / size] * (uint32_t)size;
            }
            repeats->back[axis] = back;
            repeats->distinct[axis] -= matches * size;
            found = true;
        }
    }
    return found && !error->code;
}

static size_t back_at(const Repeats *repeats, size_t axis, size_t index) {
    return repeats->back[axis] ? repeats->back[axis][index] : 0;
}

void drop_repeats(const Repeats *repeats, const Planes *whole, const Planes *distinct) {
    const size_t width = whole->width, row_size = whole->columns * width;
    const uint32_t *back = repeats->back[COLUMNS];
    const uint8_t *from = whole->values;
    uint8_t *to = distinct->values;
    for (size_t layer = 0; layer < whole->layers; layer++) {
        for (size_t row = 0; row < whole->rows; row++, from += row_size) {
            if (back_at(repeats, LAYERS, layer) || back_at(repeats, ROWS, row)) {
                continue;
            }
            if (!back) {
                memcpy(to, from, row_size);
            }
            for (ptrdiff_t i = 0, kept = 0; back && i < (ptrdiff_t)whole->columns; i++) {
                if (!back[i]) {
                    set_value(to, width, kept++, value_at(from, width, i));
                }
            }
            to += distinct->columns * width;
        }
    }
}

void restore_repeats(const Repeats *repeats, const Planes *distinct, const Planes *whole) {
    const size_t width = whole->width, row_size = whole->columns * width;
    const uint32_t *back = repeats->back[COLUMNS];
    const uint8_t *from = distinct->values;
    uint8_t *to = whole->values;
    for (size_t layer = 0; layer < whole->layers; layer++) {
        const size_t layers_back = back_at(repeats, LAYERS, layer);
        for (size_t row = 0; row < whole->rows; row++, to += row_size) {
            const size_t rows_back =
                layers_back ? layers_back * whole->rows : back_at(repeats, ROWS, row);
            if (rows_back || !back) {
                memcpy(to, rows_back ? to - rows_back * row_size : from, row_size);
            }
            for (ptrdiff_t i = 0, kept = 0; !rows_back && back && i < (ptrdiff_t)whole->columns;
                 i++) {
                set_value(to, width, i,
                          back[i] ? value_at(to, width, i - (ptrdiff_t)back[i])
                                  : value_at(from, width, kept++));
            }
            from += rows_back ? 0 : distinct->columns * width;
        }
    }
}

static Planes list_along(const Repeats *repeats, size_t axis) {
    return (Planes){repeats->back[axis], sizeof(uint32_t), 1, 1, repeats->length[axis]};
}

void write_repeats(const Repeats *repeats, Buffer *record) {
    for (size_t axis = 0; axis < 3; axis++) {
        const size_t start = record->size;
        const Planes list = list_along(repeats, axis);
        if (list.values) {
            pack_labels(&list, SIZE_MAX, true, record);
        }
        make_sized(record, start);
    }
}

bool read_repeats(Bytes *bytes, const Planes *whole, Repeats *repeats, Arena *arena) {
    *repeats = no_repeats(whole);
    for (size_t axis = 0; axis < 3; axis++) {
        const Bytes record = take_sized(bytes);
        if (!record.left) {
            continue;
        }
        uint32_t *back = allocate(arena, repeats->length[axis], sizeof *back, bytes->error);
        repeats->back[axis] = back;
        const Planes list = list_along(repeats, axis);
        if (!back || !unpack_labels(record, &list)) {
            return false;
        }
        for (size_t i = 0; i < list.columns; i++) {
            if (back[i] > i) {
                return DAMAGED(bytes->error, "a repeat has no source");
            }
            repeats->distinct[axis] -= back[i] != 0;
        }
    }
    return has_no_error(bytes);
}
