/* Codes, by a quick way, floats whose points on the grid are too many for 16 bits. */
#include "quantise.h"

bool code_long_plainly(const Part *part, const Fit *fit, const Job *job, CodedPart *coded) {
    bool is_plain = !part->bound->end_count;
    for (size_t i = 0; i < part->bound->kept_count; i++) {
        is_plain &= !is_within(fit->numbers, number_of(&fit->lattice, part->bound->kept_values[i]));
    }
    const uint64_t span = fit->numbers.high - fit->numbers.low;
    const size_t count = codes_in(&part->box);
    uint16_t *codes = is_plain ? allocate_uncleared(job->scratch, 2 * count, 2, job->error) : NULL;
    const uint32_t bits = low_bits_for(span);
    if (!codes ||
        !write_code_bits(&fit->lattice, part, fit->selection, fit->numbers.low, bits, codes) ||
        !write_code_bits(&fit->lattice, part, fit->selection, fit->numbers.low, 0, codes + count)) {
        return false;
    }
    const uint8_t *uncoded = fit->selection.uncoded;
    const size_t width = width_for(bits);
    List lows = {(uint8_t *)(codes + count), 0};
    for (size_t i = 0; i < count; i++) {
        put_sample(lows.values, lows.count, width, codes[count + i] & ((1U << bits) - 1));
        lows.count += !(uncoded && uncoded[i]);
    }
    clear_missing(codes, uncoded, count);
    *coded = (CodedPart){.box = part->box,
                         .map = map_from(&fit->lattice, fit->numbers.low),
                         .codes = codes,
                         .low_bits = bits,
                         .lows = lows};
    coded->box.top = (uint32_t)(span >> bits);
    return classify(part, uncoded, job, coded);
}
