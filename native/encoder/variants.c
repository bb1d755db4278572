/* Makes codes give exactly the samples that are wanted, where their map alone does not: by
 * corrections, by variants, by low bits, and as a last resort by leaving samples uncoded. */
#include "quantise.h"

/* Beyond a code's first sample, so many others are listed in all. The rest are left uncoded. */
enum { MOST_OTHERS = 32 };
/* A variant takes about six bytes, and a list of corrections a few dozen. */
enum { MOST_LISTED_MISSES = 4 };
enum { UNSEEN, SEEN, HAS_OTHERS };

/* These are the samples that each code has to give. Codes count from 1 here, which leaves room
 * below. */
typedef struct {
    uint8_t *states;
    uint64_t *firsts;
    Variant others[MOST_OTHERS];
    size_t other_count;
    uint8_t *uncoded; /* It is NULL until a sample has to be added to the selection's. */
} WantedSamples;

static uint8_t *copy_of_uncoded(const Part *part, const uint8_t *uncoded, const Job *job) {
    uint8_t *copy = allocate(job->scratch, codes_in(&part->box), 1, job->error);
    return copy && uncoded ? memcpy(copy, uncoded, codes_in(&part->box)) : copy;
}

static bool add_other(WantedSamples *wanted, uint32_t code, uint64_t bits) {
    for (size_t i = 0; i < wanted->other_count; i++) {
        if (wanted->others[i].code == code && wanted->others[i].bits == bits) {
            return true;
        }
    }
    if (wanted->other_count == MOST_OTHERS) {
        return false;
    }
    wanted->others[wanted->other_count++] = (Variant){code, bits};
    wanted->states[code] = HAS_OTHERS;
    return true;
}

static void collect_wanted(const Part *part, const Fit *fit, const uint8_t *is_special,
                           const Job *job, WantedSamples *wanted) {
    const uint8_t *uncoded = fit->selection.uncoded;
    uint16_t *codes = fit->codes;
    for (size_t i = 0, count = codes_in(&part->box); i < count; i++) {
        if ((is_special && !is_special[codes[i]]) || (uncoded && uncoded[i])) {
            continue;
        }
        const uint32_t code = codes[i] + 1U;
        const uint64_t bits = get_sample(part->samples, i, width_of(part->type));
        if (wanted->states[code] == UNSEEN) {
            wanted->states[code] = SEEN;
            wanted->firsts[code] = bits;
        } else if (wanted->firsts[code] != bits && !add_other(wanted, code, bits)) {
            wanted->uncoded =
                wanted->uncoded ? wanted->uncoded : copy_of_uncoded(part, uncoded, job);
            if (!wanted->uncoded) {
                return;
            }
            wanted->uncoded[i] = 1;
            codes[i] = 0;
        }
    }
}

/* Moves the most extreme sample of a code with several to the unused code beside it. An end that is
 * kept exact, such as dry zeros, then has a code of its own, which a method predicts far better
 * than a list of choices would. */
static bool split_end(WantedSamples *wanted, NllType type, uint32_t code, uint32_t beside) {
    if (wanted->states[code] != HAS_OTHERS) {
        return false;
    }
    size_t kept = 0;
    uint64_t end = wanted->firsts[code];
    bool needs_first = true;
    wanted->states[code] = SEEN;
    for (size_t i = 0; i < wanted->other_count; i++) {
        Variant other = wanted->others[i];
        if (other.code == code &&
            (rank_from_bits(type, other.bits) > rank_from_bits(type, end)) == (beside > code)) {
            const uint64_t inner = end;
            end = other.bits;
            other.bits = inner;
        }
        if (other.code == code && needs_first) {
            wanted->firsts[code] = other.bits;
            needs_first = false;
        } else {
            wanted->states[other.code] = HAS_OTHERS;
            wanted->others[kept++] = other;
        }
    }
    wanted->other_count = kept;
    wanted->firsts[beside] = end;
    wanted->states[beside] = SEEN;
    return true;
}

/* Gives the ends their codes, counts codes from `least`, and lists each choice among variants. */
static void list_choices(const Part *part, const WantedSamples *wanted, const uint8_t *uncoded,
                         uint32_t least, uint32_t last, const Job *job, CodedPart *coded) {
    const size_t count = codes_in(&part->box);
    uint8_t *choices = coded->choices.values =
        allocate_uncleared(job->scratch, count, 1, job->error);
    uint16_t *codes = coded->codes;
    for (size_t i = 0; choices && i < count; i++) {
        uint32_t code = codes[i] + 1U;
        if (uncoded && uncoded[i]) {
            continue;
        }
        if (wanted->states[code] != UNSEEN) {
            const uint64_t bits = get_sample(part->samples, i, width_of(part->type));
            code = code == 1 && wanted->states[0] && wanted->firsts[0] == bits ? 0 : code;
            code += code == last && wanted->states[last + 1] && wanted->firsts[last + 1] == bits;
            uint8_t choice = 0;
            for (size_t other = 0; bits != wanted->firsts[code]; other++) {
                choice = (uint8_t)(choice + (wanted->others[other].code == code));
                if (wanted->others[other].code == code && wanted->others[other].bits == bits) {
                    break;
                }
            }
            choices[coded->choices.count] = choice;
            coded->choices.count += wanted->states[code] == HAS_OTHERS;
        }
        codes[i] = (uint16_t)(code - least);
    }
}

static void list_variants(const WantedSamples *wanted, uint32_t least, bool may_correct,
                          const Job *job, CodedPart *coded) {
    const NllType type = coded->map.type;
    const size_t width = width_of(type), count = coded->box.top + 1U;
    const uint8_t *states = wanted->states + least;
    const uint64_t *firsts = wanted->firsts + least;
    uint8_t *given = allocate_uncleared(job->scratch, count, width, job->error);
    uint8_t *corrections = allocate_uncleared(job->scratch, count, width, job->error);
    Variant *variants =
        allocate_uncleared(job->scratch, MAX_VARIANTS, sizeof *variants, job->error);
    if (!variants) {
        return;
    }
    list_samples(&coded->map, count, given, job->error);
    size_t used = 0, misses = 0;
    for (size_t code = 0; may_correct && code < count; code++) {
        if (states[code] != UNSEEN) {
            const uint64_t from = rank_from_bits(type, get_sample(given, code, width));
            const uint64_t to = states[code] == SEEN ? rank_from_bits(type, firsts[code]) : from;
            put_sample(corrections, used++, width, correction_between(from, to, width));
            misses += from != to;
        }
    }
    coded->corrections = (List){corrections, misses > MOST_LISTED_MISSES ? used : 0};
    for (uint32_t code = 0; code < count; code++) {
        if (states[code] == HAS_OTHERS || (states[code] == SEEN && !coded->corrections.count &&
                                           firsts[code] != get_sample(given, code, width))) {
            variants[coded->variant_count++] = (Variant){code, firsts[code]};
        }
        for (size_t i = 0; states[code] == HAS_OTHERS && i < wanted->other_count; i++) {
            if (wanted->others[i].code == code + least) {
                variants[coded->variant_count++] = (Variant){code, wanted->others[i].bits};
            }
        }
    }
    coded->variants = variants;
}

static bool code_short(const Part *part, const Fit *fit, const uint8_t *is_special, const Job *job,
                       CodedPart *coded) {
    const uint32_t last = (uint32_t)(fit->numbers.high - fit->numbers.low) + 1;
    WantedSamples wanted = {.states = allocate(job->scratch, last + 2U, 1, job->error)};
    wanted.firsts = allocate_uncleared(job->scratch, last + 2U, sizeof(uint64_t), job->error);
    if (!wanted.firsts) {
        return false;
    }
    collect_wanted(part, fit, is_special, job, &wanted);
    const uint8_t *uncoded = wanted.uncoded ? wanted.uncoded : fit->selection.uncoded;
    const bool has_others = wanted.other_count, has_room = last + 2 <= MAX_CODES;
    const bool is_higher = has_room && split_end(&wanted, part->type, last, last + 1);
    const uint32_t least = has_room && split_end(&wanted, part->type, 1, 0) ? 0 : 1;
    coded->codes = fit->codes;
    coded->box.top = last + is_higher - least;
    coded->map = map_from(&fit->lattice, fit->numbers.low + least - 1);
    if (has_others) {
        list_choices(part, &wanted, uncoded, least, last, job, coded);
    }
    list_variants(&wanted, least, !is_special, job, coded);
    return classify(part, uncoded, job, coded);
}

static bool code_long(const Part *part, const Fit *fit, const Job *job, CodedPart *coded) {
    const uint64_t span = fit->numbers.high - fit->numbers.low;
    coded->low_bits = low_bits_for(span);
    const size_t count = codes_in(&part->box), width = width_for(coded->low_bits);
    coded->box.top = (uint32_t)(span >> coded->low_bits);
    coded->map = map_from(&fit->lattice, fit->numbers.low);
    coded->codes = allocate(job->scratch, count, sizeof *coded->codes, job->error);
    coded->lows.values = allocate_uncleared(job->scratch, count, width, job->error);
    uint8_t *uncoded = copy_of_uncoded(part, fit->selection.uncoded, job);
    for (size_t i = 0; uncoded && i < count; i++) {
        if (!uncoded[i]) {
            const uint64_t rank = rank_in(part, i);
            const uint64_t code = number_of(&fit->lattice, rank) - fit->numbers.low;
            uncoded[i] = code > span || rank_at(&coded->map, code, job->error) != rank;
            coded->codes[i] = (uint16_t)(uncoded[i] ? 0 : code >> coded->low_bits);
            put_sample(coded->lows.values, coded->lows.count, width,
                       code & ((UINT64_C(1) << coded->low_bits) - 1));
            coded->lows.count += !uncoded[i];
        }
    }
    return uncoded && classify(part, memchr(uncoded, 1, count) ? uncoded : NULL, job, coded);
}

bool code_exactly(const Part *part, const Fit *fit, const uint8_t *is_special, const Job *job,
                  CodedPart *coded) {
    *coded = (CodedPart){.box = part->box};
    return fit->codes ? code_short(part, fit, is_special, job, coded)
                      : code_long(part, fit, job, coded);
}
