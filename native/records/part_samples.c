/* Turns a part's classes and codes into its samples. */
#include "part_record.h"

uint8_t *codes_in_use(const Box *box, const uint16_t *codes, const Job *job) {
    return some_codes_in_use(box, codes, SIZE_MAX, job);
}

uint8_t *some_codes_in_use(const Box *box, const uint16_t *codes, size_t looks, const Job *job) {
    uint8_t *is_used = allocate(job->scratch, box->top + 2U, 1, job->error);
    const size_t count = is_used ? codes_in(box) : 0, step = count / looks | 1;
    const uint8_t *missing = box->missing;
    for (size_t i = 0; !missing && i < count; i += step) {
        is_used[codes[i]] = 1;
    }
    for (size_t i = 0; missing && i < count; i += step) {
        if (!missing[i]) {
            is_used[codes[i]] = 1;
        }
    }
    return is_used;
}

static bool check_count(size_t wanted, List list, const char *what, NllError *error) {
    return wanted == list.count || DAMAGED(error, "the number of %s is wrong", what);
}

static void apply_corrections(const CodedPart *part, const Job *job, uint8_t *table) {
    const NllType type = part->map.type;
    const size_t width = width_of(type);
    const uint8_t *is_used = codes_in_use(&part->box, part->codes, job);
    size_t used = 0;
    for (size_t code = 0; is_used && code <= part->box.top; used += is_used[code++]) {
        if (is_used[code] && used < part->corrections.count) {
            const uint64_t rank = corrected(rank_from_bits(type, get_sample(table, code, width)),
                                            get_sample(part->corrections.values, used, width));
            put_sample(table, code, width, bits_from_rank(type, rank));
        }
    }
    check_count(used, part->corrections, "corrections", job->error);
}

INLINED void look_up(size_t width, const uint8_t *restrict table, const uint16_t *restrict codes,
                     size_t count, uint8_t *restrict samples) {
    size_t i = 0;
    for (; i + 8 <= count; i += 8) {
        for (size_t j = i; j < i + 8; j++) {
            put_sample(samples, j, width, get_sample(table, codes[j], width));
        }
    }
    for (; i < count; i++) {
        put_sample(samples, i, width, get_sample(table, codes[i], width));
    }
}

static void apply_choices(const CodedPart *part, const Job *job, uint8_t *samples) {
    /* For a code with several variants, one more than the place of its first. */
    uint8_t *firsts = NULL;
    for (size_t i = part->variant_count; i-- > 1;) {
        if (part->variants[i].code == part->variants[i - 1].code) {
            firsts = firsts ? firsts : allocate(job->scratch, part->box.top + 1U, 1, job->error);
            if (firsts) {
                firsts[part->variants[i].code] = (uint8_t)i;
            }
        }
    }
    const size_t count = firsts ? codes_in(&part->box) : 0, width = width_of(part->map.type);
    const uint16_t *codes = part->codes;
    const uint8_t *missing = part->box.missing;
    size_t used = 0;
    for (size_t i = 0; i < count; i++) {
        if (firsts[codes[i]] && !(missing && missing[i]) && used++ < part->choices.count) {
            const size_t place = firsts[codes[i]] - 1U + part->choices.values[used - 1];
            if (place >= part->variant_count || part->variants[place].code != codes[i]) {
                set_error(job->error, NLL_ERROR_DAMAGED, "a choice is past its code's variants");
                return;
            }
            put_sample(samples, i, width, part->variants[place].bits);
        }
    }
    check_count(used, part->choices, "choices", job->error);
}

/* Without low bits there are few codes, so each one's sample is worked out once. */
static void place_short_codes(const CodedPart *part, const Job *job, uint8_t *samples) {
    const size_t width = width_of(part->map.type);
    uint8_t *table = allocate_uncleared(job->scratch, part->box.top + 1U, width, job->error);
    if (!table) {
        return;
    }
    list_samples(&part->map, part->box.top + 1U, table, job->error);
    if (part->corrections.count) {
        apply_corrections(part, job, table);
    }
    for (size_t i = 0; i < part->variant_count; i++) {
        put_sample(table, part->variants[i].code, width, part->variants[i].bits);
    }
    BY_WIDTH(width, look_up, table, part->codes, codes_in(&part->box), samples);
    apply_choices(part, job, samples);
}

/* The `count` numbers from `piece.first` on are known to lie in that piece. */
typedef struct {
    GridPiece piece;
    uint64_t count;
} LastPiece;

/* Gives what `grid_point` does, but sooner, since most numbers lie in the same piece as the one
 * before. */
static inline double point_near(const FloatGrid *grid, int64_t number, LastPiece *last) {
    const uint64_t size = number < 0 ? 0 - (uint64_t)number : (uint64_t)number;
    if (size - last->piece.first < last->count) {
        const double point =
            last->piece.start + (double)(int64_t)(size - last->piece.first) * last->piece.step;
        return number < 0 ? -point : point;
    }
    const int index = piece_with_number(grid, size);
    last->piece = grid_piece(grid, index);
    last->count =
        index + 1 < grid->pieces ? grid_piece(grid, index + 1).first - last->piece.first : 0;
    return grid_point(grid, number);
}

static void place_long_codes(const CodedPart *part, const Job *job, uint8_t *samples) {
    const NllType type = part->map.type;
    const size_t count = codes_in(&part->box), width = width_for(part->low_bits);
    LastPiece last = {0};
    size_t used = 0;
    for (size_t i = 0; i < count; i++) {
        if (!(part->box.missing && part->box.missing[i]) && used++ < part->lows.count) {
            const uint64_t code = (uint64_t)part->codes[i] << part->low_bits |
                                  get_sample(part->lows.values, used - 1, width);
            const uint64_t bits =
                part->map.kind == GRID
                    ? nearest_sample(type, point_near(&part->map.grid,
                                                      (int64_t)(part->map.first + code), &last))
                    : bits_from_rank(type, rank_at(&part->map, code, job->error));
            put_sample(samples, i, width_of(type), bits);
        }
    }
    check_count(used, part->lows, "low bits", job->error);
}

/* Returns the number of rare samples, or SIZE_MAX if a class is out of range. */
INLINED size_t place_classes(size_t width, const CodedPart *part, uint8_t *restrict samples) {
    const uint8_t *classes = part->box.missing;
    const List common = part->common, rare = part->rare;
    size_t used = 0;
    for (size_t i = 0, count = codes_in(&part->box); i < count; i++) {
        /* Classes come in long runs, so eight are looked at together. */
        for (; i % 8 == 0 && i + 8 < count; i += 8) {
            const uint64_t eight = get_sample(classes + i, 0, 8);
            if (eight == UINT64_C(0x0101010101010101) && common.count) {
                for (size_t j = i; j < i + 8; j++) {
                    put_sample(samples, j, width, get_sample(common.values, 0, width));
                }
            } else if (eight) {
                break;
            }
        }
        if (!classes[i]) {
            continue;
        }
        if (classes[i] <= common.count) {
            put_sample(samples, i, width, get_sample(common.values, classes[i] - 1U, width));
        } else if (classes[i] > common.count + 1) {
            return SIZE_MAX;
        } else if (used++ < rare.count) {
            put_sample(samples, i, width, get_sample(rare.values, used - 1, width));
        }
    }
    return used;
}

bool place_samples(const CodedPart *part, const Job *job, uint8_t *samples) {
    (part->low_bits ? place_long_codes : place_short_codes)(part, job, samples);
    if (part->box.missing && !job->error->code) {
        const size_t rare = BY_WIDTH(width_of(part->map.type), place_classes, part, samples);
        if (rare == SIZE_MAX) {
            return DAMAGED(job->error, "a class is out of range");
        }
        check_count(rare, part->rare, "rare samples", job->error);
    }
    return !job->error->code;
}
