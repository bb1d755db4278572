/* Fits the parameters to a new dataset: its type, its chunks, its fill value and its filters. */
#include "filter.h"
#include "format/floats.h"

/* These numbers are HDF5's. */
enum { INTEGER_CLASS = 0, FLOAT_CLASS = 1, ENUM_CLASS = 8 };
enum { LITTLE_END = 0, BIG_END = 1, SIGNED = 1, USERS_FILL = 2, MANDATORY = 0, SHUFFLE_ID = 2 };
enum { MAX_HDF5_AXES = 32 };

#define REFUSE(error, ...) FAIL(error, NLL_ERROR_ARGUMENT, __VA_ARGS__)

/* One element of a dataset is `samples` samples of `type`. */
typedef struct {
    NllType type;
    uint64_t samples;
    bool big_endian;
    bool may_move; /* Only plain integers and IEEE floats may. */
} Element;

static NllType integer_type(size_t width, bool is_signed) {
    const int unsigned_type = width == 1   ? NLL_UINT8
                              : width == 2 ? NLL_UINT16
                              : width == 4 ? NLL_UINT32
                                           : NLL_UINT64;
    return (NllType)(unsigned_type + is_signed);
}

static bool is_ieee(const Hdf5 *hdf5, Handle type, NllType like) {
    size_t sign_at = 0, exponent_at = 0, exponent_bits = 0, fraction_at = 0, bits = 0;
    return hdf5->H5Tget_fields(type, &sign_at, &exponent_at, &exponent_bits, &fraction_at, &bits) >=
               0 &&
           sign_at == 8 * width_of(like) - 1 && !fraction_at &&
           bits == (size_t)fraction_bits(like) && exponent_at == bits &&
           exponent_bits == sign_at - bits &&
           hdf5->H5Tget_ebias(type) == (size_t)top_exponent(like);
}

static Element element_of(const Hdf5 *hdf5, Handle type) {
    const int kind = hdf5->H5Tget_class(type);
    const size_t size = hdf5->H5Tget_size(type);
    const bool is_number = kind == INTEGER_CLASS || kind == FLOAT_CLASS || kind == ENUM_CLASS;
    const int order =
        is_number && size <= 8 && !(size & (size - 1)) ? hdf5->H5Tget_order(type) : -1;
    if (order == LITTLE_END || order == BIG_END) {
        const bool big_endian = order == BIG_END && size > 1;
        const NllType like = size == 2 ? NLL_FLOAT16 : size == 4 ? NLL_FLOAT32 : NLL_FLOAT64;
        if (kind != FLOAT_CLASS) {
            return (Element){integer_type(size, hdf5->H5Tget_sign(type) == SIGNED), 1, big_endian,
                             kind == INTEGER_CLASS && hdf5->H5Tget_precision(type) == 8 * size};
        }
        if (size > 1 && is_ieee(hdf5, type, like)) {
            return (Element){like, 1, big_endian, true};
        }
    }
    const size_t width = size % 2 ? 1 : size % 4 ? 2 : 4;
    return (Element){integer_type(width, false), size / width, false, false};
}

/* Converts a number to a sample of `type`. Returns false if no sample is that number. An integer
 * may be given with either sign, since netCDF's attribute _Unsigned makes a reader take -1 for
 * 255. */
static bool convert(NllType from, uint64_t bits, NllType type, uint64_t *sample) {
    bool is_negative = bits & sign_bit(from);
    uint64_t size = is_negative ? -bits & top_rank(from) : bits;
    if (!is_finite(from, bits)) {
        return false;
    }
    const double whole = is_negative ? -(double)size : (double)size;
    const double value = is_float(from) ? value_of(from, bits) : whole;
    if (is_float(type)) {
        *sample = nearest_sample(type, value);
        return is_finite(type, *sample);
    }
    if (is_float(from)) {
        if (magnitude_of(value) >= 0x1p64 || value != nearest_whole(value)) {
            return false;
        }
        size = (uint64_t)magnitude_of(value);
        is_negative = value < 0;
    }
    *sample = (is_negative ? -size : size) & top_rank(type);
    return size <= (is_negative ? top_rank(type) / 2 + 1 : top_rank(type));
}

/* Returns false if there is no room. */
static bool keep(Parameters *fitted, uint64_t sample) {
    bool is_known = fitted->has_fill && fitted->fill == sample;
    for (uint32_t i = 0; i < fitted->kept_count; i++) {
        is_known |= fitted->kept[i] == sample;
    }
    if (!is_known && fitted->kept_count < NLL_MAX_KEPT) {
        fitted->kept[fitted->kept_count++] = sample;
        return true;
    }
    return is_known;
}

/* Returns whether the dataset has a finite fill value of its own. HDF5's default, 0, is on every
 * grid. */
static bool find_fill(const Hdf5 *hdf5, Handle properties, Handle type, Element element,
                      uint64_t *fill, NllError *error) {
    int status = 0;
    uint8_t bytes[8] = {0};
    if (hdf5->H5Pfill_value_defined(properties, &status) < 0 ||
        (status == USERS_FILL && hdf5->H5Pget_fill_value(properties, type, bytes) < 0)) {
        return REFUSE(error, "HDF5 does not give the dataset's fill value");
    }
    *fill = 0;
    for (size_t i = 0, width = width_of(element.type); i < width; i++) {
        *fill |= (uint64_t)bytes[element.big_endian ? width - 1 - i : i] << 8 * i;
    }
    return status == USERS_FILL && is_finite(element.type, *fill);
}

/* Sets the bounds, and the values that they spare. `fill` may be NULL. Returns false if that cannot
 * be kept. */
static bool fit_bounds(const Parameters *asked, NllType type, const uint64_t *fill,
                       Parameters *fitted) {
    *fitted = *asked;
    /* Tools that copy a dataset pass its stored parameters back. */
    if (asked->axis_count) {
        /* A copy of another type may have been packed or unpacked, which changes the units of tau.
         * Any other stays on its original's grid, which for integers runs through `fill`. */
        return asked->type == type && (!fill || keep(fitted, *fill));
    }
    fitted->pointwise = is_float(type) ? asked->pointwise : 0;
    fitted->has_fill = fill != NULL;
    fitted->fill = fill ? *fill : 0;
    fitted->kept_count = 0;
    for (uint32_t i = 0; i < asked->kept_count; i++) {
        uint64_t sample = 0;
        if (convert(asked->type, asked->kept[i], type, &sample)) {
            keep(fitted, sample);
        }
    }
    return true;
}

/* Axes of length 1 are left out, and the leading ones are joined until few enough are left. */
static bool fit_shape(const uint64_t *lengths, size_t count, Parameters *fitted, NllError *error) {
    uint64_t reversed[MAX_CHUNK_AXES] = {1};
    uint32_t axes = 0;
    for (size_t i = count; i-- > 0;) {
        if (lengths[i] > 1 && axes < MAX_CHUNK_AXES) {
            reversed[axes++] = lengths[i];
        } else if (lengths[i] > 1) {
            reversed[axes - 1] = product_of(reversed[axes - 1], lengths[i]);
        }
    }
    fitted->axis_count = axes ? axes : 1;
    for (uint32_t axis = 0; axis < fitted->axis_count; axis++) {
        fitted->shape[axis] = reversed[fitted->axis_count - 1 - axis];
        if (fitted->shape[axis] > UINT32_MAX) {
            return REFUSE(error, "the chunks are too large; give them under 2^32 samples");
        }
    }
    return true;
}

typedef struct {
    Parameters asked;
    bool follows_another, follows_shuffle;
} Pipeline;

static bool read_pipeline(const Hdf5 *hdf5, Handle properties, Pipeline *pipeline,
                          NllError *error) {
    bool is_found = false;
    for (int index = 0, filters = hdf5->H5Pget_nfilters(properties); index < filters; index++) {
        /* There is room for two more than fit, so that too many are refused. */
        unsigned words[MAX_WORDS + 2] = {0}, flags = 0;
        const size_t room = sizeof words / sizeof *words;
        size_t count = room;
        const int id =
            hdf5->H5Pget_filter2(properties, (unsigned)index, &flags, &count, words, 0, NULL, NULL);
        if (id != FILTER_ID) {
            pipeline->follows_another |= !is_found;
            pipeline->follows_shuffle |= !is_found && id == SHUFFLE_ID;
        } else if (is_found) {
            return REFUSE(error, "a dataset can have this filter only once");
        } else if (!read_cd_values(words, min_of(count, room), &pipeline->asked, error)) {
            return false;
        }
        is_found |= id == FILTER_ID;
    }
    return is_found || REFUSE(error, "HDF5 does not give the dataset's filters");
}

bool fit_to_dataset(const Hdf5 *hdf5, Handle properties, Handle type, NllError *error) {
    Pipeline pipeline = {0};
    if (!read_pipeline(hdf5, properties, &pipeline, error)) {
        return false;
    }
    /* There is room for an axis before the chunk's own, and for one after them. */
    uint64_t lengths[MAX_HDF5_AXES + 2] = {1};
    const int axes = hdf5->H5Pget_chunk(properties, MAX_HDF5_AXES, lengths + 1);
    if (axes < 1 || axes > MAX_HDF5_AXES) {
        return REFUSE(error, "HDF5 does not give the dataset's chunks");
    }
    Element element = element_of(hdf5, type);
    if (pipeline.follows_another) {
        /* Shuffle leaves a plane for each byte of an element. */
        const uint64_t size = element.samples * width_of(element.type);
        lengths[0] = pipeline.follows_shuffle ? size : 1;
        element = (Element){NLL_UINT8, size / lengths[0], false, false};
    }
    lengths[axes + 1] = element.samples;

    Parameters fitted;
    uint64_t fill = 0;
    const bool has_fill =
        element.may_move && find_fill(hdf5, properties, type, element, &fill, error);
    if (!element.may_move ||
        !fit_bounds(&pipeline.asked, element.type, has_fill ? &fill : NULL, &fitted) ||
        (fitted.tau == 0 && fitted.pointwise == 0)) {
        fitted = (Parameters){.effort = pipeline.asked.effort};
    }
    fitted.type = element.type;
    fitted.big_endian = element.big_endian;
    fitted.any_length = pipeline.follows_another;
    if (error->code || !fit_shape(lengths, (size_t)axes + 2, &fitted, error)) {
        return false;
    }
    /* netCDF and h5py ask for an optional filter, whose failure would go unseen. */
    unsigned words[MAX_WORDS];
    const size_t count = write_cd_values(&fitted, words);
    return hdf5->H5Pmodify_filter(properties, FILTER_ID, MANDATORY, count, words) >= 0 ||
           REFUSE(error, "HDF5 does not take the filter's parameters");
}
