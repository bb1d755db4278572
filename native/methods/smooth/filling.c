#include "filling.h"

#include <string.h>

enum { SWEEPS = 3, MOST_HALVINGS = 26 };

typedef struct {
    int32_t rows, columns;
    int32_t *values;
    uint8_t *missing;
} Picture;

/* Each coarse sample is the mean of those of its four that are present. */
static void halve(const Picture *fine, const Picture *coarse) {
    for (int32_t y = 0; y < coarse->rows; y++)
        for (int32_t x = 0; x < coarse->columns; x++) {
            int32_t sum = 0, count = 0;
            for (int32_t i = 0; i < 4; i++) {
                const int32_t at = lesser(2 * y + i / 2, fine->rows - 1) * fine->columns +
                                   lesser(2 * x + i % 2, fine->columns - 1);
                sum += fine->missing[at] ? 0 : fine->values[at];
                count += !fine->missing[at];
            }
            coarse->values[y * coarse->columns + x] =
                count == 4 ? sum / 4 : sum / greater(count, 1);
            coarse->missing[y * coarse->columns + x] = !count;
        }
}

/* The holes start from the coarser picture, and then each relaxes to its neighbours' mean. */
static void relax(const Picture *fine, const Picture *coarse) {
    const int32_t rows = fine->rows, columns = fine->columns;
    for (int32_t sweep = 0; sweep <= SWEEPS; sweep++)
        for (int32_t y = 0; y < rows; y++) {
            int32_t *line = fine->values + y * columns;
            const int32_t *north = y ? line - columns : line;
            const int32_t *south = y + 1 < rows ? line + columns : line;
            for (int32_t x = 0; x < columns; x++)
                if (fine->missing[y * columns + x])
                    line[x] = sweep ? (north[x] + south[x] + line[greater(x - 1, 0)] +
                                       line[lesser(x + 1, columns - 1)] + 2) >>
                                          2
                                    : coarse->values[y / 2 * coarse->columns + x / 2];
        }
}

void fill_missing(const Pyramid *pyramid, const uint8_t *missing, int32_t *values, Arena *arena) {
    Picture pictures[MOST_HALVINGS] = {
        {pyramid->rows[0], pyramid->columns[0], NULL, arena_take(arena, pyramid->area, 1)}};
    int32_t last = 0;
    for (; pictures[last].rows * pictures[last].columns > 1; last++) {
        const int32_t rows = (pictures[last].rows + 1) / 2;
        const int32_t columns = (pictures[last].columns + 1) / 2;
        const size_t area = (size_t)rows * (size_t)columns;
        pictures[last + 1] = (Picture){rows, columns, arena_take(arena, area, sizeof *values),
                                       arena_take(arena, area, 1)};
    }
    for (size_t layer = 0; !arena->failed && layer < (size_t)pyramid->layers; layer++) {
        pictures[0].values = values + layer * pyramid->area;
        memcpy(pictures[0].missing, missing + layer * pyramid->area, pyramid->area);
        for (int32_t i = 0; i < last; i++)
            halve(&pictures[i], &pictures[i + 1]);
        for (int32_t i = last; i--;)
            relax(&pictures[i], &pictures[i + 1]);
    }
}
