#include "scans.h"

#include "format/processor.h"
/* A sample's key is its rank with the top bit flipped, as a signed number: vector units compare
 * those best. It is the bits after `flip`, and for a negative float after `fold` too. */
typedef struct {
    uint64_t flip, fold;
} Keying;

#define DEFINE_SCANS(Key, MOST)                                                                    \
    static inline Key key_##Key(const uint8_t *samples, size_t i, Keying keying) {                 \
        const Key bits = (Key)get_sample(samples, i, sizeof(Key));                                 \
        return (Key)(bits ^ (Key)keying.flip ^ (bits < 0 ? (Key)keying.fold : 0));                 \
    }                                                                                              \
    static Range range_##Key(const uint8_t *samples, const uint8_t *uncoded, size_t count,         \
                             Keying keying) {                                                      \
        Key low = (MOST), high = -(MOST)-1;                                                        \
        for (size_t i = 0; !uncoded && i < count; i++) {                                           \
            const Key key = key_##Key(samples, i, keying);                                         \
            low = key < low ? key : low;                                                           \
            high = key > high ? key : high;                                                        \
        }                                                                                          \
        for (size_t i = 0; uncoded && i < count; i++) {                                            \
            const Key mask = (Key)-uncoded[i], key = (Key)(key_##Key(samples, i, keying) & ~mask); \
            const Key raised = (Key)(key | (mask & (MOST))),                                       \
                      lowered = (Key)(key | (mask & ~(MOST)));                                     \
            low = raised < low ? raised : low;                                                     \
            high = lowered > high ? lowered : high;                                                \
        }                                                                                          \
        return (Range){(uint64_t)low + (MOST) + 1, (uint64_t)high + (MOST) + 1};                   \
    }                                                                                              \
    static void mark_##Key(const uint8_t *restrict samples, size_t count, Keying keying,           \
                           Range range, uint8_t inside, uint8_t *restrict marks) {                 \
        const Key low = (Key)(range.low - (MOST)-1), high = (Key)(range.high - (MOST)-1);          \
        for (size_t i = 0; i < count; i++) {                                                       \
            const Key key = key_##Key(samples, i, keying);                                         \
            marks[i] = (uint8_t)(((key < low) | (key > high)) ^ inside);                           \
        }                                                                                          \
    }

DEFINE_SCANS(int8_t, INT8_MAX)
DEFINE_SCANS(int16_t, INT16_MAX)
DEFINE_SCANS(int32_t, INT32_MAX)
DEFINE_SCANS(int64_t, INT64_MAX)

#define FOR_TYPE(type, name, ...)                                                                  \
    (width_of(type) == 1   ? name##int8_t(__VA_ARGS__)                                             \
     : width_of(type) == 2 ? name##int16_t(__VA_ARGS__)                                            \
     : width_of(type) == 4 ? name##int32_t(__VA_ARGS__)                                            \
                           : name##int64_t(__VA_ARGS__))

static Keying keying_of(NllType type) {
    const uint64_t below_top = top_rank(type) >> 1;
    return (Keying){sign_bit(type) ? 0 : below_top + 1, is_float(type) ? below_top : 0};
}

static inline Selection selected_loop(const Part *part, const uint8_t *uncoded) {
    const size_t count = codes_in(&part->box);
    return (Selection){uncoded, FOR_TYPE(part->type, range_, part->samples, uncoded, count,
                                         keying_of(part->type))};
}
VECTORISED(Selection, return, selected, codes_in(&part->box),
           (const Part *part, const uint8_t *uncoded), (part, uncoded))

static inline void mark_loop(const Part *part, Range range, bool inside, uint8_t *marks) {
    FOR_TYPE(part->type, mark_, part->samples, codes_in(&part->box), keying_of(part->type), range,
             inside, marks);
}
VECTORISED(void, , mark, codes_in(&part->box),
           (const Part *part, Range range, bool inside, uint8_t *marks),
           (part, range, inside, marks))

static Selection narrow_selection(const Part *part, Selection before, Range range, bool inside,
                                  const Job *job) {
    const size_t count = codes_in(&part->box);
    uint8_t *marks = allocate_uncleared(job->scratch, count, 1, job->error);
    if (!marks) {
        return (Selection){NULL, {1, 0}};
    }
    mark(part, range, inside, marks);
    if (!memchr(marks, 1, count)) {
        return before;
    }
    for (size_t i = 0; before.uncoded && i < count; i++) {
        marks[i] |= before.uncoded[i];
    }
    return selected(part, marks);
}

Selection select_outside(const Part *part, Selection selection, Range range, const Job *job) {
    const bool is_clear = range.high < selection.range.low || range.low > selection.range.high;
    return is_clear || is_empty(selection) ? selection
                                           : narrow_selection(part, selection, range, true, job);
}

Selection select_within(const Part *part, Selection selection, Range range, const Job *job) {
    const bool is_inside = range.low <= selection.range.low && selection.range.high <= range.high;
    return is_inside || is_empty(selection) ? selection
                                            : narrow_selection(part, selection, range, false, job);
}

Selection valid_samples(const Part *part, const Job *job) {
    const NllType type = part->type;
    Selection valid = selected(part, NULL);
    if (is_float(type)) {
        const uint64_t largest = rank_from_bits(type, infinity_of(type) - 1);
        valid = select_within(part, valid, (Range){top_rank(type) - largest, largest}, job);
    }
    for (size_t i = 0; i < part->bound->kept_count; i++) {
        valid = select_outside(part, valid, equals_of(type, part->bound->kept_values[i]), job);
    }
    return valid;
}

void clear_missing(uint16_t *restrict codes, const uint8_t *restrict missing, size_t count) {
    for (size_t i = 0; missing && i < count; i++) {
        codes[i] = missing[i] ? 0 : codes[i];
    }
}
