#include "unpack.h"

#include "archive/deflate/deflate.h"
#include "context.h"

static bool check_unpacked(Bytes packed, NllResult result, const char *name) {
    if (result == NLL_ERROR_MEMORY) {
        return FAIL(packed.error, result, "out of memory");
    }
    if (result == NLL_ERROR_UNSUPPORTED) {
        return FAIL(packed.error, result, "the file needs %s, which this build lacks", name);
    }
    return result == NLL_SUCCESS
               ? has_no_error(&packed)
               : DAMAGED(packed.error, "a stream of %s is malformed or of the wrong length", name);
}

bool unpack_deflate(Bytes packed, uint8_t *out, size_t size) {
    return take_deflated(&packed, out, size) && check_finished(&packed, "a stream of DEFLATE");
}

bool unpack_zlib(Bytes packed, uint8_t *out, size_t size) {
    const uint64_t method = take_fixed(&packed, 1), flags = take_fixed(&packed, 1);
    const bool has_dictionary = flags & 32;
    if ((method & 0x8F) != 8 || (method << 8 | flags) % 31 || has_dictionary) {
        return check_unpacked(packed, NLL_ERROR_DAMAGED, "zlib");
    }
    const uint32_t wanted = take_deflated(&packed, out, size) ? adler_of(out, size) : 0;
    uint32_t stored = 0;
    for (int i = 0; i < 4; i++) {
        stored = stored << 8 | (uint32_t)take_fixed(&packed, 1);
    }
    return check_crc(stored, wanted, "a zlib stream's", packed.error) &&
           check_finished(&packed, "a zlib stream");
}

bool unpack_with(const NllContext *context, NllPacking packing, Bytes packed, uint8_t *out,
                 size_t size) {
    static const char *const names[] = {"LZMA", "Zstandard", "WebP"};
    NllResult result = NLL_ERROR_UNSUPPORTED;
    if (context->unpack && has_no_error(&packed)) {
        result = context->unpack(context->unpack_user, packing, packed.at, packed.left, out, size);
    }
    return check_unpacked(packed, result, names[packing]);
}
