#include "unpack.h"

#define ZLIB_CONST
#include <limits.h>
#include <lzma.h>
#include <string.h>
#include <webp/decode.h>
#include <zlib.h>
#include <zstd.h>
#include <zstd_errors.h>

static bool verdict(Bytes packed, bool is_whole, bool lacked_memory, const char *method) {
    if (lacked_memory) {
        return FAIL(packed.error, NLL_ERROR_MEMORY, "out of memory");
    }
    return is_whole ? sound(&packed)
                    : DAMAGED(packed.error, "a stream of %s is malformed or of the wrong length",
                              method);
}

static bool inflate_all(Bytes packed, uint8_t *out, size_t size, int window_bits) {
    z_stream stream = {.next_in = packed.at, .next_out = out};
    int status = inflateInit2(&stream, window_bits);
    /* zlib counts in 32 bits. */
    while (status == Z_OK) {
        const uInt in = stream.avail_in = (uInt)min_of(packed.left, UINT_MAX);
        const uInt room = stream.avail_out = (uInt)min_of(size, UINT_MAX);
        status = inflate(&stream, Z_NO_FLUSH);
        packed.left -= in - stream.avail_in;
        size -= room - stream.avail_out;
    }
    inflateEnd(&stream);
    return verdict(packed, status == Z_STREAM_END && !packed.left && !size, status == Z_MEM_ERROR,
                   "DEFLATE");
}

bool unpack_deflate(Bytes packed, uint8_t *out, size_t size) {
    return inflate_all(packed, out, size, -MAX_WBITS);
}

bool unpack_zlib(Bytes packed, uint8_t *out, size_t size) {
    return inflate_all(packed, out, size, MAX_WBITS);
}

bool unpack_lzma(Bytes packed, uint8_t *out, size_t size) {
    lzma_options_lzma options = {.dict_size = (uint32_t)min_of(max_of(size, 1 << 12), 1 << 22)};
    const lzma_filter filters[] = {{LZMA_FILTER_LZMA2, &options}, {LZMA_VLI_UNKNOWN, NULL}};
    size_t used = 0, made = 0;
    const lzma_ret status =
        lzma_raw_buffer_decode(filters, NULL, packed.at, &used, packed.left, out, &made, size);
    return verdict(packed, status == LZMA_OK && used == packed.left && made == size,
                   status == LZMA_MEM_ERROR, "LZMA");
}

bool unpack_zstandard(Bytes packed, uint8_t *out, size_t size) {
    /* The library might also take frames from before the RFC. */
    bool is_frame = true;
    for (Bytes rest = packed; is_frame && rest.left && sound(&rest);) {
        Bytes start = rest;
        const uint64_t magic = take_fixed(&start, 4);
        const size_t length = ZSTD_findFrameCompressedSize(rest.at, rest.left);
        is_frame = !ZSTD_isError(length) &&
                   (magic == ZSTD_MAGICNUMBER || magic >> 4 == ZSTD_MAGIC_SKIPPABLE_START >> 4);
        take_bytes(&rest, is_frame ? length : 0);
    }
    const size_t made = is_frame ? ZSTD_decompress(out, size, packed.at, packed.left) : 0;
    return verdict(packed, is_frame && made == size,
                   ZSTD_getErrorCode(made) == ZSTD_error_memory_allocation, "Zstandard");
}

bool unpack_webp(Bytes packed, size_t height, size_t width, uint8_t *rgba, Arena *arena) {
    enum { SIGNATURE = 0x2F, HEAD = 5 };
    const size_t size = (HEAD + packed.left + 1) / 2 * 2;
    uint8_t *whole = allocate(arena, size, 1, packed.error);
    if (!whole) {
        return false;
    }
    const uint64_t head = SIGNATURE | (width - 1) << 8 | (uint64_t)(height - 1) << 22 | 1ULL << 36;
    memcpy(whole, &head, HEAD);
    memcpy(whole + HEAD, packed.at, packed.left);
    return verdict(packed,
                   WebPDecodeRGBAInto(whole, size, rgba, 4 * height * width, 4 * (int)width), false,
                   "WebP");
}

uint8_t *unpack_planes(Bytes packed, size_t count, size_t width, Arena *arena) {
    Arena scratch = {0};
    uint8_t *values = allocate(arena, count, width, packed.error);
    uint8_t *plane = allocate(&scratch, count, 1, packed.error);
    for (size_t byte = 0; values && plane && byte < width && sound(&packed); byte++) {
        const Bytes field = take_sized(&packed);
        if (field.left == count) {
            memcpy(plane, field.at, count);
        } else if (field.left == 1) {
            memset(plane, *field.at, count);
        } else {
            unpack_zstandard(field, plane, count);
        }
        for (size_t i = 0; i < count; i++) {
            values[i * width + byte] = plane[i];
        }
    }
    arena_free(scratch);
    return finished(&packed, "the planes") ? values : NULL;
}

uint32_t crc_of(uint32_t start, const void *bytes, size_t size) {
    return size ? (uint32_t)crc32_z(start, bytes, size) : start;
}
