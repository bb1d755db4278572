/* Runs libFuzzer over `nll_encode`. An input gives the options, and then what the samples are made
 * from. Whatever is accepted must decode within its bound, and stable samples must not move
 * again. */
#include "format/boxes.h"
#include "format/bytes.h"
#include "format/floats.h"
#include "require.h"

enum { MOST_SAMPLES = 2048, MOST_CHANNELS = 8 };

/* An input gives zeros after its end. */
typedef struct {
    const uint8_t *bytes;
    size_t size, at;
} Input;

static uint64_t next(Input *input, size_t width) {
    uint64_t value = 0;
    for (size_t i = 0; i < width && input->at < input->size; i++) {
        value |= (uint64_t)input->bytes[input->at++] << 8 * i;
    }
    return value;
}

/* Makes any bits, a walk among neighbouring values, or whole numbers under a scale. Each kind has
 * strays. */
static void make_samples(Input input, NllType type, size_t count, uint8_t *samples) {
    const size_t width = width_of(type);
    const uint64_t kind = next(&input, 1) % 4, shift = next(&input, 1) % (8 * width);
    const uint64_t strays[] = {next(&input, width), next(&input, width), 0, sign_bit(type)};
    const double scale = 1.0 / (double)(1 + next(&input, 2));
    const double offset = (double)next(&input, 1) / 7 * (double)(kind % 2);
    uint64_t rank = rank_from_bits(type, next(&input, width));
    int64_t whole = 0;
    const size_t start = input.at;
    for (size_t i = 0; i < count; i++) {
        input.at = input.at < input.size ? input.at : start;
        const uint64_t byte = next(&input, kind ? 1 : width);
        rank += (byte - 128) << shift;
        whole += (int64_t)(byte % 256) - 128;
        uint64_t bits = !kind ? byte : bits_from_rank(type, rank);
        if (kind > 1 && is_float(type)) {
            bits = nearest_sample(type, (double)whole * scale + offset);
        }
        put_sample(samples, i, width, type == NLL_BOOL ? byte % 2 : byte < 4 ? strays[byte] : bits);
    }
}

static bool fetch(void *user, const NllRegion *region, void *out, size_t size) {
    const NllArray *array = user;
    const size_t width = width_of(array->type);
    const Strides from = row_major(array->shape, array->axis_count, width);
    const Strides to = row_major(region->shape, array->axis_count, width);
    const uint8_t *first = array->samples;
    for (uint32_t axis = 0; axis < array->axis_count; axis++) {
        first += (ptrdiff_t)region->start[axis] * from.of[axis];
    }
    REQUIRE(size == samples_in(region->shape, array->axis_count) * width);
    copy_box(out, &to, first, &from, region->shape, array->axis_count, width);
    return true;
}

static bool is_kept(const NllArray *array, uint64_t bits) {
    const size_t width = width_of(array->type);
    bool found = array->nodata && are_equal(array->type, bits, get_sample(array->nodata, 0, width));
    for (size_t i = 0; i < array->kept_count; i++) {
        found |= are_equal(array->type, bits, get_sample(array->kept, i, width));
    }
    return found || !is_finite(array->type, bits);
}

static void check_bound(const NllArray *array, const NllPage *page, const uint8_t *decoded) {
    const NllType type = array->type;
    const size_t width = width_of(type);
    const char *channel_axis = strchr(page->axes, 'C');
    const Strides strides = row_major(page->shape, page->axis_count, 1);
    for (size_t i = 0; i < page->bytes / width; i++) {
        const uint64_t before = get_sample(array->samples, i, width);
        const uint64_t after = get_sample(decoded, i, width);
        const ptrdiff_t axis = page->tau_count > 1 ? channel_axis - page->axes : -1;
        const uint64_t own = axis < 0 ? 0 : i / (size_t)strides.of[axis] % page->shape[axis];
        const double tau = page->taus[own];
        if (tau == 0 || is_kept(array, before) || is_kept(array, after)) {
            REQUIRE(before == after);
        } else if (is_float(type)) {
            const long double error = (long double)value_of(type, before) - value_of(type, after);
            REQUIRE(error <= tau && -error <= tau);
            if (page->pointwise > 0) {
                const long double value = value_of(type, before), size = error < 0 ? -error : error;
                REQUIRE(size <= page->pointwise_taus[own] ||
                        size <= page->pointwise * (value < 0 ? -value : value));
                REQUIRE(value == 0 ? before == after : value * value_of(type, after) >= 0);
            }
        } else {
            const uint64_t one = rank_from_bits(type, before), other = rank_from_bits(type, after);
            REQUIRE((long double)(max_of(one, other) - min_of(one, other)) <= tau);
            REQUIRE(!array->keep_ends || !((before ^ after) >> (8 * width - 1)));
        }
    }
}

/* Returns whether the array was accepted. */
static bool round_trip(NllContext *context, const NllArray *array, const NllOptions *options,
                       uint8_t *decoded) {
    NllEncoded encoded, fetched;
    NllError error;
    if (nll_encode(context, array, 1, options, &encoded, &error)) {
        REQUIRE(error.code == NLL_ERROR_ARGUMENT && error.message[0] && !encoded.bytes);
        return false;
    }
    NllArray indirect = *array;
    indirect.samples = NULL;
    indirect.fetch = fetch;
    indirect.user = (void *)array;
    if (!options->effort) {
        REQUIRE(nll_encode(context, &indirect, 1, options, &fetched, NULL) == NLL_SUCCESS);
        REQUIRE(fetched.size == encoded.size &&
                !memcmp(fetched.bytes, encoded.bytes, encoded.size));
        nll_free(fetched.bytes);
    }
    NllFile *file = NULL;
    REQUIRE(nll_open_memory(context, encoded.bytes, encoded.size, NULL, &file, NULL) ==
            NLL_SUCCESS);
    REQUIRE(nll_decode(file, decoded, 8 * MOST_SAMPLES, NULL) == NLL_SUCCESS);
    check_bound(array, nll_page(file, 0), decoded);
    nll_close(file);
    nll_free(encoded.bytes);
    return true;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    static NllContext *context;
    static uint8_t samples[8 * MOST_SAMPLES], decoded[8 * MOST_SAMPLES], again[8 * MOST_SAMPLES];
    context = context ? context : nll_context_new(1);
    Input input = {data, size, 0};
    const uint64_t flags = next(&input, 1), effort = next(&input, 1);
    const NllOptions options = {.effort = effort < 160   ? 0
                                          : effort < 254 ? 1
                                                         : (uint32_t)effort - 252};
    NllArray array = {.type = (NllType)(next(&input, 1) % 12), .samples = samples};
    array.axis_count = 1 + (uint32_t)next(&input, 1) % NLL_MAX_AXES;
    char axes[NLL_MAX_AXES + 1] = {0};
    size_t count = 1;
    for (uint32_t axis = 0; axis < array.axis_count; axis++) {
        array.shape[axis] =
            1 + next(&input, 1) % (MOST_SAMPLES / (options.effort > 1 ? 8 : 1) / count);
        count *= (size_t)array.shape[axis];
        const uint64_t byte = next(&input, 1);
        axes[axis] = "XYCZTUVW"[byte % 8];
        array.tile_shape[axis] = flags & 1 ? 1 + array.shape[axis] / (1 + byte / 128) : 0;
    }
    array.axes = flags & 2 ? axes : NULL;
    array.relative = flags & 4;
    array.keep_ends = flags & 8;
    array.stability = (NllStability)(flags / 16 % 4);
    double taus[MOST_CHANNELS];
    array.taus = taus;
    array.tau_count = flags & 64 ? (uint32_t)next(&input, 1) % MOST_CHANNELS : 1;
    for (uint32_t i = 0; i < array.tau_count; i++) {
        const uint64_t bits = next(&input, 3);
        taus[i] =
            bits % 2 ? double_of_bits(bits << 40) : (double)(bits >> 8) / (1 << (bits / 2 % 24));
    }
    const uint64_t share = next(&input, 1);
    if (share >= 128 && (is_float(array.type) || share == 255)) {
        array.pointwise = (double)(1 + share % 4 * 2) / 8 * power_of_two(-(int)(share / 4 % 32));
    }
    const uint64_t keeping = next(&input, 1), exact_channel = keeping / 64;
    array.exact_channels = &exact_channel;
    array.exact_count = flags >= 224;
    const size_t width = width_of(array.type);
    uint8_t kept[8 * 4];
    make_samples(input, array.type, count, samples);
    /* The kept values are samples, or lie just beside them. */
    for (size_t i = 0; i < 4; i++) {
        put_sample(kept, i, width,
                   get_sample(samples, i * 7 % count, width) + (keeping >> (3 + i) & 1));
    }
    array.nodata = keeping & 1 ? kept : NULL;
    array.kept = kept + width;
    array.kept_count = keeping / 2 % 4;
    const bool is_stable = array.stability == NLL_STABLE ||
                           (array.stability == NLL_STABLE_IF_FLOAT && is_float(array.type));
    if (round_trip(context, &array, &options, decoded) && is_stable) {
        array.samples = decoded;
        REQUIRE(round_trip(context, &array, &options, again));
        REQUIRE(!memcmp(decoded, again, count * width));
    }
    return 0;
}
