/* A layout says where each code of a box lies in lanes and steps. See docs/spec/fast.md, "Lanes and
 * steps".
 *
 * A lane runs along a row, two columns behind the lane above it. At the row's end it passes a short
 * gap and goes on to the same row of the next layer, and after the last layer to the next band of
 * rows. So every neighbour of a code is a fixed number of lanes and steps away. */
#ifndef NLL_FAST_LAYOUT_H
#define NLL_FAST_LAYOUT_H

#include "methods/methods.h"

enum {
    VECTOR = 16, /* One vector has this many lanes. */
    MAX_LANES = 2 * VECTOR,
    ABOVE = 4, /* So many lanes before the first repeat the end of the band above. */
    GAP = 3,   /* So many cells without a code follow each row. */
    REACH = 8, /* No neighbour within a layer is more steps back. */
    CHUNK = 64 /* So many steps move between rows and lanes at once. */
};

/* These are the cells of one step. Lane l is at index ABOVE + l. */
typedef uint16_t Cells[ABOVE + MAX_LANES + 4];
typedef struct {
    Cells across, down; /* These are the differences from the codes to the left and above. */
    Cells miss;         /* The prediction was off by this much. */
    Cells coded;        /* It is all ones where the cell holds a code. */
    /* This is the code, which the encoder later replaces by its residual. */
    Cells value;
    uint16_t phase[MAX_LANES]; /* Only the encoder keeps this fraction of the prediction. */
} Front;

/* Distances within an array of fronts count 16-bit numbers. */
enum { FRONT_SIZE = sizeof(Front) / sizeof(uint16_t) };

typedef struct {
    /* Planes of this shape are transposed first. Both are 0 if none are. */
    size_t transposed_rows, transposed_columns;
    size_t layers, rows, columns;
    size_t plane; /* A layer has this many codes. Its last row may be short. */
    size_t lanes;
    size_t pitch, period; /* One row, and one band, take so many steps. */
    size_t steps;
} Layout;

/* Sets all but `lanes` and `steps`. */
Layout arrange(const Box *box);
size_t most_lanes(const Layout *layout);
void set_lanes(Layout *layout, size_t lanes);

/* Transposes each plane of `rows` by `columns` items of `width` bytes, which is 1 or 2. */
void transpose_planes(const void *from, void *to, size_t count, size_t rows, size_t columns,
                      size_t width);

/* Returns the box's mask as the layout orders it. It is NULL if there is none, or on error. */
const uint8_t *arranged_mask(const Box *box, const Layout *layout, const Job *job);

/* A cursor is a lane's place. The column is negative until the lane starts. */
typedef struct {
    size_t layer, row;
    ptrdiff_t column;
} Cursor;

/* A stretch is the codes that one lane meets in a row, within one chunk. */
typedef struct {
    size_t step, index, count; /* The step counts from the chunk's first. */
} Stretch;

enum { MAX_STRETCHES = CHUNK / (1 + GAP) + 1 };

static inline Cursor first_cursor(size_t lane) { return (Cursor){0, lane, -2 * (ptrdiff_t)lane}; }

/* Moves a cursor on by one chunk, and returns the number of stretches that it passed. */
static inline size_t pass_chunk(const Layout *layout, Cursor *cursor,
                                Stretch stretches[MAX_STRETCHES]) {
    size_t count = 0;
    for (;;) {
        const size_t start = cursor->row * layout->columns;
        const ptrdiff_t length =
            start < layout->plane ? (ptrdiff_t)min_of(layout->columns, layout->plane - start) : 0;
        const ptrdiff_t first = cursor->column < 0 ? 0 : cursor->column;
        const ptrdiff_t end = cursor->column + CHUNK < length ? cursor->column + CHUNK : length;
        if (first < end) {
            stretches[count++] = (Stretch){(size_t)(first - cursor->column),
                                           cursor->layer * layout->plane + start + (size_t)first,
                                           (size_t)(end - first)};
        }
        if (cursor->column + CHUNK < (ptrdiff_t)layout->pitch) {
            cursor->column += CHUNK;
            return count;
        }
        cursor->column -= (ptrdiff_t)layout->pitch;
        if (++cursor->layer == layout->layers) {
            cursor->layer = 0;
            cursor->row += layout->lanes;
        }
    }
}

#endif
