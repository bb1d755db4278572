/* An open file: what its header says, and where its chunks lie. */
#ifndef NLL_FILE_H
#define NLL_FILE_H

#include "boxes.h"
#include "samples.h"
#include "value_map.h"

#include <pthread.h>

enum { METADATA_SECTION = 0, DESCRIPTION_SECTION = 1, SKELETON_SECTION = 3, RECIPE_SECTION = 5 };
enum { KEPT_TILES = 256 };

/* An array that tiles cover: a sheet, whose pages lie along its first axis, or a volume. */
typedef struct {
    NllPage page;
    uint64_t shape[NLL_MAX_AXES], tile_shape[NLL_MAX_AXES];
    uint64_t pages, first_page, first_tile;
    uint64_t channels;
    const ValueMap *maps; /* Of a sheet. */
    size_t map_count;
    bool apart; /* Of a volume. */
} Grid;

typedef struct {
    uint64_t number;
    uint8_t *samples;
    size_t size;
    Arena arena;
} KeptTile;

struct NllFile {
    NllContext *context;
    const uint8_t *data; /* NULL if there is a `read`. */
    NllRead *read;
    void *user;
    uint64_t size;
    NllLimits limits;

    NllInfo info;
    double tau; /* Of format 1. */
    uint64_t samples;
    Grid *grids;
    size_t grid_count;
    uint64_t *kinds; /* Of the sections. */
    size_t first_section, first_tile, chunk_count;
    uint64_t *offsets; /* Of each chunk, and of the end. */
    Arena arena;

    pthread_mutex_t lock; /* Over `read` and what follows. */
    KeptTile kept[KEPT_TILES];
    size_t oldest_kept, kept_count, kept_bytes;
};

/* header.c */
bool read_header(NllFile *file, NllError *error);
const Grid *grid_of(const NllFile *file, uint64_t page);

/* grids.c */
void read_sheet(Bytes *fields, NllFile *file, Grid *grid);
void read_volume(Bytes *fields, NllFile *file, Grid *grid);

/* The sizes of docs/volumes.md, "Layers", after folding. */
typedef struct {
    uint64_t rows, columns, slices, channels;
} Layers;
Layers layers_of(const char *axes, const uint64_t *shape);
/* The level that stands for `type`'s largest sample, in a sheet. */
uint32_t top_level(NllType type);

/* chunks.c */
Bytes read_span(NllFile *file, uint64_t offset, uint64_t size, Arena *arena, NllError *error);
/* Checked, and without its `crc`. */
Bytes read_chunk(NllFile *file, size_t number, Arena *arena, NllError *error);
bool check_chunk(NllFile *file, size_t number, NllError *error);
bool check_length(const NllFile *file, NllError *error);

/* sections.c */
bool check_metadata_size(const NllFile *file, uint64_t size, NllError *error);
bool check_sections(NllFile *file, NllError *error);
bool visit_metadata(NllFile *file, NllVisit *visit, void *user, NllError *error);

#endif
