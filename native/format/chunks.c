/* Fetches a file's bytes, from memory or through its callback, and checks them. */
#include "file.h"
#include "unpack.h"

#include <inttypes.h>

enum { PIECE = 1 << 20 };

Bytes read_span(NllFile *file, uint64_t offset, uint64_t size, Arena *arena, NllError *error) {
    Bytes span = {(const uint8_t *)"", 0, error};
    if (sum_of(offset, size) > file->size) {
        set_error(error, NLL_ERROR_DAMAGED, "the file is cut short at %" PRIu64 " bytes",
                  file->size);
    }
    if (!size || !has_no_error(&span)) {
        return span;
    }
    if (file->data) {
        return (Bytes){file->data + offset, (size_t)size, error};
    }
    uint8_t *buffer = allocate(arena, size, 1, error);
    if (buffer) {
        acquire_lock(&file->lock);
        if (file->read(file->user, offset, buffer, (size_t)size)) {
            span = (Bytes){buffer, (size_t)size, error};
        } else {
            set_error(error, NLL_ERROR_CALLBACK, "the file could not be read");
        }
        release_lock(&file->lock);
    }
    return span;
}

Bytes read_chunk(NllFile *file, size_t number, Arena *arena, NllError *error) {
    const uint64_t *ends = file->offsets + number;
    Bytes chunk = read_span(file, ends[0], ends[1] - ends[0], arena, error);
    if (chunk.left) {
        const uint32_t crc = take_last_crc(&chunk);
        check_crc(crc, crc_of((uint32_t)number, chunk.at, chunk.left), "its", error);
    }
    return chunk;
}

bool check_chunk(NllFile *file, size_t number, NllError *error) {
    const uint64_t end = file->offsets[number + 1];
    uint32_t crc = (uint32_t)number;
    for (uint64_t at = file->offsets[number]; at < end && !error->code;) {
        Arena arena = {0};
        const bool is_last = end - at <= PIECE + 4;
        Bytes piece = read_span(file, at, is_last ? end - at : PIECE, &arena, error);
        at += piece.left;
        const uint32_t stored = is_last ? take_last_crc(&piece) : 0;
        crc = crc_of(crc, piece.at, piece.left);
        if (is_last) {
            check_crc(stored, crc, "its", error);
        }
        arena_free(arena);
    }
    return !error->code;
}

bool check_length(const NllFile *file, NllError *error) {
    const uint64_t wanted = file->info.file_bytes;
    if (file->size < wanted) {
        return DAMAGED(error, "the file is cut short: it has %" PRIu64 " of its %" PRIu64 " bytes",
                       file->size, wanted);
    }
    return file->size == wanted ||
           DAMAGED(error, "%" PRIu64 " bytes follow the file's end", file->size - wanted);
}
