/* The encoder searches here for a string of values that has occurred before. */
#include "stream.h"

enum {
    SHORT_STRING_BITS = 20,
    LONG_STRING_BYTES = 32,
    MOST_HASH_BITS = 20,
    /* After this many fruitless searches, only one string in 16 is looked up or remembered. Its
     * hash picks it, so that a later copy of it is picked too. */
    FAILURES_BEFORE_SAMPLING = 64,
    /* Right after a copy has ended, so many earlier strings are tried for the next. */
    CHAIN_LENGTH = 24,
    /* The strings within a copy of up to this length are remembered too. */
    LONGEST_REMEMBERED_COPY = 512,
    PRICED_VALUES = 4096,
    PRICED_MASK_VALUES = 64,
    /* A copy whose first values cost this much pays at any distance, so no more are counted. */
    ENOUGH_COST = 512 * ONE_BIT,
};

/* Prices each value by how often it occurs in a sample of those that differ from their leads. */
static void set_prices(CopyFinder *finder) {
    const Planes *planes = &finder->stream->planes;
    const size_t count = count_in(planes),
                 points = (size_t)min_of(count / 4, finder->stream->depth == 1 ? PRICED_MASK_VALUES
                                                                               : PRICED_VALUES);
    const uint32_t values = 1U << finder->stream->depth;
    uint64_t total = 0;
    for (size_t point = 0; point < points; point++) {
        const ptrdiff_t place = place_of(point, points, count);
        const uint64_t value = value_at(planes->values, planes->width, place);
        if (value != value_at(planes->values, planes->width, place - finder->lead)) {
            finder->prices[value]++;
            total++;
        }
    }
    finder->is_speckled = finder->stream->depth == 1 && 3 * total > points;
    const uint64_t whole = logarithm(2 * total + values);
    for (uint32_t value = 0; value < values; value++) {
        finder->prices[value] =
            (uint16_t)(whole - logarithm(2U * finder->prices[value] + 1) + ONE_BIT / 2);
    }
}

CopyFinder copy_finder(const Stream *stream, Arena *arena, NllError *error) {
    /* With neighbours, only the few values that differ from the one above are remembered. */
    const uint32_t bits = bits_in(count_in(&stream->planes) >> (stream->depth == 1 ? 5 : 1));
    CopyFinder finder = {.stream = stream, .hash_bits = (uint32_t)min_of(bits + 1, MOST_HASH_BITS)};
    finder.short_length = (ptrdiff_t)min_of(pieces_of(SHORT_STRING_BITS, stream->depth + 1),
                                            8 / stream->planes.width);
    finder.by_short = allocate(arena, UINT64_C(1) << finder.hash_bits, sizeof(uint32_t), error);
    finder.by_long = allocate(arena, UINT64_C(1) << finder.hash_bits, sizeof(uint32_t), error);
    if (stream->depth > 1) {
        finder.earlier =
            allocate_uncleared(arena, count_in(&stream->planes), sizeof(uint32_t), error);
    }
    finder.lead = stream->has_neighbours ? (ptrdiff_t)stream->planes.columns : 1;
    if (stream->depth <= TREE_DEPTH) {
        finder.prices = allocate(arena, 1U << stream->depth, sizeof *finder.prices, error);
    }
    if (finder.prices) {
        set_prices(&finder);
    }
    return finder;
}

/* Returns what a value that differs from its lead would cost if it were not copied. The coder's own
 * counts would mislead: once the cheap values are copied, it only ever sees costly ones. */
static int64_t price_at(const CopyFinder *finder, ptrdiff_t place) {
    const Stream *stream = finder->stream;
    const Planes *planes = &stream->planes;
    const ptrdiff_t lead = finder->lead, layer = (ptrdiff_t)(planes->rows * planes->columns);
#define NEAR(offset) value_at(planes->values, planes->width, place + (offset))
    const uint64_t value = NEAR(0);
    if (place >= layer && value == NEAR(-layer) && NEAR(-lead) == NEAR(-lead - layer)) {
        return ONE_BIT / 4;
    }
    if (stream->depth == 1 ||
        (stream->has_neighbours &&
         (value == NEAR(-1) || value == NEAR(1 - lead) || value == NEAR(-1 - lead)))) {
        return finder->is_speckled ? 2 * ONE_BIT : ONE_BIT;
    }
    return finder->prices ? finder->prices[value] : ONE_BIT * (3 + 3 * bits_in(value) / 4);
}

static int64_t saving_of(const CopyFinder *finder, ptrdiff_t place, Copy copy, bool is_recent) {
    const Planes *planes = &finder->stream->planes;
    const ptrdiff_t end = place + copy.length;
    int64_t cost = 0;
    while (place < end && cost < ENOUGH_COST) {
        cost += price_at(finder, place++);
        place += equal_run(planes->values, planes->width, place, finder->lead, end - place);
    }
    uint32_t bits = 7 + 3 * bits_in((uint64_t)copy.length) / 2;
    bits += is_recent ? 0 : 5 + bits_in((uint64_t)copy.distance);
    return cost + (int64_t)(end - place) * ONE_BIT / 8 - ONE_BIT * (int64_t)bits * 9 / 8;
}

static ptrdiff_t swap_place(uint32_t *table, uint64_t hash, uint32_t bits, ptrdiff_t place) {
    uint32_t *slot = &table[hash >> (64 - bits)];
    const ptrdiff_t distance = *slot ? place + 1 - (ptrdiff_t)*slot : 0;
    *slot = (uint32_t)place + 1;
    return distance;
}

/* Returns the distance to the last place with the same hash of a short string, or 0. */
static ptrdiff_t remember_short(CopyFinder *finder, ptrdiff_t place) {
    const Planes *planes = &finder->stream->planes;
    const uint64_t start =
        value_at((const uint8_t *)planes->values + (size_t)place * planes->width, 8, 0) &
        all_ones((uint32_t)(8 * planes->width * (size_t)finder->short_length));
    const ptrdiff_t distance =
        swap_place(finder->by_short, start * HASH_FACTOR, finder->hash_bits, place);
    if (finder->earlier) {
        finder->earlier[place] = (uint32_t)distance;
    }
    return distance;
}

static void remember_copy(CopyFinder *finder, ptrdiff_t place, ptrdiff_t length) {
    const Planes *planes = &finder->stream->planes;
    for (ptrdiff_t i = place + 1; length <= LONGEST_REMEMBERED_COPY && i < place + length; i++) {
        if (value_at(planes->values, planes->width, i) !=
            value_at(planes->values, planes->width, i - finder->lead)) {
            remember_short(finder, i);
        }
    }
}

Copy find_copy(CopyFinder *finder, ptrdiff_t place, const ptrdiff_t *recent) {
    const Planes *planes = &finder->stream->planes;
    const size_t width = planes->width;
    const uint8_t *at = (const uint8_t *)planes->values + (size_t)place * width;
    uint64_t hash = 0;
    for (ptrdiff_t i = 0; i < LONG_STRING_BYTES / 8; i++) {
        hash = (hash >> 29 ^ hash ^ value_at(at, 8, i)) * HASH_FACTOR;
    }
    const bool searches_everywhere = finder->failures < FAILURES_BEFORE_SAMPLING;
    const bool is_picked = searches_everywhere || (hash >> 32 & 15) == 0;
    const bool is_costly =
        finder->stream->depth > 3 && price_at(finder, place) >= (int64_t)4 * ONE_BIT;
    /* A short period has few strings, and perhaps none of them is picked. */
    const bool is_due = ++finder->failures % FAILURES_BEFORE_SAMPLING == 0;
    Copy best = {0, 0};
    if (!is_picked && !is_costly && !is_due) {
        return best;
    }

    ptrdiff_t distances[RECENT_DISTANCES + 1 + CHAIN_LENGTH];
    size_t count = RECENT_DISTANCES;
    memcpy(distances, recent, RECENT_DISTANCES * sizeof *recent);
    if (is_picked || is_due) {
        distances[count++] = swap_place(finder->by_long, hash, finder->hash_bits, place);
    }
    if (searches_everywhere || is_costly) {
        const size_t end = count + (finder->earlier && finder->failures <= 4 ? CHAIN_LENGTH : 1);
        for (ptrdiff_t step = remember_short(finder, place), distance = 0; step && count < end;) {
            distances[count++] = distance += step;
            step = count < end ? (ptrdiff_t)finder->earlier[place - distance] : 0;
        }
    }
    const ptrdiff_t most = (ptrdiff_t)count_in(planes) - place;
    int64_t best_saving = 0;
    for (size_t i = 0; i < count; i++) {
        const bool is_recent = i < RECENT_DISTANCES;
        Copy copy = {distances[i], 0};
        if (!copy.distance || copy.distance > place || copy.distance == best.distance ||
            (is_recent && place < finder->refused[i].end &&
             copy.distance == finder->refused[i].distance)) {
            continue;
        }
        copy.length = equal_run(planes->values, width, place, copy.distance, most);
        if (copy.length <= best.length || (uint64_t)copy.length * finder->stream->depth < 12) {
            continue;
        }
        const int64_t saving = saving_of(finder, place, copy, is_recent);
        if (saving > best_saving) {
            best = copy;
            best_saving = saving;
        } else if (is_recent) {
            finder->refused[i].distance = copy.distance;
            finder->refused[i].end = place + copy.length;
        }
    }
    if (best.length) {
        finder->failures = 0;
        remember_copy(finder, place, finder->earlier ? best.length : 0);
    }
    return best;
}
