/* Reads, writes and checks a file's sections. See docs/spec/format.md, "Sections". */
#include "archive/deflate/deflate.h"
#include "file.h"
#include "unpack.h"

#include <inttypes.h>
#include <stdlib.h>

enum { ENTRY_COST = 64 };

static int compare_names(const void *a, const void *b) {
    const Bytes *first = a, *second = b;
    const int order = (first->left > second->left) - (first->left < second->left);
    return order ? order : memcmp(first->at, second->at, first->left);
}

static void read_entries(Bytes *content, uint64_t page, size_t count, NllVisit *visit, void *user) {
    NllError *error = content->error;
    Arena arena = {0};
    Bytes *names = allocate(&arena, count, sizeof *names, error);
    for (size_t i = 0; names && i < count && has_no_error(content); i++) {
        const Bytes name = names[i] = take_sized(content);
        const Bytes value = take_sized(content);
        if (!is_utf8(name)) {
            set_error(error, NLL_ERROR_DAMAGED, "a name is not UTF-8");
        }
        if (visit && has_no_error(content) &&
            !visit(user, page, (const char *)name.at, name.left, value.at, value.left)) {
            set_error(error, NLL_ERROR_CALLBACK, "the visit was stopped");
        }
    }
    if (names && has_no_error(content)) {
        qsort(names, count, sizeof *names, compare_names);
    }
    for (size_t i = 1; names && i < count && has_no_error(content); i++) {
        if (!compare_names(&names[i - 1], &names[i])) {
            set_error(error, NLL_ERROR_DAMAGED, "a name is repeated");
        }
    }
    arena_free(arena);
}

static void read_metadata(NllFile *file, Bytes section, NllVisit *visit, void *user, Arena *arena) {
    NllError *error = section.error;
    const uint64_t field = take_varint(&section);
    uint64_t cost = field / 2;
    Bytes content = section;
    check_metadata_size(&file->limits, cost, error);
    if (field % 2) {
        uint8_t *plain = allocate(arena, cost, 1, error);
        if (plain && unpack_deflate(section, plain, (size_t)cost)) {
            content = (Bytes){plain, (size_t)cost, error};
        }
    } else if (content.left != cost) {
        set_error(error, NLL_ERROR_DAMAGED, "its length is wrong");
    }
    for (uint64_t page = 0; page < file->info.pages && has_no_error(&content); page++) {
        const size_t count = take_count(&content, 0, MAX_VARINT, "the number of entries");
        cost += (uint64_t)count * ENTRY_COST;
        check_metadata_size(&file->limits, cost, error);
        read_entries(&content, page, count, visit, user);
    }
    check_finished(&content, "the last page's entries");
}

static void write_entries(Buffer *content, const NllArray *array) {
    put_varint(content, array->metadata_count);
    const size_t start = content->size;
    for (size_t i = 0; i < array->metadata_count; i++) {
        const NllEntry *entry = &array->metadata[i];
        put_varint(content, entry->name_size);
        put_bytes(content, entry->name, entry->name_size);
        put_varint(content, entry->value_size);
        put_bytes(content, entry->value, entry->value_size);
    }
    if (!content->error->code) {
        NllError fault = {NLL_SUCCESS, ""};
        Bytes written = {content->bytes + start, content->size - start, &fault};
        read_entries(&written, 0, array->metadata_count, NULL, NULL);
        if (fault.code) {
            set_error(content->error,
                      fault.code == NLL_ERROR_MEMORY ? fault.code : NLL_ERROR_ARGUMENT,
                      "the metadata cannot be stored: %s", fault.message);
        }
    }
}

bool write_metadata(Buffer *out, const NllArray *arrays, size_t count, const NllLimits *limits) {
    Buffer content = {.error = out->error};
    uint64_t entries = 0;
    for (size_t i = 0; i < count; i++) {
        entries += arrays[i].metadata_count;
    }
    for (size_t i = 0; entries && i < count; i++) {
        write_entries(&content, &arrays[i]);
    }
    if (entries && check_metadata_size(limits, content.size + ENTRY_COST * entries, out->error)) {
        Buffer deflated = {.error = out->error};
        put_deflated(&deflated, content.bytes, content.size, 9);
        const Buffer *smaller = deflated.size < content.size ? &deflated : &content;
        put_varint(out, 2 * (uint64_t)content.size + (smaller == &deflated));
        put_bytes(out, smaller->bytes, smaller->size);
        free_buffer(&deflated);
    }
    free_buffer(&content);
    return !out->error->code;
}

bool visit_metadata(NllFile *file, NllVisit *visit, void *user, NllError *error) {
    for (size_t chunk = file->first_section; chunk < file->first_tile; chunk++) {
        if (file->kinds[chunk - file->first_section] == METADATA_SECTION) {
            Arena arena = {0};
            read_metadata(file, read_chunk(file, chunk, &arena, error), visit, user, &arena);
            locate_damage(error, "the metadata");
            arena_free(arena);
        }
    }
    return !error->code;
}

bool check_sections(NllFile *file, NllError *error) {
    for (size_t chunk = file->first_section; chunk < file->first_tile; chunk++) {
        const uint64_t kind = file->kinds[chunk - file->first_section];
        if (kind != METADATA_SECTION && !check_chunk(file, chunk, error)) {
            locate_damage(error, "the section of kind %" PRIu64, kind);
            return false;
        }
    }
    return visit_metadata(file, NULL, NULL, error);
}
