/* Reads and writes a part's record. See docs/spec/format-3.md, "A part". */
#ifndef NLL_PART_RECORD_H
#define NLL_PART_RECORD_H

#include "format/bits.h"
#include "format/code_maps.h"
#include "lists.h"
#include "methods/labels/repeats.h"

/* A part that has no codes starts with one of these bytes. */
enum { PLAIN_PART, REPEATING_PART };
enum { MAX_CODES = 1 << 16, MAX_COMMON = 254, MAX_LOW_BITS = 48, MAX_VARIANTS = 255 };

/* A variant is a sample that a code gives in place of what its map says. */
typedef struct {
    uint32_t code;
    uint64_t bits;
} Variant;

/* A coded part holds its samples as classes and codes. Its lists follow the order of the box. */
typedef struct {
    /* `missing` holds each sample's class. `top` may be 0, and then so are all the codes. */
    Box box;
    /* These are samples. Class i is common sample i - 1, and the next class is rare. */
    List common, rare;
    CodeMap map;
    uint16_t *codes;
    uint32_t low_bits;
    /* Each sample of class 0 has here the bits of its code that follow those in `codes`. */
    List lows;
    List corrections;        /* There are none, or one for each code in use. */
    const Variant *variants; /* Their codes never fall. */
    size_t variant_count;
    List choices; /* Each sample whose code has several variants has a byte here. */
} CodedPart;

/* Returns the box of what remains of a repeating part. */
Box distinct_box(const Box *whole, const Repeats *repeats);
static inline Planes distinct_planes(const Repeats *repeats, void *values, size_t width) {
    return (Planes){values, width, repeats->distinct[0], repeats->distinct[1],
                    repeats->distinct[2]};
}

/* Appends all that precedes the record of the codes. */
void write_part_fields(const CodedPart *part, const Job *job, Buffer *out);
/* `sides` is a box of which only the sides are set. */
bool read_part(Bytes record, NllType type, const Box *sides, const Job *job, uint8_t *samples);

/* part_samples.c. The encoder checks the bound on what this gives, and the decoder returns it. */
bool place_samples(const CodedPart *part, const Job *job, uint8_t *samples);
/* Returns a byte for each code up to `top`, which says whether a sample that is not missing has it,
 * or NULL on error. */
uint8_t *codes_in_use(const Box *box, const uint16_t *codes, const Job *job);
/* Finds the same from only about `looks` codes, evenly spaced. Both results end with a 0 for the
 * code after `top`. */
uint8_t *some_codes_in_use(const Box *box, const uint16_t *codes, size_t looks, const Job *job);

/* map_field.c */
void write_map(const CodeMap *map, const Job *job, Buffer *out);
CodeMap read_map(Bytes *bytes, uint64_t kind, NllType type, const Job *job);

#endif
