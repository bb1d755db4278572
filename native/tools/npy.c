/* Reads the header of a .npy file, which is the text of a Python dictionary. */
#include "tools.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_HEADER_BYTES = 1 << 16 };

static const char *past_spaces(const char *text) { return text + strspn(text, " \t\n"); }

static const char *value_named(const char *header, const char *key, const char *path) {
    const char *found = strstr(header, key);
    const char *colon = found && found[strlen(key)] ? past_spaces(found + strlen(key) + 1) : "";
    if (*colon != ':') {
        stop("%s: its .npy header has no %s", path, key);
    }
    return past_spaces(colon + 1);
}

/* Returns the bytes of a sample. */
static size_t read_type(const char *text, const char *path, NllArray *array) {
    static const char names[][3] = {"b1", "u1", "i1", "u2", "i2", "u4",
                                    "i4", "u8", "i8", "f2", "f4", "f8"};
    const char *name = *text == '\'' || *text == '"' ? text + 1 : "";
    array->big_endian = *name == '>';
    name += *name && strchr("<>|=", *name);
    for (size_t type = 0; type < sizeof names / sizeof *names; type++) {
        if (strncmp(name, names[type], 2) == 0 && name[2] == *text) {
            array->type = (NllType)type;
            return (size_t)(name[1] - '0');
        }
    }
    stop("%s: samples must be bool, integers of 8 to 64 bits, float16, float32 or float64", path);
}

static void read_shape(const char *text, const char *path, NllArray *array) {
    text = *text == '(' ? past_spaces(text + 1) : "";
    while (isdigit((unsigned char)*text) && array->axis_count < NLL_MAX_AXES) {
        char *end = NULL;
        array->shape[array->axis_count++] = strtoull(text, &end, 10);
        /* Python 2 wrote an L after each length. */
        text = past_spaces(end + (*end == 'L'));
        text = *text == ',' ? past_spaces(text + 1) : *text == ')' ? text : "";
    }
    if (*text != ')' || !array->axis_count) {
        stop("%s: its shape must have 1 to %d axes", path, NLL_MAX_AXES);
    }
}

void read_npy(const uint8_t *bytes, size_t size, const char *path, NllArray *array,
              int64_t strides[NLL_MAX_AXES]) {
    if (size < 12 || memcmp(bytes, "\x93NUMPY", 6) != 0 || bytes[6] < 1 || bytes[6] > 3) {
        stop("%s: it is not a .npy file; use nll encode for other formats", path);
    }
    const size_t start = bytes[6] == 1 ? 10 : 12;
    uint32_t length = 0;
    memcpy(&length, bytes + 8, start - 8);
    if (length > size - start || length >= MOST_HEADER_BYTES) {
        stop("%s: its .npy header is cut short, or too long", path);
    }
    static char header[MOST_HEADER_BYTES];
    memcpy(header, bytes + start, length);

    uint64_t stride = read_type(value_named(header, "descr", path), path, array);
    read_shape(value_named(header, "shape", path), path, array);
    const char *order = value_named(header, "fortran_order", path);
    const bool is_fortran = strncmp(order, "True", 4) == 0;
    if (!is_fortran && strncmp(order, "False", 5) != 0) {
        stop("%s: its fortran_order is neither True nor False", path);
    }
    const size_t left = size - start - length;
    for (uint32_t i = 0; i < array->axis_count; i++) {
        const uint32_t axis = is_fortran ? i : array->axis_count - 1 - i;
        if (!array->shape[axis]) {
            stop("%s: the array is empty", path);
        }
        if (array->shape[axis] > left / stride) {
            stop("%s: it is cut short", path);
        }
        strides[axis] = (int64_t)stride;
        stride *= array->shape[axis];
    }
    if (stride != left) {
        stop("%s: %" PRIu64 " bytes follow the array, and would be lost", path, left - stride);
    }
    array->samples = bytes + start + length;
    array->strides = is_fortran ? strides : NULL;
}
