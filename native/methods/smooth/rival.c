#include "rival.h"

#include "fitting.h"

enum {
    CONTEXTS = 27 * 3,
    SYMBOLS = 8,
    FEW_SAMPLES = 1 << 11,
    MOST_SAMPLES = 1 << 13,
    PREDICTORS = 2
};

typedef struct {
    int32_t counts[CONTEXTS][SYMBOLS];
    int64_t plain_bits;
} Tally;

/* Finds a sample's bin, and then those to its west, north, north-west and north-east. */
static void bins_around(const Box *box, const uint16_t *at, int32_t bins[5]) {
    const ptrdiff_t up = -(ptrdiff_t)box->columns, places[5] = {0, -1, up, up - 1, up + 1};
    for (int32_t i = 0; i < 5; i++)
        bins[i] = (int32_t)(at[places[i]] / (2 * box->slack + 1));
}

/* Returns the miss of the median predictor of JPEG-LS. */
static int32_t miss_of(const int32_t bins[5]) {
    return bins[0] - greater(lesser(bins[1], bins[2]),
                             lesser(greater(bins[1], bins[2]), bins[1] + bins[2] - bins[3]));
}

static void tally_miss(Tally *tally, const int32_t bins[5], int32_t earlier_miss) {
    const int32_t miss = miss_of(bins), bits = bits_of(abs(miss));
    const int32_t context =
        40 + held_within(bins[1] - bins[3], 1) + 3 * held_within(bins[2] - bins[3], 1) +
        9 * held_within(bins[4] - bins[2], 1) + 27 * held_within(earlier_miss, 1);
    tally->counts[context][miss == -1 ? SYMBOLS - 1 : lesser(bits, SYMBOLS - 2)]++;
    tally->plain_bits += bits > 1 ? bits : 0;
}

/* The entropy is in Q8 bits. */
static int64_t entropy_of(const Tally *tally) {
    int64_t bits = 256 * tally->plain_bits;
    for (int32_t context = 0; context < CONTEXTS; context++) {
        int32_t total = 0;
        for (int32_t symbol = 0; symbol < SYMBOLS; symbol++) {
            const int32_t count = tally->counts[context][symbol];
            bits -= count ? (int64_t)count * fine_log2(count) : 0;
            total += count;
        }
        bits += total ? (int64_t)total * fine_log2(total) : 0;
    }
    return bits;
}

size_t bytes_by_prediction(const Box *box, const uint16_t *codes) {
    const size_t count = codes_in(box), area = box->rows * box->columns;
    const size_t samples =
        (size_t)min_of(count / 2 + 1, min_of(max_of(count / 8, FEW_SAMPLES), MOST_SAMPLES));
    Tally tallies[PREDICTORS] = {0};
    for (size_t i = 0; i < samples; i++) {
        const size_t at = spread_place(i, count);
        const size_t x = at % box->columns;
        if (at % area < box->columns || !x || x + 1 == box->columns ||
            (box->missing && box->missing[at]))
            continue;
        int32_t bins[5], before[5] = {0};
        bins_around(box, codes + at, bins);
        if (at >= area)
            bins_around(box, codes + at - area, before);
        tally_miss(&tallies[0], bins, miss_of(before));
        for (int32_t j = 0; j < 5; j++)
            bins[j] -= before[j];
        tally_miss(&tallies[1], bins, miss_of(before));
    }
    const int64_t flat = entropy_of(&tallies[0]), deep = entropy_of(&tallies[1]);
    return (size_t)((uint64_t)(flat < deep ? flat : deep) * count / max_of(samples, 1) >> 11);
}
