/* The encoder's search for a string of values that has occurred before. */
#include "stream.h"

enum {
    SHORT_STRING_BITS = 20,
    LONG_STRING_BYTES = 32,
    MOST_HASH_BITS = 20,
    /* After this many fruitless searches, only one string in 16 is looked up or remembered. Its
     * hash picks it, so that a later copy of it is picked too. */
    PATIENCE = 64,
    /* A copy of this many changes pays at any price, so no more are counted. */
    ENOUGH_CHANGES = 1024,
};

CopyFinder copy_finder(const Stream *stream, Arena *arena, NllError *error) {
    /* With neighbours, only the few values that differ from the one above are remembered. */
    const uint32_t bits = bits_in(count_in(&stream->planes) >> (stream->depth == 1 ? 5 : 1));
    CopyFinder finder = {.stream = stream, .hash_bits = (uint32_t)min_of(bits + 1, MOST_HASH_BITS)};
    finder.short_length = (ptrdiff_t)min_of(pieces_of(SHORT_STRING_BITS, stream->depth + 1),
                                            8 / stream->planes.width);
    finder.by_short = allocate(arena, UINT64_C(1) << finder.hash_bits, sizeof(uint32_t), error);
    finder.by_long = allocate(arena, UINT64_C(1) << finder.hash_bits, sizeof(uint32_t), error);
    return finder;
}

/* What a copy saves, in 16ths of a bit. */
static int64_t saving_of(const Stream *stream, ptrdiff_t place, Copy copy, bool is_recent,
                         uint64_t price) {
    const Planes *planes = &stream->planes;
    ptrdiff_t changes = copy.length;
    if (stream->has_neighbours) {
        const ptrdiff_t end = place + copy.length, row = (ptrdiff_t)planes->columns;
        for (changes = 0; place < end && changes < ENOUGH_CHANGES; changes++) {
            place++;
            place += equal_run(planes->values, planes->width, place, row, end - place);
        }
        changes += place < end ? (end - place) / row : 0;
    }
    uint32_t bits = 5 + 3 * bits_in((uint64_t)copy.length) / 2;
    bits += is_recent ? 0 : 4 + bits_in((uint64_t)copy.distance);
    /* Values that can be copied by chance are the ones that neighbours predict best. */
    return (int64_t)changes * (int64_t)price - (stream->has_neighbours ? 32 : 16) * (int64_t)bits;
}

static ptrdiff_t swap_place(uint32_t *table, uint64_t hash, uint32_t bits, ptrdiff_t place) {
    uint32_t *slot = &table[hash >> (64 - bits)];
    const ptrdiff_t distance = *slot ? place + 1 - (ptrdiff_t)*slot : 0;
    *slot = (uint32_t)place + 1;
    return distance;
}

Copy find_copy(CopyFinder *finder, ptrdiff_t place, const ptrdiff_t *recent, uint64_t price) {
    const Planes *planes = &finder->stream->planes;
    const size_t width = planes->width;
    const uint8_t *at = (const uint8_t *)planes->values + (size_t)place * width;
    const uint64_t start =
        value_at(at, 8, 0) & all_ones((uint32_t)(8 * width * (size_t)finder->short_length));
    uint64_t hash = 0;
    for (ptrdiff_t i = 0; i < LONG_STRING_BYTES / 8; i++) {
        hash = (hash >> 29 ^ hash ^ value_at(at, 8, i)) * HASH_FACTOR;
    }
    const bool is_patient = finder->failures < PATIENCE;
    const bool is_picked = is_patient || (hash >> 32 & 15) == 0;
    const bool is_dear = price >= (uint64_t)16 * 4;
    /* A short period has few strings, and perhaps none of them is picked. */
    const bool is_due = ++finder->failures % PATIENCE == 0;
    Copy best = {0, 0};
    if (!is_picked && !is_dear && !is_due) {
        return best;
    }

    ptrdiff_t distances[RECENT_DISTANCES + 2] = {0};
    memcpy(distances, recent, RECENT_DISTANCES * sizeof *recent);
    if (is_picked || is_due) {
        distances[RECENT_DISTANCES] = swap_place(finder->by_long, hash, finder->hash_bits, place);
    }
    if (is_patient || is_dear) {
        distances[RECENT_DISTANCES + 1] =
            swap_place(finder->by_short, start * HASH_FACTOR, finder->hash_bits, place);
    }
    const ptrdiff_t most = (ptrdiff_t)count_in(planes) - place;
    int64_t best_saving = 0;
    for (size_t i = 0; i < RECENT_DISTANCES + 2; i++) {
        const bool is_recent = i < RECENT_DISTANCES;
        Copy copy = {distances[i], 0};
        if (!copy.distance || copy.distance > place || copy.distance == best.distance ||
            (is_recent && place < finder->refused_until[i])) {
            continue;
        }
        copy.length = equal_run(planes->values, width, place, copy.distance, most);
        if (copy.length <= best.length || (uint64_t)copy.length * price <= (uint64_t)16 * 6) {
            continue;
        }
        const int64_t saving = saving_of(finder->stream, place, copy, is_recent, price);
        if (saving > best_saving) {
            best = copy;
            best_saving = saving;
        } else if (is_recent) {
            finder->refused_until[i] = place + copy.length;
        }
    }
    if (best.length) {
        finder->failures = 0;
        memset(finder->refused_until, 0, sizeof finder->refused_until);
    }
    return best;
}
