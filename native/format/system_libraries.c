/* Takes the decompressors that formats 1 and 2 need from their usual libraries. This is the only
 * file that uses more than libc, and only if NLL_SYSTEM_LIBRARIES is defined. */
#include "unpack.h"

#if defined(NLL_SYSTEM_LIBRARIES)

#include <lzma.h>
#include <webp/decode.h>
#include <zstd.h>
#include <zstd_errors.h>

static NllResult result_of(bool is_whole, bool lacked_memory) {
    return lacked_memory ? NLL_ERROR_MEMORY : is_whole ? NLL_SUCCESS : NLL_ERROR_DAMAGED;
}

static NllResult unpack_lzma(Bytes packed, uint8_t *out, size_t size) {
    lzma_options_lzma options = {.dict_size = (uint32_t)min_of(max_of(size, 1 << 12), 1 << 22)};
    const lzma_filter filters[] = {{LZMA_FILTER_LZMA2, &options}, {LZMA_VLI_UNKNOWN, NULL}};
    size_t used = 0, made = 0;
    const lzma_ret status =
        lzma_raw_buffer_decode(filters, NULL, packed.at, &used, packed.left, out, &made, size);
    return result_of(status == LZMA_OK && used == packed.left && made == size,
                     status == LZMA_MEM_ERROR);
}

static NllResult unpack_zstandard(Bytes packed, uint8_t *out, size_t size) {
    /* The library might also take frames from before the RFC. */
    bool is_frame = true;
    for (Bytes rest = packed; is_frame && rest.left && has_no_error(&rest);) {
        Bytes start = rest;
        const uint64_t magic = take_fixed(&start, 4);
        const size_t length = ZSTD_findFrameCompressedSize(rest.at, rest.left);
        is_frame = !ZSTD_isError(length) &&
                   (magic == ZSTD_MAGICNUMBER || magic >> 4 == ZSTD_MAGIC_SKIPPABLE_START >> 4);
        take_bytes(&rest, is_frame ? length : 0);
    }
    const size_t made = is_frame ? ZSTD_decompress(out, size, packed.at, packed.left) : 0;
    return result_of(is_frame && made == size,
                     ZSTD_getErrorCode(made) == ZSTD_error_memory_allocation);
}

static NllResult unpack_webp(Bytes packed, uint8_t *out, size_t size) {
    int width = 0;
    return result_of(WebPGetInfo(packed.at, packed.left, &width, NULL) &&
                         WebPDecodeRGBAInto(packed.at, packed.left, out, size, 4 * width),
                     false);
}

static NllResult unpack(void *user, NllPacking packing, const void *packed, size_t packed_size,
                        void *out, size_t size) {
    (void)user;
    NllError error = {NLL_SUCCESS, ""};
    const Bytes bytes = {packed, packed_size, &error};
    return packing == NLL_LZMA2       ? unpack_lzma(bytes, out, size)
           : packing == NLL_ZSTANDARD ? unpack_zstandard(bytes, out, size)
                                      : unpack_webp(bytes, out, size);
}

NllUnpack *const system_unpack = unpack;

#else

NllUnpack *const system_unpack = NULL;

#endif
