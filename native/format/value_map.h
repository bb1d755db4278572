/* A value map turns a model's codes into levels. See docs/spec/format.md, "Value maps". */
#ifndef NLL_VALUE_MAP_H
#define NLL_VALUE_MAP_H

#include "bytes.h"

enum { MAX_TABLE = 65536 };

/* A few bytes give a long table, so tables stay as they are stored until a tile needs them. */
typedef struct {
    int32_t tau, largest_code;
    size_t table_count;
    const uint8_t *tables;
    size_t tables_size;
} ValueMap;

ValueMap read_value_map(Bytes *bytes, uint64_t channels);

/* Turns (pixels, channels) codes into levels. `numbers` has each channel's number in the sheet, in
 * rising order, or is NULL if all are there. */
bool apply_value_map(const ValueMap *map, uint16_t *codes, size_t pixels, size_t channels,
                     const size_t *numbers, NllError *error);

#endif
