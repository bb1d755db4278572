/* Runs libFuzzer over the engine. An input gives a network's sizes and weights, a tile's settings,
 * its missing samples and a payload.
 *
 * The engine may refuse it. Otherwise every kernel must give the same samples, all within range.
 */
#include "engine/streams.h"
#include "random.h"

#include <string.h>

enum { MOST_SAMPLES = 4096, MOST_WORK = 1 << 26, FIELDS = 14 };

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static int32_t next(ByteReader *reader, int32_t low, int32_t high) {
    return low + read_byte(reader) % (high - low + 1);
}

/* Most values stay as they are, so that a run spends its time beyond the first check. */
static int32_t perhaps_spoiled(ByteReader *reader, int32_t value) {
    const int32_t bad[] = {INT32_MIN, -1, 0, 1025, 65536, INT32_MAX};
    const uint8_t choice = read_byte(reader);
    return choice >= 250 ? bad[choice - 250] : value;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    ByteReader reader = {data, size, false};
    const int32_t ranges[FIELDS][2] = {{10, 48}, {4, 10}, {1, 18}, {1, 8},  {1, 9},
                                       {1, 4},   {1, 8},  {1, 40}, {1, 16}, {1, 8},
                                       {1, 256}, {0, 9},  {1, 3},  {0, 6}};
    int32_t f[FIELDS];
    for (int32_t i = 0; i < FIELDS; i++) {
        f[i] = next(&reader, ranges[i][0], ranges[i][1]);
    }
    f[10] = (f[10] << next(&reader, 0, 8)) - (f[10] > 1);
    f[11] <<= next(&reader, 0, 12);
    /* The fields suit the style, until one is spoiled. */
    if (f[13] & NLL_STACK) {
        f[0] = f[1] = 0;
    }
    if (f[13] & NLL_LIGHT_LEARNING) {
        f[12] = 1;
    }
    if (f[13] & NLL_COLOUR_MEMORY) {
        f[10] = 1 + f[10] % 255;
        f[11] = 0;
    }
    Random random = {read_byte(&reader)};
    const Spread spread = (Spread)next(&reader, 0, SPREADS - 1);
    RandomWeights weights =
        random_weights(&(NllSizes){f[0], f[1], f[2], f[3], f[4], f[5], f[6]}, &random, spread);
    int32_t *field = &f[next(&reader, 0, FIELDS - 1)];
    *field = perhaps_spoiled(&reader, *field);
    int16_t *weight = &weights.values[draw(&random, 0, (int32_t)weights.count - 1)];
    *weight = (int16_t)perhaps_spoiled(&reader, *weight);
    const NllSizes sizes = {f[0], f[1], f[2], f[3], f[4], f[5], f[6]};
    const NllSettings settings = {f[7], f[8], f[9], f[10], f[11], f[12], f[13]};

    /* The caller must give an array of the tile's size. */
    const double count = (double)f[7] * f[8] * f[9];
    const size_t samples = count >= 1 ? (size_t)(count > MOST_SAMPLES ? 0 : count) : 1;
    static uint8_t gaps[MOST_SAMPLES];
    const int32_t gap_eighths = next(&reader, 0, 15) - 7;
    for (size_t i = 0; i < samples; i++) {
        gaps[i] = draw(&random, 0, 7) < gap_eighths;
    }
    const uint8_t *missing = gap_eighths > 0 ? gaps : NULL;
    uint16_t *first = NULL;
    for (int32_t k = 0; samples && nll_kernel_name(k); k++) {
        uint16_t *decoded = calloc(samples, sizeof(uint16_t));
        REQUIRE(decoded);
        NllNetwork *network = NULL;
        NllTile *tile = NULL;
        if (!nll_network_new(&sizes, weights.values, weights.count, nll_kernel_name(k), &network) &&
            !nll_decoder_new(network, &settings, reader.next, reader.left, decoded, missing,
                             &tile)) {
            nll_tile_run(tile, MOST_WORK);
            for (size_t i = 0; i < samples; i++) {
                REQUIRE(decoded[i] <= settings.max_value);
            }
        }
        nll_tile_free(tile);
        nll_network_free(network);
        if (first) {
            REQUIRE(memcmp(first, decoded, samples * sizeof(uint16_t)) == 0);
            free(decoded);
        } else {
            first = decoded;
        }
    }
    free(first);
    free(weights.values);
    return 0;
}
