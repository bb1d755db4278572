#include "distinct.h"

/* Beyond this many interquartile ranges of the distinct values, a value is a fill or an outlier. */
enum { OUTLIER_DISTANCE = 16, LEAST_WITH_OUTLIERS = 5 };
/* Effort 0 sorts no more numbers than this. */
enum {
    MOST_QUICKLY_SORTED = 1 << 17,
    QUICK_SAMPLE = 1 << 14,
    FIRST_SAMPLE = 1 << 12,
    MOST_RECENT_BITS = 17
};

bool sort_numbers(uint64_t *numbers, size_t count, const Job *job) {
    Arena arena = {0};
    uint64_t *from = numbers, *to = allocate_uncleared(&arena, count, sizeof *to, job->error);
    uint64_t varying = 0;
    for (size_t i = 0; to && i < count; i++) {
        varying |= numbers[i] ^ numbers[0];
    }
    for (int shift = 0; shift < 64; shift += 8) {
        if (varying >> shift & 255) {
            uint32_t places[257] = {0};
            for (size_t i = 0; i < count; i++) {
                places[(from[i] >> shift & 255) + 1]++;
            }
            for (size_t digit = 1; digit < 256; digit++) {
                places[digit] += places[digit - 1];
            }
            for (size_t i = 0; i < count; i++) {
                to[places[from[i] >> shift & 255]++] = from[i];
            }
            uint64_t *sorted = to;
            to = from;
            from = sorted;
        }
    }
    if (from != numbers) {
        memcpy(numbers, from, count * sizeof *numbers);
    }
    arena_free(arena);
    return !job->error->code;
}

/* Writes the selected samples' numbers, less most of the repeats, and returns how many. */
static size_t list_numbers(const Lattice *lattice, const Part *part, Selection selection,
                           const Job *job, uint64_t *numbers) {
    const size_t total = codes_in(&part->box);
    int bits = 4;
    while (bits < MOST_RECENT_BITS && (size_t)1 << bits < total) {
        bits++;
    }
    /* Each slot holds one more than the place of the last number that hashed to it. */
    Arena arena = {0};
    uint32_t *recent = allocate(&arena, UINT64_C(1) << bits, sizeof *recent, job->error);
    size_t count = 0;
    for (size_t i = 0; recent && i < total; i++) {
        if (!selection.uncoded || !selection.uncoded[i]) {
            const uint64_t number = number_of(lattice, rank_in(part, i));
            uint32_t *slot = &recent[number * UINT64_C(0x9E3779B97F4A7C15) >> (64 - bits)];
            if (!*slot || numbers[*slot - 1] != number) {
                numbers[count++] = number;
                *slot = (uint32_t)count;
            }
        }
    }
    arena_free(arena);
    return count;
}

static size_t sorted_once(uint64_t *numbers, size_t count, const Job *job) {
    size_t kept = 0;
    for (size_t i = sort_numbers(numbers, count, job) ? 0 : count; i < count; i++) {
        if (!kept || numbers[i] != numbers[kept - 1]) {
            numbers[kept++] = numbers[i];
        }
    }
    return kept;
}

/* Lists the distinct numbers of a small sample and of both ends. It returns 0 if so many of them
 * repeat that there may be few enough for a table. */
static size_t sample_of_many(const Lattice *lattice, const Part *part, Selection selection,
                             const Job *job, uint64_t *numbers) {
    size_t count = 0;
    for (size_t probe = 0; probe < FIRST_SAMPLE; probe++) {
        const size_t place = spread_place(probe, codes_in(&part->box));
        if (!selection.uncoded || !selection.uncoded[place]) {
            numbers[count++] = number_of(lattice, rank_in(part, place));
        }
    }
    numbers[count++] = number_of(lattice, selection.range.low);
    numbers[count++] = number_of(lattice, selection.range.high);
    const size_t kept = sorted_once(numbers, count, job);
    /* Among n numbers that are drawn from m, about n * n / 2m repeat. */
    return count > FIRST_SAMPLE / 4 && (count - kept) * 4 * MAX_CODES < count * count ? kept : 0;
}

Distinct distinct_numbers(const Lattice *lattice, const Part *part, Selection selection,
                          const Job *job) {
    uint64_t *numbers =
        allocate_uncleared(job->scratch, codes_in(&part->box), sizeof *numbers, job->error);
    const bool may_sample =
        numbers && !job->effort && codes_in(&part->box) > 4 * (size_t)FIRST_SAMPLE;
    size_t count = may_sample ? sample_of_many(lattice, part, selection, job, numbers) : 0;
    if (count) {
        return (Distinct){numbers, count, false};
    }
    count = numbers ? list_numbers(lattice, part, selection, job, numbers) : 0;
    const bool is_complete = job->effort || count <= MOST_QUICKLY_SORTED;
    if (!is_complete) {
        for (size_t i = 0; i < QUICK_SAMPLE; i++) {
            numbers[i] = numbers[(uint64_t)i * count / QUICK_SAMPLE];
        }
        count = QUICK_SAMPLE;
        numbers[count++] = number_of(lattice, selection.range.low);
        numbers[count++] = number_of(lattice, selection.range.high);
    }
    return (Distinct){numbers, sorted_once(numbers, count, job), is_complete};
}

Distinct distinct_codes(const Box *box, const uint16_t *codes, uint64_t first, const Job *job) {
    const uint8_t *is_used = codes_in_use(box, codes, job);
    uint64_t *numbers =
        allocate_uncleared(job->scratch, box->top + 1U, sizeof *numbers, job->error);
    size_t count = 0;
    for (uint32_t code = 0; numbers && code <= box->top; code++) {
        numbers[count] = first + code;
        count += is_used[code];
    }
    return (Distinct){numbers, count, true};
}

/* The quartiles of n distinct numbers are at least n / 2 - 1 apart. */
bool has_no_outliers(const Box *box, const uint16_t *codes, const Job *job) {
    const uint8_t *is_used = some_codes_in_use(box, codes, box->top / 2 + 1, job);
    uint32_t found = 0;
    for (uint32_t code = 0; is_used && code <= box->top; code++) {
        found += is_used[code];
    }
    return OUTLIER_DISTANCE * (found / 2) >= box->top + OUTLIER_DISTANCE;
}

static Distinct inside(Distinct distinct, Range fence) {
    for (; distinct.numbers[0] < fence.low; distinct.count--) {
        distinct.numbers++;
    }
    while (distinct.numbers[distinct.count - 1] > fence.high) {
        distinct.count--;
    }
    return distinct;
}

static Range quartiles_of(Distinct distinct) {
    const size_t quarter = distinct.count / 4;
    return (Range){distinct.numbers[quarter], distinct.numbers[distinct.count - 1 - quarter]};
}

Distinct without_outliers(Distinct distinct) {
    if (distinct.count < LEAST_WITH_OUTLIERS) {
        return distinct;
    }
    const Range middle = quartiles_of(distinct);
    const uint64_t reach = product_of(OUTLIER_DISTANCE, middle.high - middle.low);
    return inside(distinct,
                  (Range){middle.low - min_of(middle.low, reach), sum_of(middle.high, reach)});
}

Distinct without_float_outliers(Distinct distinct, NllType type) {
    if (distinct.count < LEAST_WITH_OUTLIERS) {
        return distinct;
    }
    const Range middle = quartiles_of(distinct);
    const double low = value_of_rank(type, middle.low);
    const double high = value_of_rank(type, middle.high);
    const double reach = OUTLIER_DISTANCE * (high - low);
    const uint64_t least = rank_from_bits(type, nearest_sample(type, low - reach));
    const uint64_t most = rank_from_bits(type, nearest_sample(type, high + reach));
    return inside(distinct, (Range){equals_of(type, least).low, equals_of(type, most).high});
}
