#include "part_record.h"

#include "box_record.h"

/* These bits make the first byte of a part with codes. The lowest are the kind of its map. */
enum { MAP_BITS = 7, HAS_CLASSES = 8, HAS_LOWS = 16, HAS_CORRECTIONS = 32, HAS_VARIANTS = 64 };
enum { HAS_CODES = 128 };

static void write_classes(const CodedPart *part, const Job *job, Buffer *out) {
    const size_t width = width_of(part->map.type);
    put_varint(out, part->common.count);
    put_bytes(out, part->common.values, part->common.count * width);
    write_list(part->rare, width, job, out);
    const size_t start = out->size;
    const Planes classes = planes_in(&part->box, part->box.missing, 1);
    pack_labels(&classes, SIZE_MAX, job->effort > 0, out);
    make_sized(out, start);
}

static void read_classes(Bytes *record, CodedPart *part, const Job *job) {
    const size_t width = width_of(part->map.type), count = codes_in(&part->box);
    part->common.count = take_count(record, 0, MAX_COMMON, "the number of common samples");
    part->common.values = (uint8_t *)take_bytes(record, part->common.count * width).at;
    part->rare = read_list(record, count, width, job);
    uint8_t *classes = allocate_uncleared(job->scratch, count, 1, job->error);
    const Planes planes = planes_in(&part->box, classes, 1);
    if (classes && unpack_labels(take_sized(record), &planes) && !memchr(classes, 0, count)) {
        set_error(job->error, NLL_ERROR_DAMAGED, "a part with codes has no sample of class 0");
    }
    part->box.missing = classes;
}

static void write_variants(const CodedPart *part, const Job *job, Buffer *out) {
    put_varint(out, part->variant_count);
    for (size_t i = 0; i < part->variant_count; i++) {
        put_varint(out, part->variants[i].code - (i ? part->variants[i - 1].code : 0));
        put_fixed(out, part->variants[i].bits, width_of(part->map.type));
    }
    write_list(part->choices, 1, job, out);
}

static void read_variants(Bytes *record, CodedPart *part, const Job *job) {
    part->variant_count = take_count(record, 1, MAX_VARIANTS, "the number of variants");
    Variant *variants = allocate(job->scratch, part->variant_count, sizeof *variants, job->error);
    for (uint32_t i = 0, code = 0; variants && i < part->variant_count; i++) {
        code += (uint32_t)take_within(record, 0, part->box.top - code, "a variant's code");
        variants[i] = (Variant){code, take_fixed(record, width_of(part->map.type))};
    }
    part->variants = variants;
    part->choices = read_list(record, codes_in(&part->box), 1, job);
}

void write_part_fields(const CodedPart *part, const Job *job, Buffer *out) {
    const uint32_t flags = (part->box.missing ? HAS_CLASSES : 0U) |
                           (part->low_bits ? HAS_LOWS : 0U) |
                           (part->corrections.count ? HAS_CORRECTIONS : 0U) |
                           (part->variant_count ? HAS_VARIANTS : 0U);
    put_fixed(out, HAS_CODES | flags | part->map.kind, 1);
    write_map(&part->map, job, out);
    put_varint(out, part->box.top);
    put_varint(out, part->box.slack);
    if (flags & HAS_CLASSES) {
        write_classes(part, job, out);
    }
    if (flags & HAS_LOWS) {
        put_varint(out, part->low_bits);
        write_list(part->lows, width_for(part->low_bits), job, out);
    }
    if (flags & HAS_CORRECTIONS) {
        write_list(part->corrections, width_of(part->map.type), job, out);
    }
    if (flags & HAS_VARIANTS) {
        write_variants(part, job, out);
    }
}

static bool read_coded(Bytes record, uint64_t flags, NllType type, const Box *sides, const Job *job,
                       uint8_t *samples) {
    if (flags & HAS_LOWS && flags & (HAS_CORRECTIONS | HAS_VARIANTS)) {
        return DAMAGED(job->error, "a part with low bits has corrections or variants");
    }
    const size_t count = codes_in(sides);
    CodedPart part = {.box = *sides, .map = read_map(&record, flags & MAP_BITS, type, job)};
    part.box.top = (uint32_t)take_within(&record, 0, MAX_CODES - 1, "the top code");
    part.box.slack = (uint32_t)take_within(&record, 0, part.box.top, "the slack");
    if (flags & HAS_CLASSES) {
        read_classes(&record, &part, job);
    }
    if (flags & HAS_LOWS) {
        part.low_bits = (uint32_t)take_within(&record, 1, MAX_LOW_BITS, "the number of low bits");
        part.lows = read_list(&record, count, width_for(part.low_bits), job);
    }
    if (flags & HAS_CORRECTIONS) {
        part.corrections = read_list(&record, MAX_CODES, width_of(type), job);
    }
    if (flags & HAS_VARIANTS) {
        read_variants(&record, &part, job);
    }
    part.codes = allocate_uncleared(job->scratch, count, sizeof *part.codes, job->error);
    return part.codes && read_box(record, &part.box, job, part.codes) &&
           place_samples(&part, job, samples);
}

static bool read_distinct(Bytes record, NllType type, const Box *sides, const Job *job,
                          uint8_t *samples) {
    const uint64_t first = take_fixed(&record, 1);
    if (first & HAS_CODES) {
        return read_coded(record, first, type, sides, job, samples);
    }
    const Planes planes = planes_in(sides, samples, width_of(type));
    return first == PLAIN_PART
               ? has_no_error(&record) && unpack_labels(record, &planes)
               : DAMAGED(job->error, "a part's first byte is unknown, or not allowed there");
}

Box distinct_box(const Box *whole, const Repeats *repeats) {
    const size_t layers = repeats->distinct[0], rows = repeats->distinct[1],
                 columns = repeats->distinct[2];
    /* A plane that has shrunk to a line would leave a method no neighbours but along it. */
    const bool has_lost_plane =
        whole->rows > 1 && whole->channels == 1 && (rows == 1 || columns == 1);
    return has_lost_plane ? smaller_box(whole, 1, layers, rows * columns)
                          : smaller_box(whole, layers, rows, columns);
}

bool read_part(Bytes record, NllType type, const Box *sides, const Job *job, uint8_t *samples) {
    Bytes rest = record;
    if (take_fixed(&rest, 1) != REPEATING_PART) {
        return read_distinct(record, type, sides, job, samples);
    }
    const Planes whole = planes_in(sides, samples, width_of(type));
    Repeats repeats;
    if (!read_repeats(&rest, &whole, &repeats, job->scratch)) {
        return false;
    }
    const Box box = distinct_box(sides, &repeats);
    uint8_t *values = allocate_uncleared(job->scratch, codes_in(&box), whole.width, job->error);
    if (!values || !read_distinct(rest, type, &box, job, values)) {
        return false;
    }
    const Planes distinct = distinct_planes(&repeats, values, whole.width);
    restore_repeats(&repeats, &distinct, &whole);
    return true;
}
