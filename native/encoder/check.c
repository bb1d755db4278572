/* Checks a part against its bound before its bytes leave. The check shares nothing with the steps
 * that it checks. */
#include "format/processor.h"
#include "part.h"

enum { BLOCK = 1024 };

static bool is_near(NllType type, uint64_t before, uint64_t after, double tau) {
    if (before == after || !is_finite(type, before) || !is_finite(type, after)) {
        return before == after;
    }
    const double one = value_of(type, before), other = -value_of(type, after);
    const double error = one + other;
    if (magnitude_of(error) != tau) {
        return magnitude_of(error) < tau;
    }
    /* The sum may have been rounded onto tau. This is what it lost, exactly. */
    const double lost =
        magnitude_of(one) > magnitude_of(other) ? other - (error - one) : one - (error - other);
    return error > 0 ? lost <= 0 : lost >= 0;
}

bool is_pointwise_near(NllType type, uint64_t before, uint64_t after, const Bound *bound) {
    if (before == after || !is_finite(type, before) || !is_finite(type, after)) {
        return before == after;
    }
    const double one = value_of(type, before), other = value_of(type, after);
    if (one == 0 || (other != 0 && (one < 0) != (other < 0))) {
        return false;
    }
    /* The scale keeps the product from underflowing, and the last factor outweighs all rounding. */
    const double scale = magnitude_of(one) < 0x1p-800 ? 0x1p200 : 1;
    return magnitude_of(one - other) * scale <
               magnitude_of(one) * scale * bound->pointwise * (1 - 0x1p-48) ||
           is_near(type, before, after, bound->tau);
}

static bool are_pointwise_near(const Part *part, const uint8_t *decoded) {
    const size_t width = width_of(part->type);
    bool are_near = true;
    for (size_t i = 0, count = codes_in(&part->box); are_near && i < count; i++) {
        are_near = is_pointwise_near(part->type, get_sample(part->samples, i, width),
                                     get_sample(decoded, i, width), part->bound);
    }
    return are_near;
}

/* A rounded difference that is below a limit was below it before rounding. The next two functions
 * say whether any sample is left in doubt by that test. */
static bool has_doubt_float32(const uint8_t *before, const uint8_t *after, size_t count,
                              double tau) {
    /* This may round up, but whatever rounds to a smaller float is then still at most tau. */
    const float near = tau < FLT_MAX ? (float)tau : FLT_MAX;
    uint32_t doubts = 0;
    for (size_t i = 0; i < count; i++) {
        float one = 0, other = 0;
        memcpy(&one, before + 4 * i, 4);
        memcpy(&other, after + 4 * i, 4);
        const uint32_t is_clear = (uint32_t)(one - other < near) & (uint32_t)(other - one < near);
        doubts |= (is_clear ^ 1) &
                  ((uint32_t)get_sample(before, i, 4) != (uint32_t)get_sample(after, i, 4));
    }
    return doubts;
}

static bool has_doubt_float64(const uint8_t *before, const uint8_t *after, size_t count,
                              double tau) {
    uint64_t doubts = 0;
    for (size_t i = 0; i < count; i++) {
        const uint64_t one = get_sample(before, i, 8), other = get_sample(after, i, 8);
        doubts |= magnitude_of(double_of_bits(one) - double_of_bits(other)) < tau ? 0 : one ^ other;
    }
    return doubts;
}

static bool are_floats_near(const Part *part, const uint8_t *decoded) {
    const size_t width = width_of(part->type), total = codes_in(&part->box);
    const double tau = part->bound->tau;
    for (size_t start = 0; start < total; start += BLOCK) {
        const uint8_t *before = part->samples + start * width, *after = decoded + start * width;
        const size_t count = (size_t)min_of(BLOCK, total - start);
        const bool has_doubt = width == 4   ? has_doubt_float32(before, after, count, tau)
                               : width == 8 ? has_doubt_float64(before, after, count, tau)
                                            : true;
        for (size_t i = 0; has_doubt && i < count; i++) {
            if (!is_near(part->type, get_sample(before, i, width), get_sample(after, i, width),
                         tau)) {
                return false;
            }
        }
    }
    return true;
}

/* Narrow samples are compared in 32 bits, which vector units do far better. */
INLINED uint64_t largest_move(size_t width, const Part *part, const uint8_t *decoded) {
    const uint64_t sign = sign_bit(part->type);
    const uint8_t *samples = part->samples;
    uint64_t largest = 0;
    uint32_t narrow = 0;
    for (size_t i = 0, count = codes_in(&part->box); i < count; i++) {
        const uint64_t before = get_sample(samples, i, width) ^ sign;
        const uint64_t after = get_sample(decoded, i, width) ^ sign;
        if (width == 8) {
            largest = max_of(largest, before > after ? before - after : after - before);
        } else {
            const uint32_t one = (uint32_t)before, other = (uint32_t)after;
            const uint32_t move = one > other ? one - other : other - one;
            narrow = move > narrow ? move : narrow;
        }
    }
    return largest | narrow;
}

INLINED bool keeps_value(size_t width, const Part *part, const uint8_t *decoded,
                         uint64_t kept_value) {
    const uint64_t sign = is_float(part->type) ? sign_bit(part->type) : 0;
    const uint64_t mask = kept_value & ~sign ? top_rank(part->type) : ~sign,
                   wanted = kept_value & mask;
    const uint8_t *samples = part->samples;
    uint32_t faults = 0;
    for (size_t i = 0, count = codes_in(&part->box); i < count; i++) {
        const uint64_t before = get_sample(samples, i, width),
                       after = get_sample(decoded, i, width);
        const uint32_t has_kept_value =
            width < 8 ? (uint32_t)((uint32_t)(before & mask) == (uint32_t)wanted) |
                            ((uint32_t)(after & mask) == (uint32_t)wanted)
                      : (uint32_t)((before & mask) == wanted) | ((after & mask) == wanted);
        faults |=
            has_kept_value & (width < 8 ? (uint32_t)before != (uint32_t)after : before != after);
    }
    return !faults;
}

static inline bool meets_bound_loop(const Part *part, const uint8_t *decoded) {
    const Bound *bound = part->bound;
    const size_t width = width_of(part->type);
    if (is_lossless(bound)) {
        return !memcmp(part->samples, decoded, codes_in(&part->box) * width);
    }
    for (size_t i = 0; i < bound->kept_count; i++) {
        if (!BY_WIDTH(width, keeps_value, part, decoded,
                      bits_from_rank(part->type, bound->kept_values[i]))) {
            return false;
        }
    }
    if (bound->pointwise > 0) {
        return are_pointwise_near(part, decoded);
    }
    return is_float(part->type) ? are_floats_near(part, decoded)
                                : bound->tau >= 0x1p64 || BY_WIDTH(width, largest_move, part,
                                                                   decoded) <= (uint64_t)bound->tau;
}
VECTORISED(bool, return, meets_bound, codes_in(&part->box),
           (const Part *part, const uint8_t *decoded), (part, decoded))

bool keeps_bound(const Part *part, const uint8_t *decoded) { return meets_bound(part, decoded); }
