#include "lists.h"

void write_list(List list, size_t width, const Job *job, Buffer *out) {
    put_varint(out, list.count);
    const size_t start = out->size;
    if (list.count && !job->error->code) {
        pack_labels(&(Planes){list.values, width, 1, 1, list.count}, SIZE_MAX, job->effort > 0,
                    out);
        make_sized(out, start);
    }
}

List read_list(Bytes *bytes, size_t most, size_t width, const Job *job) {
    const size_t count = (size_t)take_within(bytes, 0, most, "a list's length");
    uint8_t *values = count ? allocate_uncleared(job->scratch, count, width, job->error) : NULL;
    return values && unpack_labels(take_sized(bytes), &(Planes){values, width, 1, 1, count})
               ? (List){values, count}
               : (List){NULL, 0};
}

void write_rising(List list, size_t width, const Job *job, Buffer *out) {
    uint8_t *gaps = allocate_uncleared(job->scratch, list.count, width, job->error);
    for (size_t i = 1; gaps && i < list.count; i++) {
        const uint64_t gap =
            get_sample(list.values, i, width) - get_sample(list.values, i - 1, width);
        put_sample(gaps, i - 1, width, gap);
    }
    put_bytes(out, list.values, width);
    write_list((List){gaps, list.count - 1}, width, job, out);
}

List read_rising(Bytes *bytes, size_t most, size_t width, const Job *job) {
    const uint64_t first = take_fixed(bytes, width);
    const List gaps = read_list(bytes, most - 1, width, job);
    uint8_t *values = allocate_uncleared(job->scratch, gaps.count + 1, width, job->error);
    if (!values) {
        return (List){NULL, 0};
    }
    put_sample(values, 0, width, first);
    if (gaps.count) {
        memcpy(values + width, gaps.values, gaps.count * width);
    }
    return (List){add_up(values, gaps.count + 1, width), gaps.count + 1};
}
