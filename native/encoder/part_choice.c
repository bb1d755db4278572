/* The encoder searches here for the smallest record of a part. */
#include "box_choice.h"
#include "methods/call.h"
#include "smooth_choice.h"

/* Without `stable`, the model's floats go on a grid this many times finer than their bound needs.
 * Its bins then follow its prediction. */
enum { MODEL_FINENESS = 9 };
/* Below this size the fields of a part with codes are much of it. */
enum { SMALL_RECORD_BYTES = 64, WIDE_CODE_BITS = 12 };
enum { LARGE_PART_SAMPLES = 1 << 18 };

/* Appends the part, and writes what it decodes to. If that breaks the bound, it takes the record
 * back and gives false with no error. */
static bool write_coded(const Part *part, const CodedPart *coded, MethodId method, const Job *job,
                        Buffer *out, uint8_t *decoded) {
    const size_t start = out->size;
    if (coded->box.missing && !memchr(coded->box.missing, 0, codes_in(&part->box))) {
        return false;
    }
    write_part_fields(coded, job, out);
    if (write_box(&coded->box, coded->codes, method, job, out) &&
        place_samples(coded, job, decoded) && keeps_bound(part, decoded)) {
        return true;
    }
    out->size = start;
    return false;
}

/* Replaces what was written from `start` on by the samples themselves, if they take under `limit`.
 */
static bool write_plain(const Part *part, const uint8_t *samples, size_t limit, const Job *job,
                        Buffer *out, size_t start) {
    const Planes planes = planes_in(&part->box, samples, width_of(part->type));
    Buffer record = {.error = job->error};
    if (pack_labels(&planes, limit, job->effort > 0, &record)) {
        out->size = start;
        put_fixed(out, PLAIN_PART, 1);
        put_bytes(out, record.bytes, record.size);
    }
    free_buffer(&record);
    return !job->error->code;
}

/* Where the codes are wide, or are not the whole story, the samples as they are may do better. */
static bool try_plain(const Part *part, const CodedPart *coded, const uint8_t *decoded,
                      const Job *job, Buffer *out, size_t start) {
    const size_t size = out->size - start - 1;
    const Planes planes = planes_in(&part->box, decoded, width_of(part->type));
    const bool has_side_data = coded->low_bits || coded->rare.count || coded->corrections.count ||
                               coded->map.kind == TABLE ||
                               (coded->box.missing && is_lossless(part->bound));
    const bool may_win = size < SMALL_RECORD_BYTES || has_side_data ||
                         8 * size > WIDE_CODE_BITS * codes_in(&part->box);
    return !may_win || job->call->control->only_model ||
           estimate_labels(&planes, size, job->effort > 0) >= size ||
           write_plain(part, decoded, size, job, out, start);
}

/* Writes the part by a method that predicts each code from its neighbours, or as its samples
 * are. */
static bool write_predicted(const Part *part, Selection valid, const Job *job, Buffer *out,
                            uint8_t *decoded) {
    const size_t start = out->size, size = codes_in(&part->box) * width_of(part->type);
    CodedPart coded;
    if (may_round_freely(part, job) && quantise_finely(part, valid, MODEL_FINENESS, job, &coded) &&
        keep_within(valid.range, (bool[]){true, true}, job, &coded) &&
        write_coded(part, &coded, METHOD_MODEL, job, out, decoded)) {
        return try_plain(part, &coded, decoded, job, out, start);
    }
    /* Where no fine grid fits, the samples stay within their range by keeping its ends. */
    Bound within = *part->bound;
    Part held = *part;
    if (may_round_freely(part, job) && !within.end_count) {
        within.ends[within.end_count++] = valid.range;
        held.bound = &within;
    }
    if (job->error->code || !quantise(&held, valid, job, &coded)) {
        return false;
    }
    if (write_coded(part, &coded, job->effort ? METHOD_MODEL : METHOD_FAST, job, out, decoded)) {
        return try_plain(part, &coded, decoded, job, out, start);
    }
    if (coded.low_bits && !coded.lows.count) {
        /* The lattice gave none of the samples exactly. */
        return write_plain(part, memcpy(decoded, part->samples, size), SIZE_MAX, job, out, start);
    }
    return FAIL(job->error, NLL_ERROR_BOUND, "a sample would not keep its bound");
}

/* The smooth method goes first, since it is quick and can often tell that it has won. */
static bool write_distinct(const Part *part, const Job *job, Buffer *out, uint8_t *decoded) {
    const size_t start = out->size, size = codes_in(&part->box) * width_of(part->type);
    const Selection valid = valid_samples(part, job);
    if (is_empty(valid)) {
        return !job->error->code &&
               write_plain(part, memcpy(decoded, part->samples, size), SIZE_MAX, job, out, start);
    }
    const SmoothVerdict verdict =
        may_try_smooth(part, job) ? try_smooth_part(part, valid, job, out, decoded) : SMOOTH_LOSES;
    if (verdict != SMOOTH_MAY_WIN) {
        return verdict == SMOOTH_WINS ||
               (!job->error->code && write_predicted(part, valid, job, out, decoded));
    }
    Buffer rival = {.error = job->error};
    uint8_t *samples = allocate_uncleared(job->scratch, size, 1, job->error);
    if (samples && write_predicted(part, valid, job, &rival, samples) &&
        rival.size < out->size - start) {
        out->size = start;
        put_bytes(out, rival.bytes, rival.size);
        memcpy(decoded, samples, size);
    }
    free_buffer(&rival);
    return !job->error->code;
}

static bool write_repeating(const Part *part, Repeats repeats, const Job *job, Buffer *out,
                            uint8_t *decoded) {
    const size_t width = width_of(part->type);
    const Planes whole = planes_in(&part->box, part->samples, width);
    Part smaller = *part;
    smaller.box = distinct_box(&part->box, &repeats);
    const size_t count = codes_in(&smaller.box);
    smaller.repeated = codes_in(&part->box) - count;
    uint8_t *samples = allocate_uncleared(job->scratch, 2 * count, width, job->error);
    if (!samples) {
        return false;
    }
    const Planes before = distinct_planes(&repeats, samples, width);
    const Planes after = distinct_planes(&repeats, samples + count * width, width);
    smaller.samples = samples;
    drop_repeats(&repeats, &whole, &before);
    put_fixed(out, REPEATING_PART, 1);
    write_repeats(&repeats, out);
    if (!write_distinct(&smaller, job, out, after.values)) {
        return false;
    }
    const Planes restored = planes_in(&part->box, decoded, width);
    restore_repeats(&repeats, &after, &restored);
    return keeps_bound(part, decoded) ||
           FAIL(job->error, NLL_ERROR_BOUND, "a repeated sample would not keep its bound");
}

bool write_part(const Part *part, const Job *job, Buffer *out, uint8_t *decoded) {
    if (job->call->control->only_model) {
        return write_distinct(part, job, out, decoded);
    }
    const size_t start = out->size, width = width_of(part->type);
    const Planes whole = planes_in(&part->box, part->samples, width);
    Repeats repeats;
    const bool has_repeats =
        find_repeats(&whole, part->box.channels, &repeats, job->scratch, job->error);
    if (job->error->code || !(has_repeats ? write_repeating(part, repeats, job, out, decoded)
                                          : write_distinct(part, job, out, decoded))) {
        return false;
    }
    /* Leaving out rows, and rounding, can both hide copies that the samples have. */
    const size_t size = out->size - start;
    /* Stable samples are the points of their grid, whichever record holds them. */
    const uint8_t *plain = part->bound->stable ? decoded : part->samples;
    const Planes planes = planes_in(&part->box, plain, width);
    /* A try ends once it has written as much as the record has, so against a small one it needs no
     * estimate. That is under a bit a sample, or in a large part under a quarter of a bit. */
    const bool is_cheap =
        (count_in(&whole) > LARGE_PART_SAMPLES ? 32 : 8) * size < count_in(&whole);
    /* What rounded samples cost says nothing of how often the original ones recur by chance. */
    const size_t paid = may_round_freely(part, job) ? SIZE_MAX : size;
    const bool may_hide = has_repeats || may_round_freely(part, job);
    if (job->effort && out->bytes[start] != PLAIN_PART &&
        (is_cheap || (may_hide && estimate_labels(&planes, paid, true) < size)) &&
        write_plain(part, plain, size - 1, job, out, start) && out->size - start < size) {
        memmove(decoded, plain, count_in(&whole) * width);
    }
    return !job->error->code;
}
