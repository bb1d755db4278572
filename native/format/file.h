/* An open file knows what its header says, and where its chunks lie. */
#ifndef NLL_FILE_H
#define NLL_FILE_H

#include "boxes.h"
#include "buffer.h"
#include "context.h"
#include "samples.h"
#include "value_map.h"

enum { METADATA_SECTION = 0, DESCRIPTION_SECTION = 1, SKELETON_SECTION = 3, RECIPE_SECTION = 5 };
enum { KEPT_TILES = 256 };
enum { MAX_TILE_LAYERS = 1024, MAX_TILE_SAMPLES = 1 << 24 };
/* A model takes planes of up to this side. It folds a single row into rows of FOLD. */
enum { MAX_MODEL_SIDE = 2048, FOLD = 8 };

/* A grid is an array that tiles cover: a sheet, whose pages lie along its first axis, or a
 * volume. */
typedef struct {
    NllPage page;
    uint64_t shape[NLL_MAX_AXES], tile_shape[NLL_MAX_AXES];
    uint64_t pages, first_page, first_tile;
    uint64_t channels;
    const ValueMap *maps; /* Only a sheet has value maps. */
    size_t map_count;
    /* If a volume sets this, even channels with equal bounds are parts of their own. */
    bool separates_channels;
    bool has_guessed_axes;
} Grid;

typedef struct {
    uint64_t number;
    uint8_t *samples;
    size_t size;
    Arena arena;
} KeptTile;

struct NllFile {
    NllContext *context;
    const uint8_t *data; /* It is NULL if there is a `read`. */
    NllRead *read;
    void *user;
    uint64_t size;
    NllLimits limits;

    NllInfo info;
    double tau; /* Only format 1 has one tau for the whole file. */
    uint64_t samples;
    Grid *grids;
    size_t grid_count;
    uint64_t *kinds; /* Each section has a kind. */
    size_t first_section, first_tile, chunk_count;
    uint64_t *offsets; /* These locate each chunk, and then the end. */
    Arena arena;

    Lock lock; /* It guards `read`, and the fields that follow. */
    KeptTile kept[KEPT_TILES];
    size_t oldest_kept, kept_count, kept_bytes;
};

/* header.c */
bool read_header(NllFile *file, NllError *error);
const Grid *grid_of(const NllFile *file, uint64_t page);

/* Writes the header of format 3. `metadata_bytes` is the length of that section, or 0 if there is
 * none. */
void write_header(Buffer *out, const NllInfo *info, const Grid *grids, uint64_t metadata_bytes,
                  const uint64_t *tile_lengths, size_t tile_count);

/* counts.c */
typedef struct {
    uint64_t pages, pixels, samples;
} Totals;
NllLimits limits_or_defaults(const NllLimits *limits);
bool check_limit(uint64_t count, uint64_t limit, const char *what, NllError *error);
bool check_metadata_size(const NllLimits *limits, uint64_t size, NllError *error);
/* Adds a grid to the totals. With `is_image`, the last of three axes counts as channels: the limits
 * must not depend on which axes a trial chose. */
bool count_samples(Totals *totals, const Grid *grid, bool is_image, const NllLimits *limits,
                   NllError *error);
uint64_t tiles_in(const Grid *grid);
/* `number` counts from the grid's own first tile. */
NllRegion tile_numbered(const Grid *grid, uint64_t number);

/* volumes.c */
const char *usual_axes(uint32_t count, bool has_channels);
bool are_axes(const char *letters, size_t count);
typedef struct {
    uint64_t rows, columns, slices, channels;
} Layers;
Layers sides_of(const char *axes, const uint64_t *shape);
/* Returns the sides after a single row has been folded. See docs/spec/volumes.md, "Layers". */
Layers layers_of(const char *axes, const uint64_t *shape);
bool is_tile_shape(const char *axes, const uint64_t *shape);
/* Reads the first byte of a volume, which is the same in format 2. */
bool read_volume_flags(Bytes *fields, Grid *grid);
void read_volume(Bytes *fields, NllFile *file, Grid *grid);
void write_volume(Buffer *fields, const Grid *grid);

/* grids.c */
void read_sheet(Bytes *fields, NllFile *file, Grid *grid);
void read_volume_of_format_2(Bytes *fields, NllFile *file, Grid *grid);
/* Returns the level that stands for `type`'s largest sample, in a sheet. */
uint32_t top_level(NllType type);

/* chunks.c */
Bytes read_span(NllFile *file, uint64_t offset, uint64_t size, Arena *arena, NllError *error);
/* Returns the chunk without its `crc`, which it checks. */
Bytes read_chunk(NllFile *file, size_t number, Arena *arena, NllError *error);
bool check_chunk(NllFile *file, size_t number, NllError *error);
bool check_length(const NllFile *file, NllError *error);

/* sections.c */
/* Appends the metadata section without its `crc`, unless no array has any metadata. */
bool write_metadata(Buffer *out, const NllArray *arrays, size_t count, const NllLimits *limits);
bool check_sections(NllFile *file, NllError *error);
bool visit_metadata(NllFile *file, NllVisit *visit, void *user, NllError *error);

#endif
