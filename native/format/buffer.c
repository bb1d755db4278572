#include "buffer.h"

#include "floats.h"

#include <stdlib.h>

enum { LEAST_CAPACITY = 256, LONGEST_VARINT = 9 };

uint8_t *put_room(Buffer *buffer, size_t count) {
    if (buffer->error->code) {
        return NULL;
    }
    if (!buffer->bytes || count > buffer->capacity - buffer->size) {
        const uint64_t needed = sum_of(buffer->size, count);
        const uint64_t capacity = max_of(max_of(needed, LEAST_CAPACITY), 2 * buffer->capacity);
        uint8_t *bytes = capacity <= PTRDIFF_MAX ? realloc(buffer->bytes, (size_t)capacity) : NULL;
        if (!bytes) {
            set_error(buffer->error, NLL_ERROR_MEMORY, "out of memory");
            return NULL;
        }
        buffer->bytes = bytes;
        buffer->capacity = (size_t)capacity;
    }
    buffer->size += count;
    return buffer->bytes + buffer->size - count;
}

void put_bytes(Buffer *buffer, const void *bytes, size_t count) {
    uint8_t *room = put_room(buffer, count);
    if (room && count) {
        memcpy(room, bytes, count);
    }
}

void put_fixed(Buffer *buffer, uint64_t value, size_t width) { put_bytes(buffer, &value, width); }

static size_t spell_varint(uint64_t value, uint8_t *bytes) {
    size_t count = 0;
    for (; value > 127 && count + 1 < LONGEST_VARINT; value >>= 7) {
        bytes[count++] = (uint8_t)(value | 128);
    }
    bytes[count] = (uint8_t)value;
    return count + 1;
}

void put_varint(Buffer *buffer, uint64_t value) {
    uint8_t bytes[LONGEST_VARINT];
    put_bytes(buffer, bytes, spell_varint(value, bytes));
}

void put_signed(Buffer *buffer, int64_t value) {
    put_varint(buffer, value < 0 ? 2 * ~(uint64_t)value + 1 : 2 * (uint64_t)value);
}

void put_real(Buffer *buffer, double value) {
    const uint64_t bits = bits_of_double(value), hidden = UINT64_C(1) << 52;
    const int64_t field = (int64_t)(bits >> 52 & 0x7FF);
    int64_t whole = (int64_t)((bits & (hidden - 1)) | (field ? hidden : 0));
    int64_t exponent = (field ? field : 1) - 1075;
    for (; whole && whole % 2 == 0; whole /= 2) {
        exponent++;
    }
    put_signed(buffer, value < 0 ? -whole : whole);
    if (whole) {
        put_signed(buffer, exponent);
    }
}

void make_sized(Buffer *buffer, size_t start) {
    uint8_t length[LONGEST_VARINT];
    const size_t size = buffer->size - start, count = spell_varint(size, length);
    if (put_room(buffer, count)) {
        memmove(buffer->bytes + start + count, buffer->bytes + start, size);
        memcpy(buffer->bytes + start, length, count);
    }
}

void free_buffer(Buffer *buffer) {
    free(buffer->bytes);
    *buffer = (Buffer){.error = buffer->error};
}
