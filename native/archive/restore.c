/* Restores the file that was archived. See docs/spec/archive-format.md, "Restoring". */
#include "description.h"
#include "format/unpack.h"
#include "recipe/recipe.h"

/* A hole is decoded in slabs of whole tiles, until one has at least so many bytes. */
enum { SLAB_BYTES = 16 << 20, BUFFER_BYTES = 1 << 16 };

typedef struct {
    NllFile *file;
    NllWrite *write;
    void *user;
    NllError *error;
    uint32_t crc; /* It covers the bytes before any gzip. */
    bool is_link;

    NllRecipe *recipe;
    bool is_gzipped;
    uint64_t gzip_left;
    Buffer *diverted; /* It takes the rows of a compressed hole, in place of `write`. */
    uint64_t written;
    uint32_t written_crc; /* It is kept only with a recipe. */

    size_t next_chunk;
    Bytes piece; /* This is what is left of the skeleton's present piece. */
    Arena piece_arena;
    uint64_t skeleton_left;

    uint8_t *buffer;
    size_t used;
    uint32_t held, held_bits; /* These are bits of packed samples. */
    uint64_t row_left;
} Output;

static void write_out(Output *out, const void *bytes, size_t size) {
    out->written += size;
    out->written_crc = out->recipe ? crc_of(out->written_crc, bytes, size) : 0;
    if (size && !out->error->code && !out->write(out->user, bytes, size)) {
        set_error(out->error, NLL_ERROR_CALLBACK, "the restored file could not be written");
    }
}

static void write_rebuilt(Output *out) {
    size_t size = 0;
    const void *bytes = nll_recipe_take(out->recipe, &size);
    locate_damage(out->error, "the archive's recipe");
    write_out(out, bytes, size);
}

static void flush(Output *out) {
    out->crc = crc_of(out->crc, out->buffer, out->used);
    if (out->diverted) {
        put_bytes(out->diverted, out->buffer, out->used);
    } else if (!out->is_gzipped) {
        write_out(out, out->buffer, out->used);
    } else if (!out->error->code) {
        nll_recipe_gzip(out->recipe, out->buffer, out->used, out->gzip_left);
        out->gzip_left -= out->used;
        write_rebuilt(out);
    }
    out->used = 0;
}

static void put_byte(Output *out, uint64_t byte) {
    out->buffer[out->used++] = (uint8_t)byte;
    if (out->used == BUFFER_BYTES) {
        flush(out);
    }
}

static bool next_piece(Output *out) {
    NllFile *file = out->file;
    while (!out->piece.left && out->next_chunk < file->first_tile && !out->error->code) {
        const size_t chunk = out->next_chunk++;
        if (file->kinds[chunk - file->first_section] == SKELETON_SECTION) {
            arena_free(out->piece_arena);
            out->piece_arena = (Arena){0};
            out->piece = read_piece(file, chunk, &out->piece_arena, out->error);
            locate_damage(out->error, "the archive's skeleton");
        }
    }
    return out->piece.left && !out->error->code;
}

static void copy_skeleton(Output *out, uint64_t count) {
    while (count && count <= out->skeleton_left && next_piece(out)) {
        const Bytes part = take_bytes(
            &out->piece, min_of(min_of(count, out->piece.left), BUFFER_BYTES - out->used));
        if (out->is_link && memchr(part.at, 0, part.left)) {
            set_error(out->error, NLL_ERROR_DAMAGED, "a link's target has a zero byte");
        }
        memcpy(out->buffer + out->used, part.at, part.left);
        out->used += part.left;
        out->skeleton_left -= part.left;
        count -= part.left;
        if (out->used == BUFFER_BYTES) {
            flush(out);
        }
    }
    if (count) {
        set_error(out->error, NLL_ERROR_DAMAGED, "the archive's skeleton is too short");
    }
}

static uint64_t held_in_range(const NllPage *page, const Layout *layout, uint64_t bits) {
    const NllType type = page->type;
    const uint64_t rank = rank_from_bits(type, bits);
    const uint64_t held = min_of(max_of(rank, layout->lowest), layout->highest);
    const uint64_t nodata = get_sample(page->nodata, 0, page->sample_bytes);
    if (held == rank || !is_finite(type, bits) ||
        (page->has_nodata && are_equal(type, bits, nodata))) {
        return bits;
    }
    const uint64_t end = bits_from_rank(type, held);
    return are_equal(type, bits, end) ? bits : end;
}

static void put_samples(Output *out, const Hole *hole, const Layout *layout, const uint8_t *samples,
                        size_t count) {
    const NllPage *page = nll_page(out->file, hole->page);
    const uint32_t width = page->sample_bytes;
    const uint64_t row = row_samples(page, layout, hole);
    for (size_t i = 0; i < count; i++) {
        /* A hole starts with UINT64_MAX, since its first row has no padding before it. */
        if (!out->row_left || out->row_left == UINT64_MAX) {
            copy_skeleton(out, out->row_left ? 0 : hole->padding);
            out->row_left = row;
        }
        uint64_t bits = get_sample(samples, i, width);
        bits = layout->has_range ? held_in_range(page, layout, bits) : bits;
        out->row_left--;
        for (uint32_t byte = 0; !layout->bits && byte < width; byte++) {
            put_byte(out, bits >> 8 * (layout->big_endian ? width - 1 - byte : byte));
        }
        if (layout->bits) {
            const uint32_t fill = out->row_left ? 0 : (8 - (out->held_bits + layout->bits) % 8) % 8;
            out->held = (out->held << layout->bits | ((uint32_t)bits & ((1U << layout->bits) - 1)))
                        << fill;
            for (out->held_bits += layout->bits + fill; out->held_bits >= 8; out->held_bits -= 8) {
                put_byte(out, out->held >> (out->held_bits - 8));
            }
        }
    }
}

static void put_slab(Output *out, const Hole *hole, const Layout *layout, const NllRegion *slab) {
    const NllPage *page = nll_page(out->file, hole->page);
    const size_t width = page->sample_bytes;
    const uint64_t count = samples_in(slab->shape, page->axis_count);
    Arena arena = {0};
    uint8_t *samples = allocate(&arena, count, width, out->error);
    uint8_t *ordered = allocate(&arena, count, width, out->error);
    if (samples && ordered &&
        !nll_decode_page(out->file, hole->page, slab, samples, (size_t)count * width, out->error)) {
        const Strides decoded = row_major(slab->shape, page->axis_count, width);
        Strides from = {{0}};
        uint64_t shape[NLL_MAX_AXES];
        for (uint32_t i = 0; i < page->axis_count; i++) {
            const ptrdiff_t stride = decoded.of[layout->order[i]];
            shape[i] = slab->shape[layout->order[i]];
            from.of[i] = layout->backwards[i] ? -stride : stride;
            samples += layout->backwards[i] ? stride * (ptrdiff_t)(shape[i] - 1) : 0;
        }
        const Strides to = row_major(shape, page->axis_count, width);
        copy_box(ordered, &to, samples, &from, shape, page->axis_count, width);
        put_samples(out, hole, layout, ordered, (size_t)count);
    }
    arena_free(arena);
}

static void put_hole(Output *out, const Hole *hole, const Layout *layout) {
    const NllPage *page = nll_page(out->file, hole->page);
    const uint32_t axis = layout->order[0];
    const uint64_t first = hole->box.start[axis], length = hole->box.shape[axis];
    const uint64_t each =
        samples_in(hole->box.shape, page->axis_count) / length * page->sample_bytes;
    out->row_left = UINT64_MAX;
    for (uint64_t done = 0; done < length && !out->error->code;) {
        const uint64_t least = min_of(done + pieces_of(SLAB_BYTES, each), length);
        NllRegion slab = hole->box, tile;
        slab.start[axis] = layout->backwards[0] ? first + length - least : first + least - 1;
        nll_tile_at(out->file, hole->page, slab.start, &tile, NULL);
        const uint64_t end = layout->backwards[0]
                                 ? first + length - max_of(tile.start[axis], first)
                                 : min_of(tile.start[axis] + tile.shape[axis] - first, length);
        slab.start[axis] = layout->backwards[0] ? first + length - end : first + done;
        slab.shape[axis] = end - done;
        put_slab(out, hole, layout, &slab);
        done = end;
    }
}

static void put_compressed_hole(Output *out, const Hole *hole, const Layout *layout) {
    Buffer rows = {.error = out->error};
    flush(out);
    out->diverted = &rows;
    put_hole(out, hole, layout);
    flush(out);
    out->diverted = NULL;
    const NllPage *page = nll_page(out->file, hole->page);
    const uint64_t row = row_samples(page, layout, hole);
    const uint64_t columns = hole->box.shape[layout->order[page->axis_count - layout->row_axes]];
    NllHole compressed = {.coding = (const char *)layout->coding.at,
                          .coding_size = layout->coding.left,
                          .rows = samples_in(hole->box.shape, page->axis_count) / row,
                          .columns = columns,
                          .channels = row / columns,
                          .length = hole->length,
                          .axis_count = page->axis_count,
                          .sample_bytes = page->sample_bytes,
                          .bits = layout->bits,
                          .big_endian = layout->big_endian};
    for (uint32_t i = 0; i < page->axis_count; i++) {
        compressed.shape[i] = hole->box.shape[layout->order[i]];
    }
    if (!out->error->code) {
        nll_recipe_hole(out->recipe, &compressed, rows.bytes, NULL);
        write_rebuilt(out);
    }
    free_buffer(&rows);
}

static void start_recipe(Output *out, const Description *description) {
    out->recipe = nll_recipe_to_follow(description->recipe.at, description->recipe.left,
                                       out->file->limits.max_samples, out->error);
    locate_damage(out->error, "the archive's recipe");
    out->is_gzipped = description->gzip_header.left;
    if (out->is_gzipped) {
        out->gzip_left = measure_source(out->file, *description, out->error);
        write_out(out, description->gzip_header.at, description->gzip_header.left);
    }
}

static void check_restored(const Output *out, const Description *description) {
    if (!description->is_coded) {
        check_crc(out->crc, description->check, "the restored file's", out->error);
    }
    if (out->recipe && out->written != out->recipe->length) {
        set_error(out->error, NLL_ERROR_DAMAGED, "the rebuilt file has the wrong length");
    } else if (out->recipe) {
        check_crc(out->recipe->check, out->written_crc, "the rebuilt file's", out->error);
    }
}

static void put_all(Output *out, Description *description) {
    out->skeleton_left = description->skeleton_bytes;
    out->is_link = description->source.kind == NLL_SOURCE_LINK;
    if (description->has_recipe) {
        start_recipe(out, description);
    }
    for (size_t i = 0; i < description->hole_count && !out->error->code; i++) {
        const Hole hole = take_hole(out->file, description);
        copy_skeleton(out, hole.gap);
        const Layout *layout = &description->layouts[hole.page];
        (layout->coding.left ? put_compressed_hole : put_hole)(out, &hole, layout);
    }
    if (!out->error->code && finish_description(description)) {
        copy_skeleton(out, out->skeleton_left);
        if (next_piece(out)) {
            set_error(out->error, NLL_ERROR_DAMAGED, "the archive's skeleton is too long");
        }
        flush(out);
    }
    check_restored(out, description);
}

NllResult nll_restore(NllFile *file, NllWrite *write, void *user, NllSource *source,
                      NllError *error) {
    NllError own;
    error = cleared_error(error, &own);
    if (!file->info.archived) {
        set_error(error, NLL_ERROR_ARGUMENT, "the file was not made with --archive");
    }
    if (error->code || nll_check(file, error)) {
        return error->code;
    }
    Arena arena = {0};
    Description description = read_description(file, &arena, error);
    Output out = {.file = file,
                  .write = write,
                  .user = user,
                  .error = error,
                  .next_chunk = file->first_section,
                  .buffer = allocate(&arena, BUFFER_BYTES, 1, error)};
    if (out.buffer) {
        if (source) {
            *source = description.source;
        }
        put_all(&out, &description);
    }
    nll_recipe_free(out.recipe);
    arena_free(out.piece_arena);
    arena_free(arena);
    return error->code;
}
