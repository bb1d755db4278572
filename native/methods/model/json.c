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
