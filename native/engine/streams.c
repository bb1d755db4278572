#include "streams.h"

#include <stdlib.h>

enum { MAX_VARINT_BYTES = 9 };

uint8_t read_byte(ByteReader *reader) {
    if (reader->left == 0) {
        reader->failed = true;
        return 0;
    }
    reader->left--;
    return *reader->next++;
}

static uint64_t read_varint(ByteReader *reader) {
    uint64_t value = 0;
    for (int32_t i = 0; i < MAX_VARINT_BYTES; i++) {
        const uint8_t byte = read_byte(reader);
        value |= (uint64_t)(byte & 127) << 7 * i;
        if (byte < 128) {
            return value;
        }
    }
    reader->failed = true;
    return 0;
}

static bool read_lengths(ByteReader *reader, int32_t streams, int64_t lengths[MAX_LANES]) {
    int64_t length = 0, total = 0;
    for (int32_t i = 0; i < streams - 1; i++) {
        const uint64_t number = read_varint(reader);
        length += (int64_t)(number >> 1) ^ -(int64_t)(number & 1);
        if (reader->failed || length < 0 || (uint64_t)(total + length) > reader->left) {
            return false;
        }
        lengths[i] = length;
        total += length;
    }
    lengths[streams - 1] = (int64_t)reader->left - total;
    return true;
}

NllStatus open_streams(ByteReader *reader, int32_t streams, Decoders *const decoders[BLOCKS],
                       Arena *arena) {
    int64_t lengths[MAX_LANES] = {0};
    /* The first test keeps a word's place within an int32_t. */
    if (reader->left > INT32_MAX || !read_lengths(reader, streams, lengths)) {
        return NLL_BAD_LENGTHS;
    }
    /* A stream is followed by up to three zeros: two to start from, and one to repeat. */
    int32_t *words = arena_take(arena, reader->left / 2 + (size_t)4 * MAX_LANES, sizeof(int32_t));
    if (!words) {
        return NLL_NO_MEMORY;
    }
    int32_t count = 0;
    for (int32_t lane = 0; lane < MAX_LANES; lane++) {
        const int32_t first = count;
        for (int64_t left = lengths[lane]; left > 0; left -= 2) {
            const int32_t high = read_byte(reader);
            words[count++] = high << 8 | (left > 1 ? read_byte(reader) : 0);
        }
        count += 3;
        Decoders *block = decoders[lane / BLOCK];
        if (block) {
            const int32_t i = lane % BLOCK;
            block->value[i] = (int32_t)((uint32_t)words[first] << 16 | (uint32_t)words[first + 1]);
            block->width[i] = (int32_t)UINT32_MAX;
            block->next[i] = first + 2;
            block->last[i] = count - 1;
            block->words = words;
        }
    }
    return NLL_OK;
}

/* Appends the low 16 bits of `word`, and adds its bit 16 to the words before. */
static void put_word(Encoder *encoder, uint64_t word) {
    if (encoder->count == encoder->capacity) {
        const size_t capacity = 2 * encoder->capacity + 256;
        uint16_t *words = realloc(encoder->words, capacity * sizeof(uint16_t));
        if (!words) {
            encoder->failed = true;
            return;
        }
        encoder->words = words;
        encoder->capacity = capacity;
    }
    size_t place = encoder->count++;
    encoder->words[place] = (uint16_t)word;
    while (word >> 16 && place > 0) {
        word = encoder->words[--place] + 1U;
        encoder->words[place] = (uint16_t)word;
    }
}

void encode_intervals(Encoder *encoders, const Row start, const Row end, int32_t count) {
    /* The lanes that give a word are listed first, since a branch on that would be a coin toss. */
    int32_t full[BLOCK];
    int32_t full_count = 0;
    for (int32_t lane = 0; lane < count; lane++) {
        Encoder *encoder = &encoders[lane];
        const uint64_t below = (uint64_t)encoder->width * (uint32_t)start[lane] >> 16;
        encoder->low += below;
        encoder->width = (uint32_t)(((uint64_t)encoder->width * (uint32_t)end[lane] >> 16) - below);
        full[full_count] = lane;
        full_count += encoder->width < TOTAL;
    }
    for (int32_t i = 0; i < full_count; i++) {
        Encoder *encoder = &encoders[full[i]];
        put_word(encoder, encoder->low >> 16);
        encoder->low = (encoder->low & 0xFFFF) << 16;
        encoder->width <<= 16;
    }
}

static uint8_t byte_at(const Encoder *encoder, size_t place) {
    return (uint8_t)(encoder->words[place / 2] >> (place % 2 ? 0 : 8));
}

/* Ends on the value with the most zero bytes, and returns the length without them. */
static size_t end_stream(Encoder *encoder) {
    uint64_t last = 0;
    for (int32_t bits = 16; bits <= 32; bits += 8) {
        const uint64_t rounder = (encoder->low + (UINT64_C(1) << bits) - 1) >> bits << bits;
        last = rounder < encoder->low + encoder->width ? rounder : last;
    }
    put_word(encoder, last >> 16);
    size_t length = 2 * encoder->count;
    while (length > 0 && byte_at(encoder, length - 1) == 0) {
        length--;
    }
    return length;
}

const uint8_t *close_streams(Encoder *encoders, int32_t streams, const uint8_t *head,
                             size_t head_size, Arena *arena, size_t *size) {
    size_t lengths[MAX_LANES] = {0};
    size_t room = head_size;
    for (int32_t i = 0; i < streams; i++) {
        lengths[i] = end_stream(&encoders[i]);
        room += lengths[i] + MAX_VARINT_BYTES;
        if (encoders[i].failed) {
            return NULL;
        }
    }
    uint8_t *payload = arena_take(arena, room, 1);
    if (!payload) {
        return NULL;
    }
    uint8_t *out = payload;
    for (size_t i = 0; i < head_size; i++) {
        *out++ = head[i];
    }
    for (int32_t i = 0; i < streams - 1; i++) {
        const size_t before = i ? lengths[i - 1] : 0;
        size_t number =
            lengths[i] >= before ? 2 * (lengths[i] - before) : 2 * (before - lengths[i]) - 1;
        for (; number >= 128; number >>= 7) {
            *out++ = (uint8_t)(number | 128);
        }
        *out++ = (uint8_t)number;
    }
    for (int32_t i = 0; i < streams; i++) {
        for (size_t place = 0; place < lengths[i]; place++) {
            *out++ = byte_at(&encoders[i], place);
        }
    }
    *size = (size_t)(out - payload);
    return payload;
}

void free_encoder(Encoder *encoder) { free(encoder->words); }
