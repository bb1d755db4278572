/* A volume's tile divides into parts, each of which is one box with one bound. */
#ifndef NLL_PARTS_H
#define NLL_PARTS_H

#include "format/file.h"
#include "methods/methods.h"

/* Walks through the parts of a tile. After `next_part`, the last three fields describe one. */
typedef struct {
    const Grid *grid;
    const NllRegion *tile;
    uint64_t first_channel; /* The tile starts at this channel of the volume. */
    size_t tile_channels;
    bool is_taken[MAX_TILE_LAYERS];

    Box box;                            /* Only its sides are set. */
    uint16_t channels[MAX_TILE_LAYERS]; /* These number the box's channels in the tile. */
    size_t left;                        /* Later parts have this many channels. */
} Parts;

Parts parts_of(const Grid *grid, const NllRegion *tile);
bool next_part(Parts *parts);

/* These copy the present part between a tile with the given strides and the part's own order. */
void gather_part(const Parts *parts, const uint8_t *tile, const Strides *strides, uint8_t *part);
void scatter_part(const Parts *parts, const uint8_t *part, uint8_t *tile, const Strides *strides);
/* Returns whether the tile is the present part, aligned and in its order, so that it needs no
 * copy. */
bool lies_as_part(const Parts *parts, const uint8_t *tile, const Strides *strides);

#endif
