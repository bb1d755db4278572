/* These stages tilt a sample's probabilities by the colour memory of ../colours.h. Here a vector
 * runs along one lane's window of symbols. */

enum { PRIOR = 400 };

INLINE void tilt_lane(const ColourMemory *memory, int32_t slot, TiltedWindow *own, int32_t *edges) {
    int32_t sizes[WINDOW], symbols = 0;
    for (ptrdiff_t j = 0; j < WINDOW; j++) {
        sizes[j] = edges[(j + 1) * BLOCK] - edges[j * BLOCK];
        symbols += sizes[j] > 0;
    }
    Vec sum = splat(0);
    for (int32_t j = 0; j < WINDOW; j += VEC) {
        Vec tilt = splat(0);
        for (int32_t t = 0; t < TABLES; t++) {
            const Vec seen = load(memory->seen + own->places[t] + j);
            const Vec expected = load(memory->expected + own->places[t] + j);
            const Vec ratio = sub(log2_q8(plus(seen, PRIOR)), log2_q8(plus(expected, PRIOR)));
            const Vec full = above(most(seen, expected), splat(FULL_CELL - 1));
            store(own->tilts[t] + j, ratio);
            store(own->adding[t] + j, either(rounded(load(sizes + j), 4), full));
            tilt = add(tilt, times(ratio, memory->weights[slot][t] >> 10));
        }
        const Vec power = within(plus(down(tilt, 10), 9 << 8), splat(0), splat(14 << 8));
        store(own->shares + j, mul(load(sizes + j), exp2_q8(power)));
        sum = add(sum, load(own->shares + j));
    }
    const int32_t excess = greater(bits_of(total(sum)) - 15, 0);
    int32_t below[WINDOW];
    own->total = 0;
    for (int32_t j = 0; j < WINDOW; j++) {
        below[j] = own->total;
        own->shares[j] >>= excess;
        own->total += own->shares[j];
    }
    const int32_t spare = edges[(ptrdiff_t)WINDOW * BLOCK] - edges[0] - symbols;
    for (int32_t j = 0; j < WINDOW; j += VEC) {
        store(below + j, divide(times(load(below + j), spare), splat(own->total)));
    }
    for (ptrdiff_t j = 1; j < symbols; j++) {
        edges[j * BLOCK] = edges[0] + (int32_t)j + below[j];
    }
}

/* Gives each lane a window of symbols, and their tilted starts. */
static void tilt(const Walk *walk, Block *block, int32_t slot) {
    for (int32_t v = 0; v < block->columns; v += VEC) {
        const Alphabet alphabet = alphabet_of(block, v, false);
        const Vec last = most(plus(alphabet.count, -WINDOW), splat(0));
        const Vec first = within(plus(alphabet.centre, -WINDOW / 2), splat(0), last);
        store(block->window + v, first);
        for (int32_t j = 0; j <= WINDOW; j++) {
            const Vec symbol = plus(first, j);
            const Vec start = plain_start(walk, block->mixture[slot], v, &alphabet, symbol);
            store(block->edges[j] + v, pick(above(alphabet.count, symbol),
                                            both(start, above(symbol, splat(0))), splat(TOTAL)));
        }
    }
    TiltedWindow *own = walk->memory->windows[slot] + block->first_lane;
    for (int32_t lane = 0; lane < block->columns; lane++) {
        if (block->examples->coded[slot][lane]) {
            find_cells(walk, block, slot, lane, block->window[lane], own[lane].places);
        }
    }
    for (int32_t lane = 0; lane < block->columns; lane++) {
        if (block->examples->coded[slot][lane]) {
            tilt_lane(walk->memory, slot, &own[lane], &block->edges[0][lane]);
        }
    }
}

/* Finds the gradient by each table's weight, once the slot is coded. */
static void differentiate_tilt(const Walk *walk, const Block *block, int32_t slot) {
    int32_t *slopes = walk->memory->slopes[block->first_lane / BLOCK][slot];
    for (int32_t lane = 0; lane < block->columns; lane++) {
        TiltedWindow *own = &walk->memory->windows[slot][block->first_lane + lane];
        own->hit = block->value[slot][lane] - block->window[lane];
        if (!block->examples->coded[slot][lane] || own->hit < 0 || own->hit >= WINDOW) {
            continue;
        }
        for (int32_t t = 0; t < TABLES; t++) {
            Vec sum = splat(0);
            for (int32_t j = 0; j < WINDOW; j += VEC) {
                sum = add(sum, mul(load(own->shares + j), load(own->tilts[t] + j)));
            }
            slopes[t] += own->tilts[t][own->hit] - total(sum) / own->total;
        }
    }
}

/* Adds a block's samples to the cells, once the front is coded. */
static void add_to_cells(const Walk *walk, const Block *block) {
    ColourMemory *memory = walk->memory;
    for (int32_t slot = 0; slot < walk->slots; slot++) {
        for (int32_t lane = 0; lane < block->columns; lane++) {
            const TiltedWindow *own = &memory->windows[slot][block->first_lane + lane];
            for (int32_t t = 0; block->examples->coded[slot][lane] && t < TABLES; t++) {
                int32_t *expected = memory->expected + own->places[t];
                for (int32_t j = 0; j < WINDOW; j += VEC) {
                    const Vec more = most(load(own->adding[t] + j), splat(0));
                    store(expected + j, add(load(expected + j), more));
                }
                if (own->hit >= 0 && own->hit < WINDOW && own->adding[t][own->hit] >= 0) {
                    memory->seen[own->places[t] + own->hit] += ONE_SIGHTING;
                }
            }
        }
    }
}
