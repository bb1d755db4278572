#include "pointwise.h"

#include "format/processor.h"
/* This is added to signed numbers, so that they rise as unsigned ones. */
#define MIDDLE (UINT64_C(1) << 63)
enum { BLOCK = 512, MOST_PIECES = 16 };

Lattice float_lattice(NllType type, double tau) {
    return (Lattice){.map = {.kind = GRID, .type = type, .grid = float_grid_for(type, tau)}};
}

static Lattice bins_through(NllType type, uint64_t stride, uint64_t reach, uint64_t anchor) {
    return (Lattice){.map = {.kind = STEPS, .type = type, .stride = stride},
                     .reach = reach,
                     .shift = (reach + stride - anchor % stride) % stride};
}

Lattice rank_lattice(NllType type, uint64_t stride, uint64_t anchor) {
    return bins_through(type, stride, 0, anchor);
}

Lattice stable_lattice(NllType type, const Bound *bound) {
    if (is_float(type)) {
        return float_lattice(type, bound->tau);
    }
    const uint64_t reach = bound->tau < 0x1p62 ? (uint64_t)bound->tau : (UINT64_C(1) << 62) - 1;
    return bins_through(type, 2 * reach + 1, reach, bound->anchor);
}

static uint64_t place_in_table(const CodeMap *map, uint64_t rank) {
    size_t low = 0;
    for (size_t count = map->count; count > 1; count -= count / 2) {
        low += get_sample(map->ranks, low + count / 2, width_of(map->type)) <= rank ? count / 2 : 0;
    }
    return low;
}

static uint64_t number_on_scale(const Lattice *lattice, double value) {
    const CodeMap *map = &lattice->map;
    if (lattice->is_decimal) {
        value = nearest_whole(value * (map->kind == QUOTIENTS ? map->factor : 1 / map->factor));
    }
    const double steps = nearest_whole((value - map->start) / map->spacing), most = 0x1p62;
    return MIDDLE + (uint64_t)(int64_t)(steps > most ? most : steps > -most ? steps : -most);
}

uint64_t number_of(const Lattice *lattice, uint64_t rank) {
    const CodeMap *map = &lattice->map;
    if (map->kind == STEPS) {
        return map->stride == 1
                   ? rank
                   : rank / map->stride + (rank % map->stride + lattice->shift >= map->stride);
    }
    if (map->kind == TABLE) {
        return place_in_table(map, rank);
    }
    const double value = value_of_rank(map->type, rank);
    if (map->kind == GEOMETRIC) {
        return MIDDLE + (uint64_t)nearest_geometric_point(&map->geometric, value);
    }
    return map->kind == GRID ? MIDDLE + (uint64_t)nearest_point(&map->grid, value)
                             : number_on_scale(lattice, value);
}

CodeMap map_from(const Lattice *lattice, uint64_t first) {
    CodeMap map = lattice->map;
    if (map.kind == STEPS) {
        map.first = first * map.stride - lattice->shift + lattice->reach;
    } else if (map.kind == GRID || map.kind == GEOMETRIC) {
        map.first = first - MIDDLE;
    } else if (map.kind == TABLE) {
        map.ranks += first * width_of(map.type);
        map.count -= (size_t)first;
    } else {
        map.start += (double)(int64_t)(first - MIDDLE) * map.spacing;
    }
    return map;
}

uint64_t point_of(const Lattice *lattice, uint64_t rank) {
    const CodeMap *map = &lattice->map;
    if (map->kind != STEPS) {
        NllError unused = {NLL_SUCCESS, ""};
        const CodeMap own = map_from(lattice, number_of(lattice, rank));
        return rank_at(&own, 0, &unused);
    }
    const uint64_t place = (rank % map->stride + lattice->shift) % map->stride;
    return place > lattice->reach
               ? rank - min_of(place - lattice->reach, rank)
               : rank + min_of(lattice->reach - place, top_rank(map->type) - rank);
}

/* A piece starts at a power of two, so a sample's top 32 bits tell whether it is that large. */
static inline int32_t head_of(NllType type, GridPiece piece) {
    return (int32_t)(nearest_sample(type, piece.start) >> (type == NLL_FLOAT32 ? 0 : 32));
}

/* This selects the 16 bits, from bit `lowest` up, of a number less `first`. They lie within its low
 * 32. */
typedef struct {
    uint32_t first, lowest;
} Bits;

/* Writes the wanted bits of `nearest_point` for the samples that are in this piece or a later one.
 * It needs fewer than 2^51 steps to a piece. */
INLINED void round_in_piece(size_t width, const uint8_t *restrict samples, size_t count,
                            GridPiece piece, Bits wanted, uint16_t *restrict codes) {
    const NllType type = width == 4 ? NLL_FLOAT32 : NLL_FLOAT64;
    const uint32_t own = (uint32_t)piece.first;
    const int32_t least = head_of(type, piece);
    for (size_t i = 0; i < count; i++) {
        const uint64_t bits = get_sample(samples, i, width);
        const int32_t head = (int32_t)(bits >> (8 * width - 32));
        const double offset = magnitude_of(value_of(type, bits)) - piece.start;
        const double shifted = offset / piece.step + 0x1.8p52;
        uint32_t carry = 0;
        if (width == 8) {
            const double excess = 2 * (offset - (shifted - 0x1.8p52) * piece.step);
            /* A difference of floats has its sign exactly. */
            carry = (uint32_t)(bits_of_double(piece.step - excess) >> 63) -
                    (uint32_t)(bits_of_double(piece.step + excess) >> 63);
        }
        const uint32_t size = (uint32_t)bits_of_double(shifted) + own + carry,
                       sign = head < 0 ? ~0U : 0;
        const uint32_t code = ((size ^ sign) - sign - wanted.first) >> wanted.lowest;
        /* With a condition here, a compiler would skip the division and so not vectorise. */
        const uint32_t is_here = 0U - ((head & INT32_MAX) >= least);
        codes[i] = (uint16_t)((code & is_here) | (codes[i] & ~is_here));
    }
}

/* Most blocks lie in one piece, so the pieces that they lack are skipped. */
INLINED void round_block(size_t width, const uint8_t *restrict samples, size_t count,
                         const GridPiece *pieces, int piece_count, Bits wanted,
                         uint16_t *restrict codes) {
    const NllType type = width == 4 ? NLL_FLOAT32 : NLL_FLOAT64;
    int32_t low = piece_count > 1 ? INT32_MAX : 0, high = piece_count > 1 ? 0 : INT32_MAX;
    for (size_t i = 0; piece_count > 1 && i < count; i++) {
        const int32_t head =
            (int32_t)(get_sample(samples, i, width) >> (8 * width - 32)) & INT32_MAX;
        low = head < low ? head : low;
        high = head > high ? head : high;
    }
    memset(codes, 0, count * sizeof *codes);
    for (int i = 0; i < piece_count && head_of(type, pieces[i]) <= high; i++) {
        if (i + 1 == piece_count || low < head_of(type, pieces[i + 1])) {
            round_in_piece(width, samples, count, pieces[i], wanted, codes);
        }
    }
}

static inline bool round_floats_loop(const FloatGrid *grid, const Part *part, Range range,
                                     Bits wanted, uint16_t *codes) {
    const NllType type = part->type;
    const double low = value_of_rank(type, range.low);
    const double high = value_of_rank(type, range.high);
    const int nearest = low > 0 || high < 0 ? piece_with_size(grid, low > 0 ? low : -high) : 0;
    const int furthest = piece_with_size(grid, high > -low ? high : -low);
    if (type == NLL_FLOAT16 || furthest + 1 == grid->pieces || furthest - nearest >= MOST_PIECES ||
        (type == NLL_FLOAT64 && (grid->unit < -1022 || furthest > STEP_BITS / 2))) {
        return false;
    }
    GridPiece pieces[MOST_PIECES];
    const int piece_count = furthest - nearest + 1;
    for (int i = 0; i < piece_count; i++) {
        pieces[i] = grid_piece(grid, nearest + i);
    }
    const size_t width = width_of(type), total = codes_in(&part->box);
    for (size_t start = 0; start < total; start += BLOCK) {
        const size_t count = (size_t)min_of(BLOCK, total - start);
        const uint8_t *samples = part->samples + start * width;
        if (width == 4) {
            round_block(4, samples, count, pieces, piece_count, wanted, codes + start);
        } else {
            round_block(8, samples, count, pieces, piece_count, wanted, codes + start);
        }
    }
    return true;
}
VECTORISED(bool, return, round_floats, codes_in(&part->box),
           (const FloatGrid *grid, const Part *part, Range range, Bits wanted, uint16_t *codes),
           (grid, part, range, wanted, codes))

bool write_code_bits(const Lattice *lattice, const Part *part, Selection selection, uint64_t first,
                     uint32_t lowest, uint16_t *codes) {
    return lattice->map.kind == GRID && lowest <= 16 &&
           round_floats(&lattice->map.grid, part, selection.range, (Bits){(uint32_t)first, lowest},
                        codes);
}

/* `bottom` is the rank at which the bin of code 0 starts. No sample is 2^30 or more above it. */
INLINED void bin_integers(size_t width, const Part *part, uint64_t bottom, uint64_t stride,
                          uint16_t *restrict codes) {
    const uint8_t *restrict samples = part->samples;
    const size_t count = codes_in(&part->box);
    const uint32_t sign = (uint32_t)sign_bit(part->type), start = (uint32_t)bottom;
    const double scale = 1 / (double)stride;
    for (size_t i = 0; stride == 1 && i < count; i++) {
        codes[i] = (uint16_t)(((uint32_t)get_sample(samples, i, width) ^ sign) - start);
    }
    for (size_t i = 0; stride > 1 && i < count; i++) {
        const uint32_t offset = ((uint32_t)get_sample(samples, i, width) ^ sign) - start;
        codes[i] = (uint16_t)(int32_t)(((int32_t)(offset & INT32_MAX) + 0.5) * scale);
    }
}

static inline void round_integers_loop(const Part *part, uint64_t bottom, uint64_t stride,
                                       uint16_t *codes) {
    BY_WIDTH(width_of(part->type), bin_integers, part, bottom, stride, codes);
}
VECTORISED(void, , round_integers, codes_in(&part->box),
           (const Part *part, uint64_t bottom, uint64_t stride, uint16_t *codes),
           (part, bottom, stride, codes))

void write_codes(const Lattice *lattice, const Part *part, Selection selection, uint64_t first,
                 uint16_t *codes) {
    const CodeMap *map = &lattice->map;
    const size_t count = codes_in(&part->box);
    const uint64_t bottom = first * map->stride - lattice->shift;
    if (map->kind == STEPS && !is_float(part->type) && selection.range.high - bottom < 1 << 30) {
        round_integers(part, bottom, map->stride, codes);
    } else if (!write_code_bits(lattice, part, selection, first, 0, codes)) {
        for (size_t i = 0; i < count; i++) {
            const bool is_uncoded = selection.uncoded && selection.uncoded[i];
            codes[i] = is_uncoded ? 0 : (uint16_t)(number_of(lattice, rank_in(part, i)) - first);
        }
    }
    clear_missing(codes, selection.uncoded, count);
}
