/* Finds values in the JSON of a model file, which has no spaces. Malformed text gives empty
 * values, never a read outside it. */
#ifndef NLL_JSON_H
#define NLL_JSON_H

#include "format/bytes.h"

/* This is the text of one value. */
typedef struct {
    const char *at;
    size_t size;
} Json;

/* Takes the first item off a list, or the first name or value off an object. */
Json json_next(Json *rest);
Json json_member(Json object, const char *name);
/* Returns whether the value is this string. */
bool json_is(Json value, const char *text);
/* Returns a string as UTF-8 with a terminator, or NULL on error. */
const char *json_text(Json value, Arena *arena, NllError *error);
/* Returns a whole number below 2^31, or else `absent`. */
int32_t json_number(Json value, int32_t absent);

#endif
