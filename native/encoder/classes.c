/* Gives classes to the samples that get no code. Each common value is a class, and the rare ones
 * are listed. */
#include "quantise.h"

/* Up to so many values are all common. Among more, one must occur three times. */
enum { FEW_VALUES = 8, LEAST_USES = 3 };

/* Tests for the most usual case in a flat loop: all have the first one's value, and so class 1. */
INLINED bool are_all_alike(size_t width, const Part *part, const uint8_t *restrict uncoded,
                           uint64_t *common) {
    const uint8_t *restrict samples = part->samples;
    const size_t count = codes_in(&part->box);
    const uint8_t *first = memchr(uncoded, 1, count);
    const uint64_t bits = *common =
        first ? get_sample(samples, (size_t)(first - uncoded), width) : 0;
    uint8_t others = !first;
    for (size_t i = 0; i < count; i++) {
        const uint64_t own = get_sample(samples, i, width);
        others |= uncoded[i] & (width < 8 ? (uint32_t)own != (uint32_t)bits : own != bits);
    }
    return !others;
}

/* Handles the next most usual case in one pass. Returns the number of values, or 0 if there are not
 * few. */
INLINED size_t classify_few(size_t width, const Part *part, const uint8_t *restrict uncoded,
                            uint64_t *restrict common, uint8_t *restrict classes) {
    const uint8_t *samples = part->samples;
    size_t known = 0, last = 0;
    for (size_t i = 0, count = codes_in(&part->box); i < count; i++) {
        classes[i] = 0;
        if (!uncoded[i]) {
            continue;
        }
        const uint64_t bits = get_sample(samples, i, width);
        if (!known || bits != common[last]) {
            common[known] = bits;
            for (last = 0; common[last] != bits;) {
                last++;
            }
            known += last == known;
            if (known > FEW_VALUES) {
                return 0;
            }
        }
        classes[i] = (uint8_t)(last + 1);
    }
    return known;
}

/* Lists, in rising order, the most frequent of the sorted values, and returns how many. */
static size_t list_common(const uint64_t *sorted, size_t count, uint64_t *common) {
    for (size_t uses = LEAST_USES;; uses += uses / 2) {
        size_t known = 0;
        for (size_t i = 0; i + uses <= count && known <= MAX_COMMON; i++) {
            if (sorted[i] == sorted[i + uses - 1] && (!i || sorted[i] != sorted[i - 1])) {
                common[known++] = sorted[i];
            }
        }
        if (known <= MAX_COMMON) {
            return known;
        }
    }
}

static size_t classify_many(const Part *part, const uint8_t *uncoded, const Job *job,
                            uint64_t *common, uint8_t *classes, List *rare) {
    const size_t total = codes_in(&part->box), width = width_of(part->type);
    uint64_t *sorted = allocate_uncleared(job->scratch, total, sizeof *sorted, job->error);
    size_t count = 0;
    for (size_t i = 0; sorted && i < total; i++) {
        if (uncoded[i]) {
            sorted[count++] = get_sample(part->samples, i, width);
        }
    }
    const size_t known = sort_numbers(sorted, count, job) ? list_common(sorted, count, common) : 0;
    rare->values = allocate_uncleared(job->scratch, count, width, job->error);
    for (size_t i = 0; rare->values && i < total; i++) {
        const uint64_t bits = get_sample(part->samples, i, width);
        size_t place = 0;
        for (size_t left = uncoded[i] ? known : 0; left > 1; left -= left / 2) {
            place += common[place + left / 2] <= bits ? left / 2 : 0;
        }
        const bool is_common = known && common[place] == bits;
        classes[i] = (uint8_t)(uncoded[i] ? 1 + (is_common ? place : known) : 0);
        if (uncoded[i] && !is_common) {
            put_sample(rare->values, rare->count++, width, bits);
        }
    }
    return known;
}

bool classify(const Part *part, const uint8_t *uncoded, const Job *job, CodedPart *coded) {
    const size_t width = width_of(part->type);
    uint8_t *classes =
        uncoded ? allocate_uncleared(job->scratch, codes_in(&part->box), 1, job->error) : NULL;
    uint8_t *values =
        uncoded ? allocate_uncleared(job->scratch, MAX_COMMON, width, job->error) : NULL;
    if (values) {
        uint64_t common[MAX_COMMON + 1];
        size_t known = BY_WIDTH(width, are_all_alike, part, uncoded, common);
        if (known) {
            memcpy(classes, uncoded, codes_in(&part->box));
        } else {
            known = BY_WIDTH(width, classify_few, part, uncoded, common, classes);
        }
        known = known ? known : classify_many(part, uncoded, job, common, classes, &coded->rare);
        for (size_t i = 0; i < known; i++) {
            put_sample(values, i, width, common[i]);
        }
        coded->common = (List){values, known};
        coded->box.missing = classes;
    }
    return !job->error->code;
}
