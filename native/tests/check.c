/* Holds every kernel of this processor to plain C, on random and extreme values.
 *
 * It prints a digest of all that was coded, which must be the same on every machine. An
 * emulator is slow, so an argument gives a number of tiles for the fastest kernel alone to code.
 * Its digest is then held to that of another build.
 */
#include "engine/kernels/kernels.h"
#include "random.h"

#include <math.h>
#include <pthread.h>
#include <stdatomic.h>
#include <string.h>

enum { PRODUCTS = 150, TILES = 120, MOST_SAMPLES = 40000 };

/* The slower kernels code one tile in this many. The sanitised build, which is slow, raises it. */
#ifndef SLOWER_STRIDE
#define SLOWER_STRIDE 1
#endif

#if defined(__wasm__)
enum { HAS_THREADS = 0 };
#else
enum { HAS_THREADS = 1 };
#endif

static int32_t *random_quads(Arena *arena, Random *random, int32_t count, int32_t low) {
    int32_t *quads = arena_take(arena, (size_t)count, sizeof(int32_t));
    REQUIRE(quads);
    const Spread spread = (Spread)draw(random, 0, SPREADS - 1);
    for (int32_t i = 0; i < 4 * count; i++) {
        ((signed char *)quads)[i] = (signed char)draw_spread(random, spread, low, 127);
    }
    return quads;
}

static int32_t defined_sum(const Matrix *matrix, const Inputs *inputs, int32_t row,
                           int32_t column) {
    int32_t sum = 0;
    for (int32_t q = 0; q < matrix->depth; q++) {
        const void *a = &matrix->quads[row * matrix->row_stride + q * matrix->quad_stride];
        const void *b = &inputs->quads[q * inputs->stride + column];
        for (int32_t i = 0; i < 4; i++) {
            sum += ((const signed char *)a)[i] * ((const signed char *)b)[i];
        }
    }
    return sum;
}

static void check_product(const Kernels *kernels, Random *random) {
    Arena arena = {0};
    const int32_t rows = 4 * draw(random, 1, 5);
    const int32_t depth = draw(random, 0, 7) ? draw(random, 0, 30) : MAX_QUADS;
    const int32_t stride = draw(random, 0, 2) ? BLOCK : 80;
    const int32_t columns = kernels->width * draw(random, 1, stride / kernels->width);
    const bool is_signed = draw(random, 0, 1), transposed = draw(random, 0, 3) == 0;
    Matrix matrix = {random_quads(&arena, random, rows * depth, -127),
                     transposed ? 1 : depth,
                     transposed ? rows : 1,
                     rows,
                     depth,
                     NULL};
    if (kernels->plan && !transposed && draw(random, 0, 2)) {
        matrix.plan = kernels->plan(&matrix, is_signed, &arena);
    }
    const int32_t *quads = random_quads(&arena, random, depth * stride, is_signed ? -127 : 0);
    const Inputs inputs = {quads, stride, columns, is_signed};
    int32_t bias[20], start[20 * 80], values[20 * 80];
    for (int32_t i = 0; i < rows * stride; i++) {
        bias[i / stride] = draw(random, -INT16_MAX, INT16_MAX);
        start[i] = draw(random, -20000, 20000);
    }
    Outputs outputs = {values, stride, NULL, NULL, draw(random, 0, 1)};
    outputs.bias = draw(random, 0, 1) ? bias : NULL;
    outputs.start = draw(random, 0, 1) ? start : NULL;
    kernels->multiply(&matrix, &inputs, &outputs);
    for (int32_t row = 0; row < rows; row++) {
        for (int32_t c = 0; c < columns; c++) {
            const int32_t sum = defined_sum(&matrix, &inputs, row, c) +
                                (outputs.bias ? bias[row] : 0) +
                                (outputs.start ? start[row * stride + c] : 0);
            const int32_t rectified = sum < 0 ? 0 : sum > 127 * 128 ? 127 : (sum + 64) / 128;
            const signed char *quad = (const signed char *)&values[row / 4 * stride + c];
            REQUIRE(outputs.rectify ? quad[row % 4] == rectified : values[row * stride + c] == sum);
        }
    }
    arena_free(arena);
}

static void check_sigmoid(const NllNetwork *network) {
    for (int32_t i = 0; i <= 512; i++) {
        REQUIRE((uint32_t)network->sigmoid[i] >> 13 ==
                (uint32_t)lround(262144 / (1 + exp(16 - i / 16.0))));
    }
}

typedef struct {
    NllSizes sizes;
    RandomWeights weights;
    NllSettings settings;
    uint8_t head[6];
    size_t count;
    uint16_t samples[MOST_SAMPLES];
    uint8_t missing[MOST_SAMPLES];
    bool masked, assisted;
} TileCase;

/* Each is drawn in its own statement, because C leaves an initialiser's order open. */
static void draw_each(Random *random, int32_t *const fields[], const int32_t ranges[][2],
                      int32_t count) {
    for (int32_t i = 0; i < count; i++) {
        *fields[i] = draw(random, ranges[i][0], ranges[i][1]);
    }
}

/* Cases take these in turn. Their number shares no factor with the other periods of `draw_case`. */
static const int32_t styles[] = {0, NLL_STACK,         NLL_COLOUR_MEMORY, NLL_STACK,
                                 0, NLL_COLOUR_MEMORY, NLL_STACK};

static void set_style(TileCase *c, Random *random, int32_t style) {
    NllSettings *s = &c->settings;
    s->style =
        style | (s->effort == 1 && (c->assisted || draw(random, 0, 2)) ? NLL_LIGHT_LEARNING : 0);
    if (style == NLL_STACK) {
        c->sizes.neighbours = c->sizes.errors = 0;
    } else if (style == NLL_COLOUR_MEMORY) {
        s->max_value = s->max_value > 255 ? draw(random, 2, 255) : s->max_value;
        s->tau = 0;
    }
}

static void draw_case(TileCase *c, Random *random, int32_t number) {
    NllSizes *n = &c->sizes;
    draw_each(random,
              (int32_t *const[]){&n->neighbours, &n->errors, &n->width, &n->depth, &n->head_width,
                                 &n->head_depth, &n->components},
              (const int32_t[][2]){{10, 48}, {4, 10}, {1, 20}, {1, 3}, {1, 10}, {1, 2}, {1, 8}}, 7);
    NllSettings *s = &c->settings;
    draw_each(random, (int32_t *const[]){&s->height, &s->width, &s->channels, &s->effort},
              (const int32_t[][2]){{1, 14}, {1, 14}, {1, 6}, {1, 3}}, 4);
    int32_t lanes = draw(random, MIN_LANES, 20);
    int32_t style = styles[number % 7];
    c->masked = number % 3 == 2;
    c->assisted = number % 13 == 0;
    const bool fills_lanes = number == TILES - 2;
    if (c->assisted) {
        /* Every lane gets rows. Learning from each front is slow, so two in three learn lightly. */
        const int32_t channels = number % 39 ? 3 : 1;
        const int32_t height = style == NLL_STACK ? 141 / channels : 140;
        *s = (NllSettings){height, 9, channels, 0, 0, channels > 1 ? 1 : s->effort, 0};
        lanes = draw(random, BLOCK + 1, MAX_LANES);
    } else if (fills_lanes) {
        /* This gives a fit the most equations that it can be given at once. */
        *n = (NllSizes){0, 0, 4, 1, 4, 1, 1};
        *s = (NllSettings){70, 2 * MAX_LANES, 2, 0, 0, 1, 0};
        style = NLL_STACK;
        lanes = MAX_LANES;
    } else if (number == TILES - 1) {
        *n = (NllSizes){48, 48, 1024, 1, 20, 4, 8};
        *s = (NllSettings){2, 3, 3, 0, 0, 2, 0};
    } else if (style == NLL_STACK) {
        s->channels *= draw(random, 1, 3);
    }
    const int32_t depths[] = {1, 255, 255, 256, 4095, 65535};
    s->max_value = depths[draw(random, 0, 5)];
    s->tau =
        draw(random, 0, 1) ? 0 : draw(random, 1, s->max_value > 3 && number % 5 ? 3 : s->max_value);
    set_style(c, random, style);
    c->weights =
        random_weights(n, random, number % 2 ? SMALL : (Spread)draw(random, 0, SPREADS - 1));
    const int32_t replays = c->assisted || style == NLL_STACK ? 1 : style ? 3 : 7;
    const int32_t largest[] = {255, 255, 255, s->effort < 3 ? 0 : replays, 30};
    c->head[0] = (uint8_t)lanes;
    for (int32_t i = 0; i < 5; i++) {
        c->head[1 + i] = (uint8_t)draw(random, 0, largest[i]);
    }
    c->count = (size_t)s->height * (size_t)s->width * (size_t)s->channels;
    /* A constant tile gives a fit no equations. */
    const Spread spread =
        fills_lanes
            ? EXTREME
            : (Spread)draw(random, 0, style == NLL_STACK && number % 5 ? EXTREME : SPREADS - 1);
    for (size_t i = 0; i < c->count; i++) {
        c->samples[i] = (uint16_t)draw_spread(random, spread, 0, s->max_value);
        c->missing[i] = c->masked && draw(random, 0, 3) == 0;
    }
}

typedef struct {
    NllTile *tile;
    atomic_bool done;
} Assistance;

static void *assist(void *context) {
    Assistance *assistance = context;
    while (!assistance->done) {
        nll_tile_assist(assistance->tile);
    }
    return NULL;
}

static void finish(NllTile *tile, bool assisted) {
    Assistance assistance = {tile, !assisted};
    pthread_t thread;
    REQUIRE(!HAS_THREADS || pthread_create(&thread, NULL, assist, &assistance) == 0);
    while (nll_tile_run(tile, 1 << 24) == NLL_UNFINISHED) {
    }
    assistance.done = true;
    REQUIRE(!HAS_THREADS || pthread_join(thread, NULL) == 0);
}

static uint64_t digest_of(uint64_t digest, int32_t value) {
    return (digest ^ (uint32_t)value) * UINT64_C(1099511628211);
}

/* Every other style must be refused, unless the rules allow it for this network and tile. */
static void check_styles(const TileCase *c, const NllNetwork *network, uint16_t *samples) {
    NllSettings s = c->settings;
    const int32_t own = s.style & NLL_STACK;
    const int32_t optional = (s.effort == 1 ? NLL_LIGHT_LEARNING : 0) |
                             (!own && !s.tau && s.max_value < 256 ? NLL_COLOUR_MEMORY : 0);
    for (s.style = -1; s.style < 256; s.style++) {
        NllTile *tile = NULL;
        const NllStatus status = nll_decoder_new(network, &s, NULL, 0, samples, NULL, &tile);
        REQUIRE(status == ((s.style & ~optional) == own ? NLL_BAD_LANES : NLL_BAD_STYLE));
    }
    for (int32_t layers = 4; own && layers <= 5; layers++) {
        s = (NllSettings){2048, 2048, layers, 1, 0, 1, NLL_STACK};
        NllTile *tile = NULL;
        const NllStatus status = nll_decoder_new(network, &s, NULL, 0, samples, NULL, &tile);
        REQUIRE(status == (layers == 4 ? NLL_BAD_LANES : NLL_BAD_STYLE));
    }
}

/* Codes the case, reads it back whole and damaged, and returns a digest of all three. */
static uint64_t check_case(const TileCase *c, const char *kernel, bool assisted) {
    NllNetwork *network = NULL;
    REQUIRE(nll_network_new(&c->sizes, c->weights.values, c->weights.count, kernel, &network) ==
            NLL_OK);
    check_sigmoid(network);
    uint16_t *coded = malloc(c->count * sizeof(uint16_t)),
             *decoded = malloc(c->count * sizeof(uint16_t));
    REQUIRE(coded && decoded);
    check_styles(c, network, decoded);
    memcpy(coded, c->samples, c->count * sizeof(uint16_t));
    const uint8_t *missing = c->masked ? c->missing : NULL;
    NllTile *encoder = NULL, *decoder = NULL;
    REQUIRE(nll_encoder_new(network, &c->settings, c->head, c->settings.effort > 1 ? 6 : 1, coded,
                            missing, &encoder) == NLL_OK);
    finish(encoder, assisted);
    const uint8_t *payload = NULL;
    size_t size = 0;
    REQUIRE(nll_tile_payload(encoder, &payload, &size) == NLL_OK && size > 0);
    uint64_t digest = 0;
    for (size_t i = 0; i < size; i++) {
        digest = digest_of(digest, payload[i]);
    }

    uint8_t *bytes = malloc(size);
    REQUIRE(bytes);
    memcpy(bytes, payload, size);
    for (int32_t damaged = 0; damaged < 2; damaged++) {
        const NllStatus status =
            nll_decoder_new(network, &c->settings, bytes, size, decoded, missing, &decoder);
        REQUIRE(damaged || status == NLL_OK);
        if (status == NLL_OK) {
            finish(decoder, assisted);
            for (size_t i = 0; i < c->count; i++) {
                REQUIRE(decoded[i] <= c->settings.max_value);
                REQUIRE(damaged || decoded[i] == coded[i]);
                REQUIRE(c->missing[i] || abs(coded[i] - c->samples[i]) <= c->settings.tau);
                digest = digest_of(digest, decoded[i]);
            }
        }
        nll_tile_free(decoder);
        memset(bytes + size - size / 2, 0xFF, size / 2);
    }
    free(bytes);
    free(coded);
    free(decoded);
    nll_tile_free(encoder);
    nll_network_free(network);
    return digest;
}

int main(int count, char **arguments) {
    const long tiles = count > 1 ? strtol(arguments[1], NULL, 10) : TILES;
    Random random = {1};
    for (int32_t k = 0; nll_kernel_name(k); k++) {
        fprintf(stderr, "checking the kernel %s\n", nll_kernel_name(k));
        for (int32_t i = 0; i < PRODUCTS; i++) {
            check_product(find_kernels(nll_kernel_name(k)), &random);
        }
    }
    static TileCase c;
    uint64_t all = 0;
    for (int32_t number = 0; number < tiles; number++) {
        random.state = (uint64_t)number * 7919;
        draw_case(&c, &random, number);
        const uint64_t expected = check_case(&c, nll_kernel_name(0), c.assisted);
        /* The tile that fills the lanes is always among them. */
        const bool is_compared = count == 1 && (TILES - 2 - number) % SLOWER_STRIDE == 0;
        for (int32_t k = 1; is_compared && nll_kernel_name(k); k++) {
            const bool is_plain = strcmp(nll_kernel_name(k), "plain") == 0;
            REQUIRE(check_case(&c, nll_kernel_name(k), c.assisted && !is_plain) == expected);
        }
        all = all * 31 + expected;
        free(c.weights.values);
    }
    printf("%016llx\n", (unsigned long long)all);
    return 0;
}
