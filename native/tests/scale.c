/* Measures how `nll_encode` scales, on a made-up float32 field. Times are the process's CPU time.
 *
 *   scale chunks EFFORT                    a thousand 64 x 64 chunks, against one array of them all
 *   scale stream EFFORT MILLIONS THREADS   an array in and out through the callbacks, and checked
 */
#include "nll.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <time.h>

enum { SIDE = 500, CHUNK = 64, CHUNKS_DOWN = 25, CHUNKS_ACROSS = 40, ROUNDS = 3 };
static const double tau = 0.05;
static NllError error;

static void require(bool holds) {
    if (!holds) {
        (void)fprintf(stderr, "scale: it failed. %s\n", error.message);
        exit(1);
    }
}

static double seconds(clockid_t clock) {
    struct timespec now;
    clock_gettime(clock, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

static float wave(uint64_t place, uint32_t period) {
    const float phase = (float)(place % period) / (float)period - 0.5F;
    return 16 * phase * (1 - 2 * (phase < 0 ? -phase : phase));
}

/* Makes waves, with noise of a few steps of the grid. */
static void make_row(uint64_t z, uint64_t y, uint64_t first, uint64_t count, float *out) {
    const float height = wave(y + 3 * z, 173);
    for (uint64_t x = first; x < first + count; x++) {
        uint32_t noise = (uint32_t)((z * 4099 + y) * 8209 + x) * 0x9E3779B1U;
        noise = (noise ^ noise >> 15) * 0x85EBCA6BU;
        *out++ = 280 + 5 * height * wave(x + z, 256) + (float)(noise >> 24) / 800;
    }
}

static bool fetch(void *spent, const NllRegion *region, void *out, size_t size) {
    const double start = seconds(CLOCK_THREAD_CPUTIME_ID);
    const uint64_t rows = region->shape[1], columns = region->shape[2];
    for (uint64_t row = 0; row < size / sizeof(float) / columns; row++) {
        make_row(region->start[0] + row / rows, region->start[1] + row % rows, region->start[2],
                 columns, (float *)out + row * columns);
    }
    *(double *)spent += seconds(CLOCK_THREAD_CPUTIME_ID) - start;
    return true;
}

/* This file's start is in memory, and its tiles are in a temporary file. */
typedef struct {
    NllEncoded start;
    FILE *tiles;
} Stored;

static bool write_tiles(void *stream, const void *bytes, size_t size) {
    return fwrite(bytes, 1, size, stream) == size;
}

static bool read_stored(void *user, uint64_t offset, void *buffer, size_t size) {
    const Stored *stored = user;
    size_t early = 0;
    for (; early < size && offset + early < stored->start.size; early++) {
        ((uint8_t *)buffer)[early] = stored->start.bytes[offset + early];
    }
    return early == size ||
           (fseeko(stored->tiles, (off_t)(offset + early - stored->start.size), SEEK_SET) == 0 &&
            fread((uint8_t *)buffer + early, 1, size - early, stored->tiles) == size - early);
}

/* Decodes a slab of whole tiles at a time, checks it, and returns the seconds of the decoding. */
static double decode_stored(NllContext *context, Stored *stored, uint64_t size, uint64_t slices) {
    NllFile *file = NULL;
    NllRegion slab;
    require(!nll_open(context, read_stored, stored, size, NULL, &file, &error) &&
            !nll_tile_at(file, 0, (uint64_t[]){0, 0, 0}, &slab, &error));
    slab.shape[1] = slab.shape[2] = SIDE;
    const size_t room = (size_t)slab.shape[0] * SIDE * SIDE * sizeof(float);
    float *samples = malloc(room), wanted[SIDE];
    double spent = 0;
    for (; slab.start[0] < slices; slab.start[0] += slab.shape[0]) {
        const uint64_t left = slices - slab.start[0];
        slab.shape[0] = left < slab.shape[0] ? left : slab.shape[0];
        spent -= seconds(CLOCK_PROCESS_CPUTIME_ID);
        require(samples && !nll_decode_page(file, 0, &slab, samples, room, &error));
        spent += seconds(CLOCK_PROCESS_CPUTIME_ID);
        for (uint64_t row = 0; row < slab.shape[0] * SIDE; row++) {
            make_row(slab.start[0] + row / SIDE, row % SIDE, 0, SIDE, wanted);
            for (size_t x = 0; x < SIDE; x++) {
                const double miss = (double)samples[row * SIDE + x] - wanted[x];
                require(miss <= tau && -miss <= tau);
            }
        }
    }
    free(samples);
    nll_close(file);
    return spent;
}

static void stream(NllContext *context, uint32_t effort, uint64_t millions) {
    double fetching = 0;
    const uint64_t slices = millions * 1000000 / SIDE / SIDE;
    const NllArray array = {.shape = {slices, SIDE, SIDE},
                            .type = NLL_FLOAT32,
                            .axis_count = 3,
                            .axes = "ZYX",
                            .fetch = fetch,
                            .user = &fetching,
                            .taus = &tau,
                            .tau_count = 1};
    Stored stored = {.tiles = tmpfile()};
    const NllOptions options = {.effort = effort, .write_tiles = write_tiles, .user = stored.tiles};
    const double start = seconds(CLOCK_PROCESS_CPUTIME_ID);
    require(stored.tiles && !nll_encode(context, &array, 1, &options, &stored.start, &error));
    const double encoding = seconds(CLOCK_PROCESS_CPUTIME_ID) - start - fetching;
    const uint64_t size = stored.start.size + (uint64_t)ftello(stored.tiles);
    const double decoding = decode_stored(context, &stored, size, slices);
    const double count = 1e6 * (double)millions;
    struct rusage usage;
    getrusage(RUSAGE_SELF, &usage);
    printf("effort %u, %.0f samples: %.2f bits, %.1f ns to encode and %.1f to decode; %ld MB\n",
           effort, count, 8 * (double)size / count, 1e9 * encoding / count, 1e9 * decoding / count,
           usage.ru_maxrss * 1024 / 1000000);
    nll_free(stored.start.bytes);
    require(fclose(stored.tiles) == 0);
}

/* Returns the seconds, and adds to `bytes`. */
static double encode_pieces(NllContext *context, uint32_t effort, const float *field, uint64_t rows,
                            uint64_t columns, size_t *bytes) {
    const uint64_t height = (uint64_t)CHUNK * CHUNKS_DOWN, width = (uint64_t)CHUNK * CHUNKS_ACROSS;
    const int64_t strides[] = {(int64_t)(width * sizeof *field), sizeof *field};
    const double start = seconds(CLOCK_PROCESS_CPUTIME_ID);
    for (uint64_t piece = 0; piece < height / rows * (width / columns); piece++) {
        const uint64_t top = piece / (width / columns) * rows, left = piece * columns % width;
        const NllArray array = {.shape = {rows, columns},
                                .type = NLL_FLOAT32,
                                .axis_count = 2,
                                .samples = field + top * width + left,
                                .strides = strides,
                                .taus = &tau,
                                .tau_count = 1};
        NllEncoded encoded;
        require(!nll_encode(context, &array, 1, &(NllOptions){.effort = effort}, &encoded, &error));
        *bytes += encoded.size;
        nll_free(encoded.bytes);
    }
    return seconds(CLOCK_PROCESS_CPUTIME_ID) - start;
}

static void chunks(NllContext *context, uint32_t effort) {
    const uint64_t height = (uint64_t)CHUNK * CHUNKS_DOWN, width = (uint64_t)CHUNK * CHUNKS_ACROSS;
    float *field = malloc(height * width * sizeof *field);
    require(field);
    for (uint64_t y = 0; y < height; y++) {
        make_row(0, y, 0, width, field + y * width);
    }
    double least[] = {1e9, 1e9};
    size_t bytes[] = {0, 0};
    for (int round = 0; round < 2 * ROUNDS; round++) {
        const bool is_whole = round % 2;
        const double spent = encode_pieces(context, effort, field, is_whole ? height : CHUNK,
                                           is_whole ? width : CHUNK, &bytes[is_whole]);
        least[is_whole] = spent < least[is_whole] ? spent : least[is_whole];
    }
    const double each = 1e9 / (double)(height * width);
    printf("effort %u: %.1f ns a sample in chunks, and %.1f whole: %.2f times, for %.2f of the "
           "bytes\n",
           effort, least[0] * each, least[1] * each, least[0] / least[1],
           (double)bytes[0] / (double)bytes[1]);
    free(field);
}

int main(int count, char **words) {
    const bool is_stream = count == 5 && !strcmp(words[1], "stream");
    require(is_stream || (count == 3 && !strcmp(words[1], "chunks")));
    const uint32_t effort = (uint32_t)strtoul(words[2], NULL, 10);
    NllContext *context = nll_context_new(is_stream ? (uint32_t)strtoul(words[4], NULL, 10) : 1);
    require(context);
    if (is_stream) {
        stream(context, effort, strtoull(words[3], NULL, 10));
    } else {
        chunks(context, effort);
    }
    nll_context_free(context);
    return 0;
}
