#include "smooth_choice.h"

/* On a grid this much finer than the bound needs, its rounding costs about 0.1%. */
enum { SMOOTH_FINENESS = 31 };
/* An end of the range is dominant if it is zero, or if this many samples and this share have it. */
enum { DOMINANT_COUNT = 8, DOMINANT_SHARE = 1024 };

static uint64_t end_of(Range range, int end) { return end ? range.high : range.low; }

static bool is_zero(NllType type, uint64_t rank) {
    return is_within(equals_of(type, rank), rank_from_bits(type, 0));
}

static bool is_dominant(const Part *part, uint64_t rank) {
    const size_t count = codes_in(&part->box), width = width_of(part->type);
    const uint64_t bits = bits_from_rank(part->type, rank);
    size_t found = 0;
    for (size_t i = 0; i < count; i++) {
        found += get_sample(part->samples, i, width) == bits;
    }
    return is_zero(part->type, rank) || found >= max_of(DOMINANT_COUNT, count / DOMINANT_SHARE);
}

bool keep_within(Range range, const bool may_occur[2], const Job *job, CodedPart *coded) {
    const NllType type = coded->map.type;
    Variant *variants =
        allocate(job->scratch, coded->variant_count + 2, sizeof(Variant), job->error);
    if (!variants) {
        return false;
    }
    size_t count = 0, taken = 0;
    for (int end = 0; end < 1 + (coded->box.top > 0); end++) {
        const uint32_t code = end ? coded->box.top : 0;
        while (taken < coded->variant_count && coded->variants[taken].code < code) {
            variants[count++] = coded->variants[taken++];
        }
        const bool has_variant =
            taken < coded->variant_count && coded->variants[taken].code == code;
        const uint64_t rank = has_variant ? rank_from_bits(type, coded->variants[taken++].bits)
                                          : rank_at(&coded->map, code, job->error);
        const uint64_t held = min_of(max_of(rank, range.low), range.high);
        const bool is_outside = may_occur[end] && !is_within(equals_of(type, held), rank);
        variants[count] = (Variant){code, bits_from_rank(type, is_outside ? held : rank)};
        count += has_variant || is_outside;
    }
    coded->variants = variants;
    coded->variant_count = count;
    return !job->error->code;
}

/* A dominant end that is a point of every fine grid is pinned. Any other gets a class. */
static bool quantise_for_smooth(const Part *part, Selection valid, const Job *job,
                                CodedPart *coded) {
    /* Zero is no point of a fine geometric grid. */
    if (part->bound->pointwise > 0) {
        valid =
            select_outside(part, valid, equals_of(part->type, rank_from_bits(part->type, 0)), job);
    }
    const Range range = valid.range;
    bool pins[2] = {false, false};
    for (int end = 0; end < 2 && !is_empty(valid); end++) {
        const uint64_t rank = end_of(range, end);
        pins[end] = is_dominant(part, rank);
        if (pins[end] && is_float(part->type) && !is_zero(part->type, rank)) {
            valid = select_outside(part, valid, equals_of(part->type, rank), job);
        }
    }
    if (is_empty(valid)) {
        return false;
    }
    /* The finest grids need more than 16 bits at tight bounds, or more than the dtype has. */
    bool is_found = quantise_finely(part, valid, SMOOTH_FINENESS, job, coded);
    for (uint32_t fineness = 9; !is_found && fineness >= 3 && is_float(part->type); fineness /= 3) {
        is_found = !job->error->code && quantise_finely(part, valid, fineness, job, coded);
    }
    for (int end = 0; is_found && end < 2; end++) {
        const uint64_t point = rank_at(&coded->map, end ? coded->box.top : 0, job->error);
        coded->box.pins[end] =
            pins[end] && is_within(equals_of(part->type, end_of(range, end)), point);
    }
    return is_found && coded->box.top > 2 * coded->box.slack;
}

SmoothVerdict try_smooth_part(const Part *part, Selection valid, const Job *job, Buffer *out,
                              uint8_t *decoded) {
    Arena arena = {0};
    Job own = *job;
    own.scratch = &arena;
    Buffer record = {.error = job->error};
    CodedPart coded;
    /* Integers come here without having asked, so a trial that loses must cost them little. */
    const bool is_tried =
        quantise_for_smooth(part, valid, &own, &coded) &&
        (is_float(part->type) || job->effort > 1 || looks_smooth(&coded.box, coded.codes, &own));
    SmoothVerdict verdict =
        is_tried ? try_smooth(&coded.box, coded.codes, &own, &record) : SMOOTH_LOSES;
    const uint8_t *is_used = verdict ? codes_in_use(&coded.box, coded.codes, &own) : NULL;
    if (is_used &&
        keep_within(valid.range, (bool[]){is_used[0], is_used[coded.box.top]}, &own, &coded) &&
        place_samples(&coded, &own, decoded) && keeps_bound(part, decoded)) {
        write_part_fields(&coded, &own, out);
        put_fixed(out, METHOD_SMOOTH, 1);
        put_bytes(out, record.bytes, record.size);
    } else {
        verdict = SMOOTH_LOSES;
    }
    free_buffer(&record);
    arena_free(arena);
    return job->error->code ? SMOOTH_LOSES : verdict;
}
