/* These turn a tile's chunk into its samples. */
#ifndef NLL_TILES_H
#define NLL_TILES_H

#include "format/code_maps.h"
#include "methods/model/payloads.h"
#include "records/parts.h"

/* This describes the (height, width, channels) levels that a record of format 1 or 2 must give. */
typedef struct {
    size_t height, width, channels;
    uint32_t top;
    const ValueMap *maps;
    size_t map_count;
    const size_t *numbers;  /* In a split record's part, these number each channel in the whole. */
    const uint8_t *missing; /* Unless it is NULL, it says which levels a model skips. */
    size_t slice_channels;  /* One slice of a volume's part has so many channels. A sheet has 0. */
} Levels;

static inline size_t count_of(const Levels *levels) {
    return levels->height * levels->width * levels->channels;
}

/* tile.c. Writes the samples of the job's tile, which lies at `place`. `strides` are those of
 * `samples`, and before format 3 they must be the tile's own row-major ones. */
bool decode_tile(NllFile *file, const Grid *grid, const NllRegion *place, Job job, uint8_t *samples,
                 const Strides *strides);

/* released/records.c. Returns the levels, or NULL on error. */
uint16_t *read_record(Bytes record, const Levels *levels, const Job *job);

/* released/classic.c reads methods 0 to 4. */
enum { CONSTANT, PACKED, DEFLATE, LZMA, WEBP, PALETTE, SPLIT, MODEL = 0x80 };
bool read_classic(Bytes record, uint64_t method, const Levels *levels, uint16_t *out,
                  const Job *job);
/* Reads the `planes` of docs/spec/volumes.md, as `count` values of `width` bytes. Returns NULL on
 * error. */
uint8_t *unpack_planes(Bytes packed, size_t count, size_t width, const Job *job);

/* released/parts.c */
bool read_parts_of_format_2(Bytes record, const Grid *grid, const NllRegion *place, const Job *job,
                            uint8_t *samples);

/* released/code_maps.c */
CodeMap read_code_map(Bytes *bytes, const NllPage *page, const Job *job);

#endif
