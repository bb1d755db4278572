/* A method turns a box of whole numbers, the codes, into a record and back. It knows nothing of
 * dtypes, grids or files.
 *
 * To add one, give it a folder here, a number below, a row in methods.c and a page in
 * docs/spec/. */
#ifndef NLL_METHODS_H
#define NLL_METHODS_H

#include "format/buffer.h"

/* A box has at most this many layers, and 2^24 codes. Any side may be 1: an array of one axis is
 * one long row, which a method may fold as it likes. */
enum { MAX_BOX_LAYERS = 1024 };

/* Both sides know this much of a box before its record. Codes and `missing` lie layer by layer, and
 * within a layer row by row. */
typedef struct {
    size_t layers, rows, columns;
    size_t channels; /* Layer i is channel i % channels of slice i / channels. */
    uint32_t top;    /* Codes lie in 0..top, which is from 1 to 65535. */
    uint32_t slack;  /* A code may move this far, within 0..top. It is at most `top`. */
    /* Unless this is NULL, it is not 0 at each code that does not matter, which is never all of
     * them. Those codes are 0 on the way in, and any of 0..top on the way out. */
    const uint8_t *missing;
    bool pins[2]; /* These tell the smooth encoder that code 0, or code `top`, may not move. */
} Box;

static inline size_t codes_in(const Box *box) { return box->layers * box->rows * box->columns; }

/* Returns the place of probe number `probe` among `count`. The first n probes are spread evenly for
 * any n, and fall in step with no row or layer. */
static inline size_t spread_place(size_t probe, size_t count) {
    return (size_t)((uint64_t)(uint32_t)(probe * 0x9E3779B9U) * count >> 32);
}

/* call.h says what all the tiles of one call share. Only the model looks inside. */
typedef struct Call Call;

/* A job is what the coding of one tile has at hand. */
typedef struct {
    Arena *scratch;      /* Pass it to `allocate`. It is freed soon after the method returns. */
    NllError *error;     /* It is the same as that of the record's `Bytes` or `Buffer`. */
    uint32_t effort;     /* It is from 0 to 3. A decoder must not depend on it. */
    bool may_be_picture; /* This tells the encoder that the layers are the channels of integers. */
    uint64_t tile;       /* This is the tile's number in the file. */
    const Call *call;
    Arena *spares; /* This thread keeps this memory from tile to tile. It may be NULL. */
} Job;

/* The same input must give the same record on every machine, so no choice may depend on libm, on
 * the order of a sum of floats, or on the instruction set. */
typedef struct {
    /* Returns a hopeful size in bytes, at a small share of the cost of `encode`. The method is
     * tried if that is below `best_size`, the size of the best record so far. This is NULL for a
     * method that the encoder picks by other means. */
    size_t (*estimate)(const Box *box, const uint16_t *codes, size_t best_size, const Job *job);
    /* Appends the record, and leaves in `codes` what `decode` will give. Returns false on error. */
    bool (*encode)(const Box *box, uint16_t *codes, const Job *job, Buffer *record);
    /* Writes every code, from a record that ends where the bytes do. Damage may give wrong codes,
     * even above `top`, which the caller checks; it never gives undefined behaviour. Returns false
     * on error. */
    bool (*decode)(Bytes record, const Box *box, const Job *job, uint16_t *codes);
} Method;

/* This byte precedes a record. */
typedef enum {
    METHOD_MODEL,
    METHOD_FAST,
    METHOD_SMOOTH,
    METHOD_LABELS,
    METHOD_COUNT = 16
} MethodId;

/* Returns NULL if no method has this number. */
const Method *method_numbered(uint64_t number);

#endif
