#include "json.h"

#include <string.h>

Json json_next(Json *rest) {
    /* `rest` starts at the bracket, comma or colon before the item. */
    if (!rest->size || !strchr("[{,:", *rest->at)) {
        return (Json){rest->at, 0};
    }
    size_t end = 1, depth = 0;
    for (bool in_string = false; end < rest->size; end++) {
        const char letter = rest->at[end];
        if (letter == '"') {
            in_string = !in_string;
        } else if (in_string) {
            end += letter == '\\' && end + 1 < rest->size;
        } else if (letter == '[' || letter == '{') {
            depth++;
        } else if (!depth && strchr("]},:", letter)) {
            break;
        } else {
            depth -= letter == ']' || letter == '}';
        }
    }
    const Json item = {rest->at + 1, end - 1};
    *rest = (Json){rest->at + end, rest->size - end};
    return item;
}

Json json_member(Json object, const char *name) {
    for (;;) {
        const Json key = json_next(&object);
        const Json value = json_next(&object);
        if (!value.size || json_is(key, name)) {
            return value;
        }
    }
}

bool json_is(Json value, const char *text) {
    const size_t length = strlen(text);
    return value.size == length + 2 && *value.at == '"' && !memcmp(value.at + 1, text, length);
}

int32_t json_number(Json value, int32_t absent) {
    int64_t number = 0;
    for (size_t i = 0; i < value.size; i++) {
        number = 10 * number + (value.at[i] - '0');
        if (value.at[i] < '0' || value.at[i] > '9' || number > INT32_MAX) {
            return absent;
        }
    }
    return value.size ? (int32_t)number : absent;
}

/* Takes the four digits of an escape, as far as there are any. */
static uint32_t take_code_unit(Json *rest) {
    uint32_t unit = 0;
    for (int i = 0; i < 4 && rest->size; i++, rest->at++, rest->size--) {
        const uint32_t digit = (uint8_t)*rest->at;
        unit = unit << 4 | ((digit & 15) + (digit > '9' ? 9 : 0)) % 16;
    }
    return unit;
}

static uint32_t take_character(Json *rest) {
    const bool is_escape = *rest->at == '\\' && rest->size > 1;
    const uint8_t letter = (uint8_t)rest->at[is_escape];
    rest->at += 1 + is_escape;
    rest->size -= 1U + is_escape;
    return is_escape && letter == 'u' ? take_code_unit(rest) : letter;
}

const char *json_text(Json value, Arena *arena, NllError *error) {
    /* A byte takes at most two, and an escape fewer than it had. */
    uint8_t *text = allocate(arena, value.size, 2, error), *next = text;
    for (Json rest = {value.at + 1, value.size > 2 ? value.size - 2 : 0}; text && rest.size;) {
        uint32_t point = take_character(&rest);
        if (point >> 10 == 0xD800 >> 10 && rest.size) {
            point = 0x10000 + ((point & 1023) << 10 | (take_character(&rest) & 1023));
        }
        const int more = (point >= 0x80) + (point >= 0x800) + (point >= 0x10000);
        *next++ = (uint8_t)(more ? 0xFF80U >> more | point >> 6 * more : point);
        for (int i = more - 1; i >= 0; i--) {
            *next++ = (uint8_t)(0x80 | (point >> 6 * i & 63));
        }
    }
    return (const char *)text;
}
