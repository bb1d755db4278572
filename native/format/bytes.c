#include "bytes.h"

#include "floats.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

void set_error(NllError *error, NllResult code, const char *format, ...) {
    if (error->code == NLL_SUCCESS) {
        va_list arguments;
        va_start(arguments, format);
        error->code = code;
        (void)vsnprintf(error->message, sizeof error->message, format, arguments);
        va_end(arguments);
    }
}

void locate_damage(NllError *error, const char *format, ...) {
    if (error->code == NLL_ERROR_DAMAGED) {
        const NllError cause = *error;
        char place[96];
        va_list arguments;
        va_start(arguments, format);
        (void)vsnprintf(place, sizeof place, format, arguments);
        va_end(arguments);
        error->code = NLL_SUCCESS;
        set_error(error, cause.code, "%s is damaged: %s", place, cause.message);
    }
}

Bytes take_bytes(Bytes *bytes, uint64_t count) {
    if (count > bytes->left) {
        set_error(bytes->error, NLL_ERROR_DAMAGED, "it ends too early");
    }
    const Bytes taken = {bytes->at, has_no_error(bytes) ? (size_t)count : 0, bytes->error};
    if (taken.left) {
        bytes->at += taken.left;
        bytes->left -= taken.left;
    }
    return taken;
}

Bytes take_sized(Bytes *bytes) { return take_bytes(bytes, take_varint(bytes)); }

uint64_t take_fixed(Bytes *bytes, size_t width) {
    const Bytes taken = take_bytes(bytes, width);
    uint64_t value = 0;
    for (size_t i = 0; i < taken.left; i++) {
        value |= (uint64_t)taken.at[i] << 8 * i;
    }
    return value;
}

uint64_t take_varint(Bytes *bytes) {
    uint64_t value = 0;
    for (int shift = 0; shift < 63; shift += 7) {
        const uint64_t byte = take_fixed(bytes, 1);
        value |= (byte & 127) << shift;
        if (byte < 128) {
            return has_no_error(bytes) ? value : 0;
        }
    }
    return DAMAGED(bytes->error, "a number is longer than 9 bytes");
}

uint64_t take_within(Bytes *bytes, uint64_t low, uint64_t high, const char *what) {
    const uint64_t value = take_varint(bytes);
    if (value < low || value > high) {
        set_error(bytes->error, NLL_ERROR_DAMAGED, "%s is out of range", what);
        return low;
    }
    return value;
}

size_t take_count(Bytes *bytes, uint64_t low, uint64_t high, const char *what) {
    return (size_t)take_within(bytes, low, min_of(high, bytes->left), what);
}

int64_t take_signed(Bytes *bytes) {
    const uint64_t field = take_varint(bytes);
    return field % 2 ? -(int64_t)(field / 2) - 1 : (int64_t)(field / 2);
}

double take_real(Bytes *bytes, const char *what) {
    const int64_t whole = take_signed(bytes), exponent = whole ? take_signed(bytes) : 0;
    const bool fits = magnitude_of((double)whole) < 0x1p53 && exponent >= -1074 && exponent <= 1023;
    const double value = fits ? (double)whole * power_of_two((int)exponent) : 0;
    return fits && magnitude_of(value) <= DBL_MAX
               ? value
               : DAMAGED(bytes->error, "%s is out of range", what);
}

double take_finite(Bytes *bytes, const char *what) {
    const uint64_t bits = take_fixed(bytes, 8);
    double value = 0;
    memcpy(&value, &bits, sizeof value);
    return is_finite(NLL_FLOAT64, bits) ? value : DAMAGED(bytes->error, "%s is not finite", what);
}

uint32_t take_last_crc(Bytes *bytes) {
    Bytes rest = *bytes;
    *bytes = take_bytes(&rest, rest.left - min_of(rest.left, 4));
    return (uint32_t)take_fixed(&rest, 4);
}

bool check_finished(const Bytes *bytes, const char *what) {
    return bytes->left ? DAMAGED(bytes->error, "bytes follow %s", what) : has_no_error(bytes);
}

bool is_utf8(Bytes text) {
    static const uint32_t lowest[] = {0, 0x80, 0x800, 0x10000};
    for (size_t i = 0; i < text.left;) {
        const uint8_t lead = text.at[i++];
        const size_t more = (size_t)(lead >= 0xC0) + (lead >= 0xE0) + (lead >= 0xF0);
        if ((lead >= 0x80 && !more) || lead > 0xF4 || more > text.left - i) {
            return false;
        }
        uint32_t point = lead & 0x7FU >> more;
        for (size_t end = i + more; i < end; i++) {
            if (text.at[i] >> 6 != 2) {
                return false;
            }
            point = point << 6 | (text.at[i] & 63U);
        }
        if (point < lowest[more] || point > 0x10FFFF || point >> 11 == 0xD800 >> 11) {
            return false;
        }
    }
    return true;
}

void *allocate_uncleared(Arena *arena, uint64_t count, size_t size, NllError *error) {
    const bool fits = product_of(count, size) <= PTRDIFF_MAX / 2;
    void *memory = fits && !error->code ? arena_reserve(arena, (size_t)count, size) : NULL;
    if (!memory) {
        set_error(error, NLL_ERROR_MEMORY, "out of memory");
    }
    return memory;
}

void *allocate(Arena *arena, uint64_t count, size_t size, NllError *error) {
    const bool fits = product_of(count, size) <= PTRDIFF_MAX / 2;
    void *memory = fits && !error->code ? arena_take(arena, (size_t)count, size) : NULL;
    if (!memory) {
        set_error(error, NLL_ERROR_MEMORY, "out of memory");
    }
    return memory;
}
