/* Runs libFuzzer over the deflate parser and the recipes. An input's first bytes choose what is
 * tried. zlib is the judge of which streams are valid, and of what they hold. */
#include "archive/deflate/deflate.h"
#include "nll_recipe.h"
#include "require.h"

#define ZLIB_CONST
#include <string.h>
#include <zlib.h>

enum { MAX_CONTENT = 1 << 13, CHOICES = 8, GZIP_TRAILER = 8 };

static const char *const codings[] = {"png 0",
                                      "png 1",
                                      "tiff 8 1 0 0",
                                      "tiff 8 2 16 16",
                                      "tiff 8 3 7 9",
                                      "tiff 32946 1 16 16",
                                      "hdf5 0 2 12 12 3",
                                      "hdf5 1 1 13 12 3"};

/* Returns the length of the stream at the start of `packed`, or 0 if zlib refuses it. */
static size_t inflate_by_zlib(Bytes packed, uint8_t *content, size_t *size) {
    z_stream stream = {.next_in = packed.at,
                       .avail_in = (uInt)packed.left,
                       .next_out = content,
                       .avail_out = MAX_CONTENT};
    REQUIRE(inflateInit2(&stream, -MAX_WBITS) == Z_OK);
    const bool is_valid = inflate(&stream, Z_FINISH) == Z_STREAM_END;
    *size = stream.total_out;
    inflateEnd(&stream);
    return is_valid ? stream.total_in : 0;
}

static void append_taken(NllRecipe *recipe, Buffer *out) {
    size_t size = 0;
    const void *bytes = nll_recipe_take(recipe, &size);
    put_bytes(out, bytes, size);
}

/* Frees the recorder, and follows what it recorded. */
static NllRecipe *finish_and_follow(NllRecipe *recorder, size_t length, Buffer *section) {
    REQUIRE(nll_recipe_finish(recorder, length, 0) == NLL_SUCCESS);
    append_taken(recorder, section);
    nll_recipe_free(recorder);
    return nll_recipe_to_follow(section->bytes, section->size, MAX_CONTENT, section->error);
}

static void rebuild_member(Bytes stream, const uint8_t *content, size_t size, size_t step) {
    NllError error = {0};
    Buffer member = {.error = &error}, section = member, rebuilt = member;
    put_bytes(&member, stream.at, stream.left);
    put_fixed(&member, crc32(0, content, (uInt)size) | (uint64_t)size << 32, GZIP_TRAILER);
    NllRecipe *recipe = nll_recipe_to_record(MAX_VARINT, &error);
    nll_recipe_record_member(recipe, member.bytes, member.size, content, size, size, true);
    recipe = finish_and_follow(recipe, member.size, &section);
    for (size_t at = 0; at < size; at += step) {
        nll_recipe_gzip(recipe, content + at, (size_t)min_of(step, size - at), size - at);
        append_taken(recipe, &rebuilt);
    }
    REQUIRE(!error.code && rebuilt.size == member.size &&
            !memcmp(rebuilt.bytes, member.bytes, member.size));
    nll_recipe_free(recipe);
    free_buffer(&member);
    free_buffer(&section);
    free_buffer(&rebuilt);
}

/* Any bytes are refused just as zlib refuses them, or else come back. */
static void try_stream(Bytes packed, size_t step) {
    static uint8_t content[MAX_CONTENT], ours[MAX_CONTENT];
    size_t size = 0;
    const size_t length = inflate_by_zlib(packed, content, &size);
    Bytes rest = packed;
    REQUIRE(take_deflated(&rest, ours, size) == (length > 0) || size == MAX_CONTENT);
    if (length && size) {
        REQUIRE(packed.left - rest.left == length && !memcmp(ours, content, size));
        rebuild_member(take_bytes(&packed, length), content, size, step);
    }
}

static NllHole choose_hole(const uint8_t *choices, size_t length) {
    const char *coding = codings[choices[1] % 8];
    const uint32_t bits = choices[2] & 4 ? 1U << choices[2] % 3 : 0;
    NllHole hole = {.coding = coding,
                    .coding_size = strlen(coding),
                    .rows = 1U + choices[3] % 12,
                    .columns = 1U + choices[4] % 12,
                    .channels = bits ? 1 : 1U + choices[5] % 3,
                    .length = length,
                    .sample_bytes = bits ? 1 : 1U << choices[2] % 4,
                    .bits = bits,
                    .big_endian = choices[2] & 8,
                    .axis_count = 3};
    hole.shape[0] = hole.rows;
    hole.shape[1] = hole.columns;
    hole.shape[2] = hole.channels;
    return hole;
}

/* Whatever the stream holds, and whatever the samples are, a hole that is recorded comes back. */
static void try_hole(const uint8_t *choices, Bytes stream, const uint8_t *samples) {
    NllError error = {0};
    Buffer zlib = {.error = &error}, source = zlib, section = zlib, rebuilt = zlib;
    put_fixed(&zlib, 0x9C78, 2);
    put_bytes(&zlib, stream.at, stream.left);
    put_bytes(&zlib, samples, choices[6] % 8);
    const bool is_png = choices[1] % 8 < 2;
    put_bytes(&source, zlib.bytes, is_png ? 0 : zlib.size);
    for (size_t at = 0, size = 0; is_png && at < zlib.size; at += size) {
        size = (size_t)min_of(at ? 1U + choices[7] : choices[6] + 1U, zlib.size - at);
        put_fixed(&source, __builtin_bswap32((uint32_t)size), 4);
        put_bytes(&source, "IDAT", 4);
        put_bytes(&source, zlib.bytes + at, size);
        const uLong check = crc32(0, source.bytes + source.size - size - 4, (uInt)size + 4);
        put_fixed(&source, __builtin_bswap32((uint32_t)check), 4);
    }
    const NllHole hole = choose_hole(choices, source.size);
    NllRecipe *recipe = nll_recipe_to_record(MAX_VARINT, &error);
    if (nll_recipe_hole(recipe, &hole, samples, source.bytes) == NLL_SUCCESS) {
        recipe = finish_and_follow(recipe, source.size, &section);
        nll_recipe_hole(recipe, &hole, samples, NULL);
        append_taken(recipe, &rebuilt);
        REQUIRE(error.code == NLL_ERROR_LIMIT ||
                (rebuilt.size == source.size && !memcmp(rebuilt.bytes, source.bytes, source.size)));
    }
    nll_recipe_free(recipe);
    free_buffer(&zlib);
    free_buffer(&source);
    free_buffer(&section);
    free_buffer(&rebuilt);
}

/* A damaged recipe gives an error or some bytes, which a checksum would then refuse. */
static void try_recipe(const uint8_t *choices, Bytes coded, const uint8_t *content) {
    NllError error = {0};
    Buffer section = {.error = &error};
    put_fixed(&section, 0, 4);
    put_varint(&section, MAX_CONTENT);
    put_bytes(&section, coded.at, coded.left);
    NllRecipe *recipe = nll_recipe_to_follow(section.bytes, section.size, MAX_CONTENT / 8, &error);
    const NllHole hole = choose_hole(choices, 1U + choices[6] * choices[7] / 16U);
    if (choices[0] & 4) {
        nll_recipe_hole(recipe, &hole, content, NULL);
    } else {
        nll_recipe_gzip(recipe, content, (size_t)hole.length, hole.length);
    }
    nll_recipe_free(recipe);
    free_buffer(&section);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    if (size <= CHOICES) {
        return 0;
    }
    NllError error = {0};
    Bytes rest = {data + CHOICES, size - CHOICES, &error};
    static uint8_t content[MAX_CONTENT];
    for (size_t i = 0; i < MAX_CONTENT; i++) {
        content[i] = (uint8_t)(rest.at[i % rest.left] + i / 700);
    }
    /* Random bits seldom make a dynamic block, so some streams are ours with one bit changed. */
    Buffer ours = {.error = &error};
    if (data[0] & 8) {
        put_deflated(&ours, content, rest.left * (1U + data[5] % 4) % MAX_CONTENT,
                     1U + data[4] % 9);
        ours.bytes[(data[6] + 256U * data[3]) % ours.size] ^= (uint8_t)(1 << data[7] % 16);
        rest = (Bytes){ours.bytes, ours.size, &error};
    }
    if (data[0] % 4 == 0) {
        try_stream(rest, 1U + 8 * data[1]);
    } else if (data[0] % 4 == 1) {
        try_hole(data, rest, content);
    } else {
        try_recipe(data, rest, content);
    }
    free_buffer(&ours);
    return 0;
}
