/* Moves a chunk of steps between the rows of a box and the lanes of its fronts.
 *
 * A lane that stays within one row is read or written in place. The others go through a line. The
 * lines are longer than a chunk, so that they can be filled a whole vector at a time.
 */

typedef uint16_t Line[CHUNK + VECTOR];

INLINE void fill_line(uint16_t *line, size_t count, Vec value) {
    for (size_t i = 0; i < count; i += VECTOR) {
        store(line + i, value);
    }
}

INLINE void mark_coded(uint16_t *line, Stretch stretch, const uint8_t *missing, size_t total) {
    uint16_t *marks = line + stretch.step;
    if (!missing) {
        fill_line(marks, stretch.count, splat(UINT16_MAX));
    } else if (stretch.index + stretch.count + VECTOR <= total) {
        for (size_t i = 0; i < stretch.count; i += VECTOR) {
            store(marks + i, zeros_among(missing + stretch.index + i));
        }
    } else {
        for (size_t i = 0; i < stretch.count; i++) {
            marks[i] = missing[stretch.index + i] ? 0 : UINT16_MAX;
        }
    }
    store(marks + stretch.count, splat(0));
}

static void load_chunk(const Layout *layout, Cursor *cursors, const uint16_t *codes,
                       const uint8_t *missing, Front *fronts) {
    Line marks[VECTOR], values[VECTOR], zeros, ones;
    fill_line(zeros, CHUNK, splat(0));
    fill_line(ones, CHUNK, splat(UINT16_MAX));
    for (size_t first = 0; first < layout->lanes; first += VECTOR) {
        const uint16_t *mark_lines[VECTOR], *value_lines[VECTOR];
        for (size_t i = 0; i < VECTOR; i++) {
            Stretch stretches[MAX_STRETCHES];
            const size_t count =
                first + i < layout->lanes ? pass_chunk(layout, &cursors[first + i], stretches) : 0;
            const bool is_whole = count == 1 && stretches[0].count == CHUNK;
            mark_lines[i] = !count ? zeros : is_whole && !missing ? ones : marks[i];
            value_lines[i] = !count || !codes ? zeros
                             : is_whole       ? codes + stretches[0].index
                                              : values[i];
            if (mark_lines[i] != marks[i]) {
                continue;
            }
            fill_line(marks[i], CHUNK, splat(0));
            if (value_lines[i] == values[i]) {
                fill_line(values[i], CHUNK, splat(0));
            }
            for (size_t j = 0; j < count; j++) {
                const Stretch stretch = stretches[j];
                mark_coded(marks[i], stretch, missing, layout->layers * layout->plane);
                if (codes && !is_whole) {
                    memcpy(values[i] + stretch.step, codes + stretch.index,
                           stretch.count * sizeof *codes);
                }
            }
        }
        for (size_t step = 0; step < CHUNK; step += VECTOR) {
            lines_to_fronts(mark_lines, step,
                            (uint16_t *)&fronts[step] + FIELD(coded) + ABOVE + first);
            if (codes) {
                lines_to_fronts(value_lines, step,
                                (uint16_t *)&fronts[step] + FIELD(value) + ABOVE + first);
            }
        }
    }
}

static void store_chunk(const Layout *layout, Cursor *cursors, const Front *fronts,
                        uint16_t *codes) {
    for (size_t first = 0; first < layout->lanes; first += VECTOR) {
        Line values[VECTOR];
        Stretch stretches[VECTOR][MAX_STRETCHES];
        size_t counts[VECTOR];
        uint16_t *lines[VECTOR];
        for (size_t i = 0; i < VECTOR; i++) {
            counts[i] = first + i < layout->lanes
                            ? pass_chunk(layout, &cursors[first + i], stretches[i])
                            : 0;
            const bool is_whole = counts[i] == 1 && stretches[i][0].count == CHUNK;
            lines[i] = is_whole ? codes + stretches[i][0].index : values[i];
        }
        for (size_t step = 0; step < CHUNK; step += VECTOR) {
            fronts_to_lines(cell_of(&fronts[step], first) + FIELD(value), lines, step);
        }
        for (size_t i = 0; i < VECTOR; i++) {
            for (size_t j = 0; j < counts[i] && lines[i] == values[i]; j++) {
                const Stretch stretch = stretches[i][j];
                memcpy(codes + stretch.index, values[i] + stretch.step,
                       stretch.count * sizeof *codes);
            }
        }
    }
}
