/* This is the cosine transform across layers. */
#include "transform.h"

#include <string.h>

enum { COSINE_BITS = 20, STRIP = 32 };

/* Returns, in Q30, the cosine of `turns` times pi / (2 count), by its series on the first
 * quarter. */
static int64_t cosine(int32_t turns, int32_t count) {
    turns = mirrored(turns % (4 * count), 2 * count + 1);
    const bool is_negative = turns > count;
    const int64_t one = 1 << 30;
    const int64_t angle = (int64_t)1686629713 * (is_negative ? 2 * count - turns : turns) / count;
    int64_t sum = one;
    for (int64_t term = 12; term; term -= 2)
        sum = one - ((angle * angle >> 30) * sum >> 30) / (term * (term - 1));
    return is_negative ? -sum : sum;
}

/* Makes the orthonormal DCT-II in Q20, with a row for each frequency. */
static void make_cosines(int32_t count, int32_t matrix[MOST_DEPTH][MOST_DEPTH / 2]) {
    for (int32_t frequency = 0; frequency < count; frequency++) {
        const int64_t square = ((int64_t)(frequency ? 2 : 1) << 2 * COSINE_BITS) / count;
        int64_t root = 0;
        for (int64_t bit = 1 << COSINE_BITS; bit; bit >>= 1)
            root += (root + bit) * (root + bit) <= square ? bit : 0;
        for (int32_t layer = 0; 2 * layer < count; layer++)
            matrix[frequency][layer] =
                (int32_t)((cosine((2 * layer + 1) * frequency, count) * root + (1 << 29)) >> 30);
    }
}

static int32_t rounded(int64_t sum) {
    return (int32_t)((uint64_t)(sum + (1 << (COSINE_BITS - 1))) >> COSINE_BITS);
}

/* Even frequencies are the same in a layer and in its mirror image, and odd ones are opposite. */
static void to_layers(int32_t matrix[MOST_DEPTH][MOST_DEPTH / 2], int32_t count,
                      int32_t strip[MOST_DEPTH][STRIP]) {
    int64_t sums[MOST_DEPTH / 2][2][STRIP];
    memset(sums, 0, (size_t)(count + 1) / 2 * sizeof *sums);
    for (int32_t frequency = 0; frequency < count; frequency++) {
        int32_t any = 0;
        for (int32_t i = 0; i < STRIP; i++)
            any |= strip[frequency][i];
        for (int32_t layer = 0; any && 2 * layer < count; layer++)
            for (int32_t i = 0; i < STRIP; i++)
                sums[layer][frequency % 2][i] +=
                    (int64_t)matrix[frequency][layer] * strip[frequency][i];
    }
    for (int32_t layer = 0; 2 * layer < count; layer++) {
        for (int32_t i = 0; i < STRIP; i++)
            strip[count - 1 - layer][i] = rounded(sums[layer][0][i] - sums[layer][1][i]);
        for (int32_t i = 0; i < STRIP; i++)
            strip[layer][i] = rounded(sums[layer][0][i] + sums[layer][1][i]);
    }
}

static void to_frequencies(int32_t matrix[MOST_DEPTH][MOST_DEPTH / 2], int32_t count,
                           int32_t strip[MOST_DEPTH][STRIP]) {
    int32_t folded[MOST_DEPTH / 2][2][STRIP];
    for (int32_t layer = 0; 2 * layer < count; layer++)
        for (int32_t i = 0; i < STRIP; i++) {
            const int32_t twin = 2 * layer + 1 < count ? strip[count - 1 - layer][i] : 0;
            folded[layer][0][i] = wrapped_sum(strip[layer][i], twin);
            folded[layer][1][i] = (int32_t)((uint32_t)strip[layer][i] - (uint32_t)twin);
        }
    for (int32_t frequency = 0; frequency < count; frequency++) {
        int64_t sums[STRIP] = {0};
        for (int32_t layer = 0; 2 * layer < count; layer++)
            for (int32_t i = 0; i < STRIP; i++)
                sums[i] += (int64_t)matrix[frequency][layer] * folded[layer][frequency % 2][i];
        for (int32_t i = 0; i < STRIP; i++)
            strip[frequency][i] = rounded(sums[i]);
    }
}

static void transform_across_plainly(const Pyramid *pyramid, int32_t *values, int32_t depth,
                                     bool inverse) {
    const int32_t layers = pyramid->layers;
    const size_t area = pyramid->area;
    int32_t matrix[MOST_DEPTH][MOST_DEPTH / 2], strip[MOST_DEPTH][STRIP] = {{0}};
    for (int32_t first = 0; depth > 1 && first < layers; first += depth) {
        const int32_t count = lesser(depth, layers - first);
        if (!first || count < depth)
            make_cosines(count, matrix);
        for (size_t start = 0; start < area; start += STRIP) {
            int32_t *group = values + (size_t)first * area + start;
            const size_t bytes = (area - start < STRIP ? area - start : STRIP) * sizeof *values;
            for (size_t layer = 0; layer < (size_t)count; layer++)
                memcpy(strip[layer], group + layer * area, bytes);
            if (inverse)
                to_layers(matrix, count, strip);
            else
                to_frequencies(matrix, count, strip);
            for (size_t layer = 0; layer < (size_t)count; layer++)
                memcpy(group + layer * area, strip[layer], bytes);
        }
    }
}

CLONED(transform_across, pyramid->uses_avx2,
       (const Pyramid *pyramid, int32_t *values, int32_t depth, bool inverse),
       (pyramid, values, depth, inverse))
