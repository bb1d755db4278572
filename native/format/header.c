/* Reads and writes a file's header. See docs/spec/format.md, "Header", and
 * docs/spec/format-3.md. */
#include "file.h"
#include "unpack.h"

#include <inttypes.h>
#include <stdlib.h>

static const uint8_t magic[] = {0x89, 'N', 'L', 'L'};
enum { LONGEST_START = sizeof magic + 1 + 9, LEAST_GRID_BYTES = 4, LATEST_VERSION = 3 };
enum { MAX_EFFORT = 15, NAMED_MODELS = 3 };
static const char *const model_names[] = {NULL, "predictive", "layered", "adaptive"};

static const char *read_model_name(Bytes *fields, uint32_t version, Arena *arena) {
    const uint64_t number =
        take_within(fields, 0, NAMED_MODELS - (version == 1), "the model's number");
    if (number || !has_no_error(fields)) {
        return model_names[number];
    }
    const Bytes text = take_sized(fields);
    char *name = allocate(arena, (uint64_t)text.left + 1, 1, fields->error);
    bool is_printable = is_utf8(text);
    for (size_t i = 0; name && is_printable && i < text.left; i++) {
        const uint8_t byte = text.at[i];
        is_printable = byte >= ' ' && byte != 0x7F && (byte != 0xC2 || text.at[i + 1] >= 0xA0);
        name[i] = (char)byte;
    }
    if (!is_printable) {
        set_error(fields->error, NLL_ERROR_DAMAGED, "the model's name is not printable");
    }
    return name;
}

/* Returns the number of tiles. */
static uint64_t read_grids(Bytes *fields, NllFile *file) {
    const NllLimits *limits = &file->limits;
    NllError *error = fields->error;
    file->grid_count =
        take_count(fields, 0, fields->left / LEAST_GRID_BYTES, "the number of sheets or volumes");
    check_limit(file->grid_count, limits->max_pages, "pages", error);
    file->grids = allocate(&file->arena, file->grid_count, sizeof(Grid), error);
    const uint32_t version = file->info.format_version;
    uint64_t tiles = 0;
    Totals totals = {0};
    for (size_t i = 0; file->grids && i < file->grid_count; i++) {
        Grid *grid = &file->grids[i];
        NllPage *page = &grid->page;
        (version == 1   ? read_sheet
         : version == 2 ? read_volume_of_format_2
                        : read_volume)(fields, file, grid);
        grid->first_tile = tiles;
        grid->first_page = totals.pages;
        if (!has_no_error(fields) ||
            !count_samples(&totals, grid, version > 2 && grid->has_guessed_axes, limits, error)) {
            break;
        }
        if (file->info.layered && (page->type != NLL_UINT8 || grid->channels != 3)) {
            set_error(error, NLL_ERROR_DAMAGED, "only 8-bit RGB can have a preview");
        }
        page->bytes = samples_in(page->shape, page->axis_count) * page->sample_bytes;
        tiles = sum_of(tiles, tiles_in(grid));
    }
    file->info.pages = totals.pages;
    file->samples = totals.samples;
    return tiles;
}

static int compare_kinds(const void *a, const void *b) {
    const uint64_t first = *(const uint64_t *)a, second = *(const uint64_t *)b;
    return (first > second) - (first < second);
}

static void check_kinds(NllFile *file, size_t count, NllError *error) {
    Arena arena = {0};
    uint64_t *sorted = allocate(&arena, count, sizeof *sorted, error);
    if (sorted) {
        qsort(memcpy(sorted, file->kinds, count * sizeof *sorted), count, sizeof *sorted,
              compare_kinds);
    }
    for (size_t i = 0; sorted && i < count; i++) {
        if (sorted[i] == SKELETON_SECTION) {
            if (!file->info.archived) {
                set_error(error, NLL_ERROR_DAMAGED, "it lists a skeleton without a description");
            }
        } else if (i && sorted[i] == sorted[i - 1]) {
            set_error(error, NLL_ERROR_DAMAGED, "a kind of section occurs twice");
        } else if (sorted[i] == DESCRIPTION_SECTION) {
            file->info.archived = true;
        } else if (sorted[i] == RECIPE_SECTION) {
            if (!file->info.archived) {
                set_error(error, NLL_ERROR_DAMAGED, "it lists a recipe without a description");
            }
        } else if (sorted[i] % 2) {
            set_error(error, NLL_ERROR_FORMAT,
                      "the file has a section of kind %" PRIu64 ", which needs a newer reader",
                      sorted[i]);
        }
    }
    arena_free(arena);
}

static void read_lengths(Bytes *fields, NllFile *file, uint64_t tiles, uint64_t header_bytes) {
    const size_t sections = take_count(fields, 0, MAX_VARINT, "the number of sections");
    if (tiles > fields->left) {
        set_error(fields->error, NLL_ERROR_DAMAGED, "it ends too early");
    }
    file->first_section = file->info.layered ? (size_t)tiles : 0;
    file->first_tile = file->first_section + sections;
    file->chunk_count = file->first_tile + (size_t)tiles;
    file->kinds = allocate(&file->arena, sections, sizeof(uint64_t), fields->error);
    uint64_t *offsets = file->offsets =
        allocate(&file->arena, (uint64_t)file->chunk_count + 1, sizeof(uint64_t), fields->error);
    if (!file->kinds || !offsets) {
        return;
    }
    for (size_t i = 0; i < sections; i++) {
        file->kinds[i] = take_varint(fields);
        offsets[1 + file->first_section + i] =
            take_within(fields, 4, MAX_VARINT, "a section's length");
    }
    offsets[0] = header_bytes;
    for (size_t i = 0; i < file->chunk_count; i++) {
        const bool is_section = i >= file->first_section && i < file->first_tile;
        offsets[i + 1] = sum_of(offsets[i], is_section ? offsets[i + 1] : take_varint(fields));
    }
    file->info.file_bytes = offsets[file->chunk_count];
    check_kinds(file, sections, fields->error);
}

static void read_fields(Bytes fields, NllFile *file, uint64_t header_bytes) {
    NllInfo *info = &file->info;
    const bool starts_with_effort = info->format_version > 2;
    if (starts_with_effort) {
        info->effort = (uint32_t)take_within(&fields, 0, MAX_EFFORT, "the effort");
    }
    info->model_name = "";
    if (!starts_with_effort || info->effort) {
        info->model_name = read_model_name(&fields, info->format_version, &file->arena);
        for (int i = 0; i < 4; i++) {
            info->model_hash = info->model_hash << 8 | (uint32_t)take_fixed(&fields, 1);
        }
    }
    if (info->format_version == 1) {
        file->tau = (double)take_within(&fields, 0, UINT16_MAX, "tau");
    }
    if (!starts_with_effort) {
        const uint64_t effort = take_within(&fields, 2, 2 * MAX_EFFORT + 1, "the effort");
        info->effort = (uint32_t)effort / 2;
        info->layered = effort % 2;
    }
    if (info->layered && info->format_version > 1) {
        set_error(fields.error, NLL_ERROR_DAMAGED, "format 2 has no preview");
    }
    read_lengths(&fields, file, read_grids(&fields, file), header_bytes);
    if (!file->grid_count && !(info->archived && info->format_version > 1)) {
        set_error(fields.error, NLL_ERROR_DAMAGED, "it lists no sheet or volume");
    }
    check_finished(&fields, "its last field");
}

bool read_header(NllFile *file, NllError *error) {
    Bytes start = read_span(file, 0, min_of(file->size, LONGEST_START), &file->arena, error);
    const size_t seen = start.left;
    if (!seen || memcmp(start.at, magic, (size_t)min_of(seen, sizeof magic)) != 0) {
        return FAIL(error, NLL_ERROR_FORMAT, "this is not a .nll file");
    }
    take_bytes(&start, sizeof magic);
    const uint32_t version = file->info.format_version = (uint32_t)take_fixed(&start, 1);
    if (has_no_error(&start) && (version < 1 || version > LATEST_VERSION)) {
        return FAIL(error, NLL_ERROR_FORMAT,
                    "the file has format %" PRIu32 ", and this reader knows 1 to 3", version);
    }
    const uint64_t fields_bytes = take_varint(&start), before = seen - start.left;
    const uint64_t size = before + fields_bytes + 4;
    Bytes header = read_span(file, 0, size, &file->arena, error);
    const uint32_t crc = take_last_crc(&header);
    check_crc(crc, crc_of(0, header.at, header.left), "its", error);
    take_bytes(&header, before);
    read_fields(header, file, size);
    locate_damage(error, "the header");
    return has_no_error(&header);
}

static void write_model(Buffer *out, const NllInfo *info) {
    uint64_t number = NAMED_MODELS;
    while (number && strcmp(info->model_name, model_names[number]) != 0) {
        number--;
    }
    put_varint(out, number);
    if (!number) {
        put_varint(out, strlen(info->model_name));
        put_bytes(out, info->model_name, strlen(info->model_name));
    }
    for (int shift = 24; shift >= 0; shift -= 8) {
        put_fixed(out, info->model_hash >> shift, 1);
    }
}

void write_header(Buffer *out, const NllInfo *info, const Grid *grids, uint64_t metadata_bytes,
                  const uint64_t *tile_lengths, size_t tile_count) {
    const size_t start = out->size;
    put_bytes(out, magic, sizeof magic);
    put_fixed(out, LATEST_VERSION, 1);
    const size_t fields = out->size;
    put_varint(out, info->effort);
    if (info->effort) {
        write_model(out, info);
    }
    put_varint(out, info->pages);
    for (size_t i = 0; i < info->pages; i++) {
        write_volume(out, &grids[i]);
    }
    put_varint(out, metadata_bytes > 0);
    if (metadata_bytes) {
        put_varint(out, METADATA_SECTION);
        put_varint(out, metadata_bytes);
    }
    for (size_t i = 0; i < tile_count; i++) {
        put_varint(out, tile_lengths[i]);
    }
    make_sized(out, fields);
    append_crc(out, start, 0);
}

const Grid *grid_of(const NllFile *file, uint64_t page) {
    size_t low = 0;
    for (size_t high = file->grid_count; high - low > 1;) {
        const size_t middle = low + (high - low) / 2;
        *(file->grids[middle].first_page <= page ? &low : &high) = middle;
    }
    return page < file->info.pages ? &file->grids[low] : NULL;
}
