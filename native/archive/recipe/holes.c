/* Records or rebuilds one hole: a PNG's IDAT chunks, a TIFF's strip or tile, or an HDF5 chunk. See
 * docs/spec/deflate-format.md, "A hole". */
#include "archive/deflate/deflate.h"
#include "format/unpack.h"
#include "recipe.h"

#include <string.h>

enum { ZLIB_HEADER = 2, CHECK_BYTES = 4, CHUNK_FRAME = 12, MAX_CHECKS = 3 };
/* A byte of patched content has one of these origins. */
enum { AS_LAID_OUT, FROM_LEFT, FROM_ABOVE, SPELLED };

static uint32_t swapped(uint32_t value) {
    return value >> 24 | (value >> 8 & 0xFF00) | (value & 0xFF00) << 8 | value << 24;
}

/* Takes a chunk, and returns its body. */
static Bytes take_chunk(Bytes *chunks) {
    const uint32_t length = swapped((uint32_t)take_fixed(chunks, 4));
    take_bytes(chunks, 4);
    const Bytes body = take_bytes(chunks, length);
    take_bytes(chunks, CHECK_BYTES);
    return body;
}

static void put_chunk(Buffer *out, Bytes body) {
    put_fixed(out, swapped((uint32_t)body.left), 4);
    put_bytes(out, "IDAT", 4);
    put_bytes(out, body.at, body.left);
    put_fixed(out, swapped(crc_of(crc_of(0, "IDAT", 4), body.at, body.left)), CHECK_BYTES);
}

/* Cuts `bodies` as `chunks` does, or when following as the recipe says. */
static void code_chunks(NllRecipe *recipe, Bytes bodies, Bytes chunks, uint64_t length) {
    Images *images = &recipe->images;
    Coder *coder = coder_of(recipe);
    while (length >= CHUNK_FRAME + bodies.left && has_no_error(&bodies)) {
        const uint64_t guess =
            images->last_chunk ? min_of(images->last_chunk, bodies.left) : bodies.left;
        uint64_t size = coder->out ? take_chunk(&chunks).left : 0;
        if (code_flag(coder, &images->is_other_chunk, size != guess)) {
            size = images->last_chunk = code_number(coder, &images->chunk, 0, bodies.left, size);
        } else {
            size = guess;
        }
        const Bytes body = take_bytes(&bodies, size);
        length -= CHUNK_FRAME + size;
        if (!coder->out) {
            put_chunk(&recipe->out, body);
        }
    }
}

/* A neighbour's choice is the likeliest, and so the cheapest. */
static uint32_t choose_origin(const uint8_t *choices, uint8_t byte, uint8_t left, uint8_t above) {
    const uint8_t tried[] = {above, left, AS_LAID_OUT, FROM_LEFT, FROM_ABOVE};
    for (size_t i = 0; i < sizeof tried; i++) {
        if (tried[i] != SPELLED && choices[tried[i]] == byte) {
            return tried[i];
        }
    }
    return SPELLED;
}

/* Codes where the source's content is not what its samples give, as in the bits that fill out a
 * row. Such places lie below one another, and often repeat a pixel or a row. */
static void code_patches(NllRecipe *recipe, const Scanlines *lines, const uint8_t *actual,
                         uint8_t *content, size_t size) {
    Images *images = &recipe->images;
    Coder *coder = coder_of(recipe);
    if (!code_flag(coder, &images->is_patched, actual && memcmp(actual, content, size) != 0)) {
        return;
    }
    Arena arena = {0};
    uint8_t *origins = allocate(&arena, size, 1, recipe->error);
    const size_t pixel = (size_t)lines->pixel_bytes, row = (size_t)lines->row_bytes;
    for (size_t i = 0; origins && i < size; i++) {
        const uint8_t left = i >= pixel ? origins[i - pixel] : 0;
        const uint8_t above = i >= row ? origins[i - row] : 0;
        const uint8_t byte = actual ? actual[i] : 0;
        const uint8_t choices[] = {content[i], i >= pixel ? content[i - pixel] : 0,
                                   i >= row ? content[i - row] : 0};
        const uint32_t origin = code_tree(coder, images->origins[left][above], 2,
                                          choose_origin(choices, byte, left, above));
        origins[i] = (uint8_t)origin;
        content[i] =
            origin == SPELLED ? (uint8_t)code_tree(coder, images->bytes, 8, byte) : choices[origin];
    }
    arena_free(arena);
}

/* Returns what the stream at the start of `packed` holds. Its length goes to `size`. */
static uint8_t *inflated(Bytes packed, const Scanlines *lines, uint64_t *size, Arena *arena) {
    Bytes measured = packed;
    *size = measure_deflated(&measured);
    uint8_t *content = allocate(arena, max_of(*size, lines->size), 1, packed.error);
    return content && take_deflated(&packed, content, (size_t)*size) ? content : NULL;
}

/* Returns the content, of `size` bytes. `packed` is the stream, when recording. */
static uint8_t *code_content(NllRecipe *recipe, const Scanlines *lines, Bytes packed,
                             uint64_t *size, Arena *arena) {
    Images *images = &recipe->images;
    Coder *coder = coder_of(recipe);
    const uint8_t *actual = coder->out ? inflated(packed, lines, size, arena) : NULL;
    *size = code_flag(coder, &images->is_other_size, *size != lines->size)
                ? code_number(coder, &images->size, 0, MAX_VARINT, *size)
                : lines->size;
    const uint64_t room = max_of(*size, lines->size);
    if (room > recipe->content_left) {
        set_error(recipe->error, NLL_ERROR_LIMIT, "the streams hold more than max_samples allows");
    }
    recipe->content_left -= min_of(room, recipe->content_left);
    uint8_t *content = allocate(arena, room, 1, recipe->error);
    if (content) {
        code_scanlines(recipe, lines, actual, content);
        code_patches(recipe, lines, actual, content, (size_t)*size);
    }
    return recipe->error->code ? NULL : content;
}

/* Takes all of `packed`, or when following appends to `recipe->out`. */
static void code_zlib(NllRecipe *recipe, const Scanlines *lines, Bytes packed, Arena *arena) {
    Images *images = &recipe->images;
    Coder *coder = coder_of(recipe);
    code_repeated(coder, &images->header, take_bytes(&packed, coder->out ? ZLIB_HEADER : 0),
                  ZLIB_HEADER);
    uint64_t size = 0;
    const uint8_t *content = code_content(recipe, lines, packed, &size, arena);
    if (!content) {
        return;
    }
    if (coder->out) {
        record_stream(&recipe->streams, &packed, content, size);
    } else {
        put_bytes(&recipe->out, images->header.last.bytes, images->header.last.size);
        start_rebuilding(&recipe->streams, size);
        rebuild_from(&recipe->streams, content, 0, size);
    }
    /* A cloud-optimised GeoTIFF repeats the check, and a careless writer leaves it out. */
    const uint32_t check = swapped(adler_of(content, (size_t)size));
    uint32_t checks = 0;
    for (; checks < MAX_CHECKS && packed.left >= CHECK_BYTES && has_no_error(&packed) &&
           !memcmp(packed.at, &check, CHECK_BYTES);
         checks++) {
        take_bytes(&packed, CHECK_BYTES);
    }
    checks = code_tree(coder, images->checks, 2, checks ^ 1) ^ 1;
    code_repeated(coder, &images->tail, packed, min_of(lines->hole->length, recipe->length_left));
    if (!coder->out) {
        while (checks--) {
            put_fixed(&recipe->out, check, CHECK_BYTES);
        }
        put_bytes(&recipe->out, images->tail.last.bytes, images->tail.last.size);
    }
}

NllResult nll_recipe_hole(NllRecipe *recipe, const NllHole *hole, const void *samples,
                          const void *packed) {
    NllError *error = recipe->error;
    const Scanlines lines = plan_scanlines(hole, samples, error);
    if (hole->length > recipe->length_left) {
        set_error(error, NLL_ERROR_DAMAGED, "a hole is longer than the file");
    }
    if (error->code) {
        return error->code;
    }
    const Bytes source = {packed, packed ? (size_t)hole->length : 0, error};
    const size_t start = recipe->out.size;
    Arena arena = {0};
    Buffer bodies = {.error = error};
    for (Bytes chunks = source; lines.is_png && chunks.left && has_no_error(&chunks);) {
        const Bytes body = take_chunk(&chunks);
        put_bytes(&bodies, body.at, body.left);
    }
    code_zlib(recipe, &lines, lines.is_png ? (Bytes){bodies.bytes, bodies.size, error} : source,
              &arena);
    if (lines.is_png && !error->code) {
        if (!packed) {
            put_bytes(&bodies, recipe->out.bytes + start, recipe->out.size - start);
            recipe->out.size = start;
        }
        code_chunks(recipe, (Bytes){bodies.bytes, bodies.size, error}, source, hole->length);
    }
    if (!packed && recipe->out.size - start != hole->length) {
        set_error(error, NLL_ERROR_DAMAGED, "a hole has the wrong length");
    }
    free_buffer(&bodies);
    arena_free(arena);
    return error->code;
}
