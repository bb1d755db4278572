/* Reads the records of formats 1 and 2 that need no model and hold no other record. */
#include "decoder/tiles.h"
#include "format/unpack.h"

enum { DOWN_COLUMNS = 1, ALONG_ROWS = 2 };

/* Unpacks values of 1 to 16 bits, which are stored highest bit first. */
static void spread_bits(const uint8_t *from, size_t count, unsigned bits, uint16_t *out) {
    uint32_t held = 0;
    unsigned have = 0;
    for (size_t i = 0; i < count; i++) {
        for (; have < bits; have += 8) {
            held = held << 8 | *from++;
        }
        have -= bits;
        out[i] = (uint16_t)(held >> have & ((1U << bits) - 1));
    }
}

static bool read_constant(Bytes record, const Levels *levels, uint16_t *out) {
    for (size_t i = 0; i < levels->channels; i++) {
        out[i] = (uint16_t)take_within(&record, 0, levels->top, "a level");
    }
    for (size_t i = levels->channels, count = count_of(levels); i < count; i++) {
        out[i] = out[i - levels->channels];
    }
    return check_finished(&record, "a constant");
}

static bool read_packed(Bytes record, const Levels *levels, uint16_t *out) {
    const size_t count = count_of(levels);
    const unsigned bits = (unsigned)take_fixed(&record, 1);
    if (bits < 1 || bits > (levels->top > 255 ? 16U : 8U)) {
        return DAMAGED(record.error, "the number of bits is out of range");
    }
    const uint64_t lowest = take_within(&record, 0, levels->top, "the lowest level");
    const Bytes packed = take_bytes(&record, pieces_of((uint64_t)count * bits, 8));
    if (!check_finished(&record, "packed levels")) {
        return false;
    }
    spread_bits(packed.at, count, bits, out);
    for (size_t i = 0; i < count; i++) {
        out[i] = (uint16_t)((out[i] + lowest) & (levels->top | 255));
    }
    return true;
}

static bool read_stream(Bytes record, uint64_t method, const Levels *levels, uint16_t *out,
                        const Job *job) {
    const unsigned bits = (unsigned)take_fixed(&record, 1);
    const uint64_t filter = take_fixed(&record, 1);
    if (bits < 1 || bits > (levels->top > 255 ? 16U : 8U) || bits & (bits - 1) || filter > 3) {
        return DAMAGED(record.error, "a stream's bits or filter is out of range");
    }
    const size_t row = levels->width * levels->channels, count = count_of(levels);
    const size_t row_bytes = (size_t)pieces_of((uint64_t)row * bits, 8);
    uint8_t *stream = allocate(job->scratch, levels->height, row_bytes, record.error);
    const size_t size = levels->height * row_bytes;
    if (!stream ||
        !(method == DEFLATE ? unpack_deflate(record, stream, size)
                            : unpack_with(job->call->context, NLL_LZMA2, record, stream, size))) {
        return false;
    }
    const unsigned mask = (1U << bits) - 1;
    for (size_t y = 0; y < levels->height; y++) {
        uint16_t *line = out + y * row;
        spread_bits(stream + y * row_bytes, row, bits, line);
        for (size_t i = levels->channels; filter & ALONG_ROWS && i < row; i++) {
            line[i] = (uint16_t)(((unsigned)line[i] + line[i - levels->channels]) & mask);
        }
    }
    for (size_t i = row; filter & DOWN_COLUMNS && i < count; i++) {
        out[i] = (uint16_t)(((unsigned)out[i] + out[i - row]) & mask);
    }
    return true;
}

/* `rgba` is (height, width, 4). */
static bool unpack_webp(Bytes packed, size_t height, size_t width, uint8_t *rgba, const Job *job) {
    enum { SIGNATURE = 0x2F, HEAD = 5 };
    const size_t size = (HEAD + packed.left + 1) / 2 * 2;
    uint8_t *whole = allocate(job->scratch, size, 1, packed.error);
    if (!whole) {
        return false;
    }
    const uint64_t head = SIGNATURE | (width - 1) << 8 | (uint64_t)(height - 1) << 22 | 1ULL << 36;
    memcpy(whole, &head, HEAD);
    memcpy(whole + HEAD, packed.at, packed.left);
    const Bytes bitstream = {whole, size, packed.error};
    return unpack_with(job->call->context, NLL_WEBP, bitstream, rgba, 4 * height * width);
}

static bool read_webp(Bytes record, const Levels *levels, uint16_t *out, const Job *job) {
    const size_t pixels = levels->height * levels->width, channels = levels->channels;
    if (levels->top > 255 || channels > 4) {
        return DAMAGED(record.error, "WebP cannot hold these levels");
    }
    uint8_t *rgba = allocate(job->scratch, pixels, 4, record.error);
    if (!rgba || !unpack_webp(record, levels->height, levels->width, rgba, job)) {
        return false;
    }
    const size_t step = channels == 2 ? 3 : 1;
    for (size_t i = 0; i < pixels; i++) {
        for (size_t channel = 0; channel < channels; channel++) {
            *out++ = rgba[4 * i + channel * step];
        }
    }
    return true;
}

uint8_t *unpack_planes(Bytes packed, size_t count, size_t width, const Job *job) {
    Arena scratch = {0};
    uint8_t *values = allocate(job->scratch, count, width, packed.error);
    uint8_t *plane = allocate(&scratch, count, 1, packed.error);
    for (size_t byte = 0; values && plane && byte < width && has_no_error(&packed); byte++) {
        const Bytes field = take_sized(&packed);
        if (field.left == count) {
            memcpy(plane, field.at, count);
        } else if (field.left == 1) {
            memset(plane, *field.at, count);
        } else {
            unpack_with(job->call->context, NLL_ZSTANDARD, field, plane, count);
        }
        for (size_t i = 0; i < count; i++) {
            values[i * width + byte] = plane[i];
        }
    }
    arena_free(scratch);
    return check_finished(&packed, "the planes") ? values : NULL;
}

bool read_classic(Bytes record, uint64_t method, const Levels *levels, uint16_t *out,
                  const Job *job) {
    switch (method) {
    case CONSTANT:
        return read_constant(record, levels, out);
    case PACKED:
        return read_packed(record, levels, out);
    case DEFLATE:
    case LZMA:
        return read_stream(record, method, levels, out, job);
    case WEBP:
        return read_webp(record, levels, out, job);
    default:
        return DAMAGED(record.error, "a record's method is unknown, or not allowed there");
    }
}
