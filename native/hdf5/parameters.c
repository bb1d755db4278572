#include "parameters.h"

#include "format/floats.h"

enum { EFFORT_WORD = 2 };
/* Stored parameters end with this plus the effort. By itself that word asks for lossless chunks,
 * because NCO 5.1 gives one variable's last parameter to the next, which may be a coordinate. */
enum { LAST_WORD = 1000 };
/* The effort's word has these bits. */
enum { AXES_AT = 8, TYPE_AT = 12, FLAGS_AT = 16 };
enum { BIG_ENDIAN_FLAG, FILL_FLAG, RANGE_FLAG, OTHER_SIGN_FLAG, ANY_LENGTH_FLAG, FLAG_COUNT };

#define WRONG(error, ...) FAIL(error, NLL_ERROR_ARGUMENT, __VA_ARGS__)

static size_t bytes_for_sample(NllType type) { return max_of(width_of(type), sizeof(unsigned)); }

static uint64_t take_sample(Bytes *words, NllType type) {
    return take_fixed(words, bytes_for_sample(type)) & top_rank(type);
}

static double take_double(Bytes *words) { return double_of_bits(take_fixed(words, 8)); }

/* Small whole numbers that were given in place of a double's two words make a subnormal one. */
static bool is_bound(double value) { return value == 0 || (value >= DBL_MIN && value <= DBL_MAX); }

static bool read_effort_word(uint64_t word, Parameters *parameters, NllError *error) {
    const uint64_t type = word >> TYPE_AT & 15, flags = word >> FLAGS_AT;
    parameters->effort = word & 255;
    parameters->axis_count = word >> AXES_AT & 15;
    if (parameters->effort > 3 || parameters->axis_count > MAX_CHUNK_AXES || type > NLL_FLOAT64 ||
        flags >> FLAG_COUNT) {
        return WRONG(error,
                     "the third parameter cannot be %u: give an effort of 0, 1, 2 or 3, or if a "
                     "file has this value, use a newer version of the filter",
                     (unsigned)word);
    }
    parameters->type = type ? (NllType)type : NLL_FLOAT64;
    parameters->big_endian = flags >> BIG_ENDIAN_FLAG & 1;
    parameters->has_fill = flags >> FILL_FLAG & 1;
    parameters->has_range = flags >> RANGE_FLAG & 1;
    parameters->other_sign = flags >> OTHER_SIGN_FLAG & 1;
    parameters->any_length = flags >> ANY_LENGTH_FLAG & 1;
    return true;
}

bool read_cd_values(const unsigned *words, size_t count, Parameters *parameters, NllError *error) {
    if (count == 1 && words[0] >= LAST_WORD && words[0] <= LAST_WORD + 3) {
        *parameters = (Parameters){.effort = words[0] - LAST_WORD, .type = NLL_FLOAT64};
        return true;
    }
    NllError shortage = {0};
    Bytes rest = {(const uint8_t *)words, count * sizeof *words, &shortage};
    *parameters = (Parameters){.tau = count ? take_double(&rest) : 0};
    if (!read_effort_word(count > EFFORT_WORD ? take_fixed(&rest, 4) : 1, parameters, error)) {
        return false;
    }
    if (parameters->axis_count) {
        if (!rest.left || words[count - 1] != LAST_WORD + parameters->effort) {
            return WRONG(error, "the stored parameters are damaged or cut short");
        }
        rest.left -= sizeof *words;
    }
    parameters->pointwise = count > EFFORT_WORD + 1 ? take_double(&rest) : 0;
    for (uint32_t axis = 0; axis < parameters->axis_count; axis++) {
        parameters->shape[axis] = take_fixed(&rest, 4);
    }
    parameters->fill = parameters->has_fill ? take_sample(&rest, parameters->type) : 0;
    if (parameters->has_range) {
        parameters->lowest_valid = take_double(&rest);
        parameters->highest_valid = take_double(&rest);
    }
    while (has_no_error(&rest) && rest.left) {
        if (parameters->kept_count == NLL_MAX_KEPT) {
            return WRONG(error, "there are too many parameters: at most %d values can be kept",
                         NLL_MAX_KEPT);
        }
        parameters->kept[parameters->kept_count++] = take_sample(&rest, parameters->type);
    }
    if (!has_no_error(&rest) || !is_bound(parameters->tau)) {
        return WRONG(error,
                     "give tau, and any pointwise bound or no-data value, as a double in two "
                     "parameters with the low half first, which nccopy writes as 0.05d; "
                     "tau must be finite and not negative");
    }
    return (is_bound(parameters->pointwise) && parameters->pointwise < 1) ||
           WRONG(error, "the pointwise bound must be a double from 0 to below 1");
}

static unsigned *put_words(unsigned *at, uint64_t bits, size_t bytes) {
    memcpy(at, &bits, bytes);
    return at + bytes / sizeof *at;
}

size_t write_cd_values(const Parameters *parameters, unsigned words[MAX_WORDS]) {
    const unsigned flags = (unsigned)parameters->big_endian << BIG_ENDIAN_FLAG |
                           (unsigned)parameters->has_fill << FILL_FLAG |
                           (unsigned)parameters->has_range << RANGE_FLAG |
                           (unsigned)parameters->other_sign << OTHER_SIGN_FLAG |
                           (unsigned)parameters->any_length << ANY_LENGTH_FLAG;
    const size_t sample_bytes = bytes_for_sample(parameters->type);
    unsigned *at = put_words(words, bits_of_double(parameters->tau), 8);
    *at++ = parameters->effort | parameters->axis_count << AXES_AT |
            (unsigned)parameters->type << TYPE_AT | flags << FLAGS_AT;
    at = put_words(at, bits_of_double(parameters->pointwise), 8);
    for (uint32_t axis = 0; axis < parameters->axis_count; axis++) {
        *at++ = (unsigned)parameters->shape[axis];
    }
    at = put_words(at, parameters->fill, parameters->has_fill ? sample_bytes : 0);
    if (parameters->has_range) {
        at = put_words(at, bits_of_double(parameters->lowest_valid), 8);
        at = put_words(at, bits_of_double(parameters->highest_valid), 8);
    }
    for (uint32_t i = 0; i < parameters->kept_count; i++) {
        at = put_words(at, parameters->kept[i], sample_bytes);
    }
    *at++ = LAST_WORD + parameters->effort;
    return (size_t)(at - words);
}
