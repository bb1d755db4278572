/* From a tile's chunk to its samples. */
#ifndef NLL_TILES_H
#define NLL_TILES_H

#include "format/code_maps.h"
#include "format/file.h"
#include "methods/methods.h"
#include "methods/model/models.h"

struct Call {
    Model *model;
    bool has_spare_thread;
};

/* What a record is to give: (height, width, channels) levels. */
typedef struct {
    size_t height, width, channels;
    uint32_t top;
    const ValueMap *maps;
    size_t map_count;
    const size_t *numbers;  /* In a split record's part, each channel's number in the whole. */
    const uint8_t *missing; /* NULL, or for each level whether a model skips it. */
    size_t slice_channels;  /* In a volume's part, the channels of one slice. 0 in a sheet. */
} Levels;

static inline size_t count_of(const Levels *levels) {
    return levels->height * levels->width * levels->channels;
}

/* tile.c. `number` counts through the whole file, and `shape` is the tile's own. The samples are
 * row-major. NULL on error. */
uint8_t *decode_tile(NllFile *file, const Grid *grid, uint64_t number, const uint64_t *shape,
                     Job job, Arena *arena, NllError *error);

/* records.c. NULL on error. */
uint16_t *read_record(Bytes record, const Levels *levels, const Job *job);

/* classic.c: methods 0 to 4. */
enum { CONSTANT, PACKED, DEFLATE, LZMA, WEBP, PALETTE, SPLIT, MODEL = 0x80 };
bool read_classic(Bytes record, uint64_t method, const Levels *levels, uint16_t *out, Arena *arena);

/* model_record.c: a model's payload. */
bool read_codes(Bytes payload, const Levels *levels, const ValueMap *map, int32_t effort,
                const Job *job, uint16_t *codes);

/* parts.c: a volume's record. `first_channel` is the tile's. */
bool read_parts(Bytes record, const Grid *grid, const uint64_t *shape, uint64_t first_channel,
                const Job *job, uint8_t *samples);

#endif
