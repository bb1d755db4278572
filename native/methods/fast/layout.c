#include "layout.h"

enum { WIDEST = 4096, SMALL_BOX = 1 << 14, WIDEST_FOLD = 1024 };

/* Lanes need rows that are many and not too short, so other shapes are rearranged. */
Layout arrange(const Box *box) {
    size_t layers = box->layers, rows = box->rows, columns = box->columns;
    const bool is_small = codes_in(box) <= SMALL_BOX, is_thin = rows < 8 || columns < 4;
    Layout layout = {0};
    if (rows == 1 || columns == 1 || (is_thin && layers >= 8 && rows * columns <= WIDEST)) {
        columns *= rows;
        rows = layers;
        layers = 1;
    }
    if (columns < rows && (columns < 4 || layers * columns < 16)) {
        layout.transposed_rows = rows;
        layout.transposed_columns = columns;
        rows = layout.transposed_columns;
        columns = layout.transposed_rows;
    }
    layout.plane = rows * columns;
    if (columns > WIDEST || rows < (is_small ? 2U : 8U)) {
        layers *= rows;
        layout.plane = columns;
        columns = max_of(pieces_of(columns, MAX_LANES), is_small ? 256 : 32);
        columns = min_of(min_of(columns, WIDEST_FOLD), layout.plane);
        rows = pieces_of(layout.plane, columns);
    }
    layout.layers = layers;
    layout.rows = rows;
    layout.columns = columns;
    layout.pitch = columns + GAP;
    layout.period = layers * layout.pitch;
    return layout;
}

size_t most_lanes(const Layout *layout) {
    /* The first lane of a band must not catch up with the last lane of the band above. */
    return layout->rows <= MAX_LANES ? layout->rows : min_of(MAX_LANES, (layout->period - 1) / 2);
}

void set_lanes(Layout *layout, size_t lanes) {
    const size_t last = layout->rows - 1;
    layout->lanes = lanes;
    layout->steps = (last / lanes + 1) * layout->period - GAP + 2 * (last % lanes);
}

void transpose_planes(const void *from, void *to, size_t count, size_t rows, size_t columns,
                      size_t width) {
    for (size_t start = 0; start < count; start += rows * columns) {
        for (size_t row = 0; row < rows; row++) {
            for (size_t column = 0; column < columns; column++) {
                const size_t source = start + row * columns + column;
                const size_t target = start + column * rows + row;
                if (width == 1) {
                    ((uint8_t *)to)[target] = ((const uint8_t *)from)[source];
                } else {
                    ((uint16_t *)to)[target] = ((const uint16_t *)from)[source];
                }
            }
        }
    }
}

const uint8_t *arranged_mask(const Box *box, const Layout *layout, const Job *job) {
    if (!box->missing || !layout->transposed_rows) {
        return box->missing;
    }
    uint8_t *transposed = allocate_uncleared(job->scratch, codes_in(box), 1, job->error);
    if (transposed) {
        transpose_planes(box->missing, transposed, codes_in(box), layout->transposed_rows,
                         layout->transposed_columns, 1);
    }
    return transposed;
}
