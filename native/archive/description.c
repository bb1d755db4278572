#include "description.h"

#include "format/unpack.h"

#include <inttypes.h>

enum { STORED, DEFLATED, ZSTANDARD };
enum { MAX_SKELETON_PIECE = 1 << 22, MAX_LINK = 4096 };

Bytes read_piece(NllFile *file, size_t chunk, Arena *arena, NllError *error) {
    Bytes piece = read_chunk(file, chunk, arena, error);
    const bool is_skeleton = file->kinds[chunk - file->first_section] == SKELETON_SECTION;
    const uint64_t method = take_fixed(&piece, 1);
    const uint64_t size =
        take_within(&piece, 1, is_skeleton ? MAX_SKELETON_PIECE : MAX_VARINT, "a piece's length");
    if (!is_skeleton) {
        check_metadata_size(&file->limits, size, error);
    }
    if (method > ZSTANDARD || (method == STORED && size != piece.left)) {
        set_error(error, NLL_ERROR_DAMAGED, "a piece's method or length is wrong");
    }
    uint8_t *plain = method == STORED ? NULL : allocate(arena, size, 1, error);
    if (plain && (method == DEFLATED
                      ? unpack_deflate(piece, plain, (size_t)size)
                      : unpack_with(file->context, NLL_ZSTANDARD, piece, plain, (size_t)size))) {
        piece = (Bytes){plain, (size_t)size, error};
    }
    return take_bytes(&piece, piece.left);
}

static void read_layout(Bytes *bytes, const NllPage *page, Layout *layout) {
    const uint64_t flags = take_fixed(bytes, 1);
    layout->big_endian = flags & 1;
    layout->has_range = flags & 2;
    layout->bits = (uint32_t)take_fixed(bytes, 1);
    const bool can_pack =
        page->type == NLL_BOOL || page->type == NLL_UINT8 || page->type == NLL_UINT16;
    bool is_right = flags < 4 && layout->bits < (can_pack ? 8 * page->sample_bytes : 1);
    for (uint32_t i = 0, seen = 0; i < page->axis_count; i++) {
        const uint64_t field = take_within(bytes, 0, 2 * page->axis_count - 1, "a layout's axis");
        layout->order[i] = (uint32_t)field / 2;
        layout->backwards[i] = field % 2;
        is_right &= !(seen >> layout->order[i] & 1);
        seen |= 1U << layout->order[i];
    }
    layout->row_axes = (uint32_t)take_within(bytes, 1, page->axis_count, "a row's number of axes");
    if (layout->has_range) {
        const uint64_t lowest = take_fixed(bytes, page->sample_bytes);
        const uint64_t highest = take_fixed(bytes, page->sample_bytes);
        layout->lowest = rank_from_bits(page->type, lowest);
        layout->highest = rank_from_bits(page->type, highest);
        is_right &= layout->lowest <= layout->highest && !is_nan(page->type, lowest) &&
                    !is_nan(page->type, highest);
    }
    layout->coding = take_sized(bytes);
    if (!is_right || (layout->coding.left && layout->row_axes > 2)) {
        set_error(bytes->error, NLL_ERROR_DAMAGED, "a layout is malformed");
    }
    layout->samples_left = page->bytes / page->sample_bytes;
}

static NllSource read_source(Bytes *bytes) {
    NllSource source = {0};
    const uint64_t kind = take_within(bytes, 0, NLL_SOURCE_FOLDER, "the source's kind");
    source.kind = kind == 0 ? NLL_SOURCE_FILE : kind == 1 ? NLL_SOURCE_LINK : NLL_SOURCE_FOLDER;
    source.mode = (uint32_t)take_within(bytes, 0, 07777, "the source's mode");
    source.seconds = take_signed(bytes);
    source.nanoseconds = (uint32_t)take_within(bytes, 0, 999999999, "the source's time");
    take_varint(bytes);
    const Bytes name = take_sized(bytes);
    if (memchr(name.at, '/', name.left) || memchr(name.at, 0, name.left)) {
        set_error(bytes->error, NLL_ERROR_DAMAGED, "the source's name is malformed");
    }
    for (size_t notes = take_count(bytes, 0, MAX_VARINT, "the number of notes"); notes--;) {
        if (!is_utf8(take_sized(bytes))) {
            set_error(bytes->error, NLL_ERROR_DAMAGED, "a name is not UTF-8");
        }
        take_sized(bytes);
    }
    return source;
}

static void check_skeleton_size(const NllFile *file, const Description *description,
                                NllError *error) {
    const uint64_t size = description->skeleton_bytes, limit = file->limits.max_samples;
    const bool is_link = description->source.kind == NLL_SOURCE_LINK;
    if (description->source.kind != NLL_SOURCE_FILE &&
        (file->info.pages || size < is_link || size > (is_link ? MAX_LINK : 0))) {
        set_error(error, NLL_ERROR_DAMAGED, "a link or a folder has the wrong content");
    }
    if (sum_of(size, file->samples) > limit) {
        set_error(error, NLL_ERROR_LIMIT,
                  "the file has more than %" PRIu64
                  " samples and other bytes, which is max_samples",
                  limit);
    }
}

/* Returns the chunk of the section of this kind, or the first tile's if there is none. */
static size_t find_section(const NllFile *file, uint64_t kind) {
    size_t chunk = file->first_section;
    while (chunk < file->first_tile && file->kinds[chunk - file->first_section] != kind) {
        chunk++;
    }
    return chunk;
}

static void read_recipe(NllFile *file, Description *description, Arena *arena, NllError *error) {
    const size_t chunk = find_section(file, RECIPE_SECTION);
    const bool is_gzipped = description->gzip_header.left;
    const bool is_compressed = is_gzipped || description->is_coded;
    description->has_recipe = chunk < file->first_tile;
    if ((is_gzipped && (description->is_coded || description->source.kind != NLL_SOURCE_FILE)) ||
        (description->has_recipe && !is_compressed)) {
        set_error(error, NLL_ERROR_DAMAGED, "its gzip header, codings and recipe do not agree");
    } else if (description->has_recipe) {
        description->recipe = read_chunk(file, chunk, arena, error);
    } else if (is_compressed) {
        set_error(error, NLL_ERROR_UNSUPPORTED,
                  "restoring a source that must be compressed anew is not supported; use the "
                  "Python package, or decode its samples");
    }
}

Description read_description(NllFile *file, Arena *arena, NllError *error) {
    Description description = {
        .rest = read_piece(file, find_section(file, DESCRIPTION_SECTION), arena, error)};
    Bytes *bytes = &description.rest;
    description.source = read_source(bytes);
    description.gzip_header = take_sized(bytes);
    description.skeleton_bytes = take_varint(bytes);
    description.check = (uint32_t)take_fixed(bytes, 4);
    check_skeleton_size(file, &description, error);
    description.layouts = allocate(arena, file->info.pages, sizeof(Layout), error);
    for (uint64_t page = 0; description.layouts && page < file->info.pages; page++) {
        read_layout(bytes, nll_page(file, page), &description.layouts[page]);
        description.is_coded |= description.layouts[page].coding.left > 0;
    }
    read_recipe(file, &description, arena, error);
    description.hole_count =
        take_count(bytes, 0, file->info.pages ? MAX_VARINT : 0, "the number of holes");
    locate_damage(error, "the archive's description");
    return description;
}

Hole take_hole(const NllFile *file, Description *description) {
    Bytes *bytes = &description->rest;
    Hole hole = {.gap = take_varint(bytes)};
    hole.page = take_within(bytes, 0, file->info.pages - 1, "a hole's page");
    const NllPage *page = nll_page(file, hole.page);
    for (uint32_t axis = 0; axis < page->axis_count; axis++) {
        hole.box.start[axis] = take_within(bytes, 0, page->shape[axis] - 1, "a hole's corner");
    }
    for (uint32_t axis = 0; axis < page->axis_count; axis++) {
        hole.box.shape[axis] =
            take_within(bytes, 1, page->shape[axis] - hole.box.start[axis], "a hole's size");
    }
    if (description->layouts[hole.page].coding.left) {
        /* What follows the samples is within the length, and so in the recipe. */
        take_within(bytes, 0, 2, "the end of a compressed hole");
        hole.length = take_within(bytes, 1, MAX_VARINT, "a hole's length");
    } else {
        hole.padding = take_varint(bytes);
    }
    const uint64_t count = samples_in(hole.box.shape, page->axis_count);
    uint64_t *left = &description->layouts[hole.page].samples_left;
    if (count > *left) {
        set_error(bytes->error, NLL_ERROR_DAMAGED, "the holes have more samples than their page");
    }
    *left -= min_of(count, *left);
    locate_damage(bytes->error, "the archive's description");
    return hole;
}

uint64_t row_samples(const NllPage *page, const Layout *layout, const Hole *hole) {
    uint64_t row = 1;
    for (uint32_t i = page->axis_count - layout->row_axes; i < page->axis_count; i++) {
        row *= hole->box.shape[layout->order[i]];
    }
    return row;
}

uint64_t measure_source(const NllFile *file, Description description, NllError *error) {
    Arena arena = {0};
    Layout *layouts = allocate(&arena, file->info.pages, sizeof *layouts, error);
    if (layouts) {
        description.layouts =
            memcpy(layouts, description.layouts, (size_t)file->info.pages * sizeof *layouts);
    }
    uint64_t size = description.skeleton_bytes;
    for (size_t i = 0; layouts && i < description.hole_count && !error->code; i++) {
        const Hole hole = take_hole(file, &description);
        const NllPage *page = nll_page(file, hole.page);
        const Layout *layout = &layouts[hole.page];
        const uint64_t row = row_samples(page, layout, &hole);
        const uint64_t row_bytes =
            layout->bits ? pieces_of(product_of(row, layout->bits), 8) : row * page->sample_bytes;
        size = sum_of(size, samples_in(hole.box.shape, page->axis_count) / row * row_bytes);
    }
    arena_free(arena);
    return size;
}

bool finish_description(Description *description) {
    Bytes *bytes = &description->rest;
    /* A recipe gives each hole its old length, so no pointer has to move. */
    size_t pointers =
        take_count(bytes, 0, description->is_coded ? MAX_VARINT : 0, "the number of pointers");
    while (pointers--) {
        take_varint(bytes);
        take_fixed(bytes, 1);
        take_varint(bytes);
    }
    check_finished(bytes, "its last field");
    locate_damage(bytes->error, "the archive's description");
    return has_no_error(bytes);
}
