#include "box_record.h"

Box smaller_box(const Box *whole, size_t layers, size_t rows, size_t columns) {
    Box box = *whole;
    box.layers = layers;
    box.rows = rows;
    box.columns = columns;
    box.channels = whole->layers == whole->channels ? layers
                   : layers % whole->channels       ? 1
                                                    : whole->channels;
    box.missing = NULL;
    return box;
}

Box coded_layers(const Box *whole, const LayerRole *roles, const Job *job) {
    const size_t plane = whole->rows * whole->columns;
    uint8_t *missing =
        whole->missing ? allocate_uncleared(job->scratch, whole->layers, plane, job->error) : NULL;
    size_t count = 0;
    for (size_t layer = 0; layer < whole->layers && !job->error->code; layer++) {
        if (missing && !roles[layer]) {
            memcpy(missing + count * plane, whole->missing + layer * plane, plane);
        }
        count += !roles[layer];
    }
    if (missing && count && !memchr(missing, 0, count * plane)) {
        count = DAMAGED(job->error, "the layers that are coded have no sample of class 0");
    }
    Box box = smaller_box(whole, count, whole->rows, whole->columns);
    box.missing = missing;
    return box;
}

static void fill(uint16_t *codes, size_t count, uint64_t code) {
    for (size_t i = 0; i < count; i++) {
        codes[i] = (uint16_t)code;
    }
}

void restore_layers(const Box *whole, const LayerRole *roles, uint16_t *codes) {
    const size_t plane = whole->rows * whole->columns, size = plane * sizeof *codes;
    size_t coded = 0;
    for (size_t layer = 0; layer < whole->layers; layer++) {
        coded += !roles[layer];
    }
    for (size_t layer = whole->layers; layer-- > 0;) {
        if (!roles[layer]) {
            memmove(codes + layer * plane, codes + --coded * plane, size);
        }
    }
    for (size_t layer = 0; layer < whole->layers; layer++) {
        if (roles[layer] % 2) {
            fill(codes + layer * plane, plane, roles[layer] / 2);
        } else if (roles[layer]) {
            memcpy(codes + layer * plane, codes + (layer - roles[layer] / 2) * plane, size);
        }
    }
}

Box renumbered_box(const Box *box, const Renumbering *renumbering) {
    Box inner = *box;
    inner.top = renumbering->list_count ? 1 : box->top / renumbering->stride;
    inner.slack = renumbering->list_count ? 0 : box->slack / renumbering->stride;
    for (size_t i = 0; i < renumbering->list_count; i++) {
        inner.top = (uint32_t)max_of(inner.top, renumbering->lists[i].count - 1);
    }
    return inner;
}

void restore_numbers(const Box *box, const Renumbering *renumbering, uint16_t *codes) {
    const size_t count = codes_in(box), lists = renumbering->list_count;
    const uint32_t stride = renumbering->stride;
    for (size_t i = 0; !lists && stride > 1 && i < count; i++) {
        codes[i] = (uint16_t)(codes[i] * stride);
    }
    for (size_t index = 0; index < lists; index++) {
        const List list = renumbering->lists[index];
        for (size_t i = count / lists * index, end = i + count / lists; i < end; i++) {
            codes[i] =
                (uint16_t)get_sample(list.values, (size_t)min_of(codes[i], list.count - 1), 2);
        }
    }
}

void write_renumbering(const Renumbering *renumbering, const Job *job, Buffer *out) {
    if (renumbering->list_count) {
        put_fixed(out, renumbering->list_count > 1 ? LISTED_BY_LAYER : LISTED_CODES, 1);
    } else if (renumbering->stride > 1) {
        put_fixed(out, STRIDED_CODES, 1);
        put_varint(out, renumbering->stride);
    }
    for (size_t i = 0; i < renumbering->list_count; i++) {
        write_rising(renumbering->lists[i], 2, job, out);
    }
}

/* Takes the record's first byte if it is this one. */
static bool starts_with(Bytes *record, uint8_t byte) {
    return record->left && *record->at == byte && take_bytes(record, 1).left;
}

static bool check_codes(const uint16_t *codes, size_t count, uint32_t top, NllError *error) {
    const uint16_t most = (uint16_t)top;
    uint16_t excess = 0;
    for (size_t i = 0; i < count; i++) {
        excess |= codes[i] > most;
    }
    return !excess || DAMAGED(error, "a code is above its top");
}

static Renumbering read_renumbering(Bytes *record, const Box *box, const Job *job) {
    Renumbering renumbering = {.stride = 1};
    if (starts_with(record, STRIDED_CODES)) {
        renumbering.stride = (uint32_t)take_within(record, 1, box->top, "the stride of the codes");
    } else if (starts_with(record, LISTED_CODES)) {
        renumbering.list_count = 1;
    } else if (box->layers <= MOST_LISTED_LAYERS && starts_with(record, LISTED_BY_LAYER)) {
        renumbering.list_count = box->layers;
    }
    for (size_t i = 0; i < renumbering.list_count; i++) {
        const List list = renumbering.lists[i] = read_rising(record, box->top + 1U, 2, job);
        check_codes((const uint16_t *)list.values, list.count, box->top, job->error);
    }
    return renumbering;
}

static bool read_by_method(Bytes record, const Box *box, const Job *job, uint16_t *codes) {
    const Renumbering renumbering = read_renumbering(&record, box, job);
    const Method *method = method_numbered(take_fixed(&record, 1));
    if (!has_no_error(&record) || !method) {
        return DAMAGED(job->error, "a record's method is unknown, or not allowed there");
    }
    const Box inner = renumbered_box(box, &renumbering);
    if (!method->decode(record, &inner, job, codes) ||
        !check_codes(codes, codes_in(box), inner.top, job->error)) {
        return false;
    }
    restore_numbers(box, &renumbering, codes);
    return true;
}

static bool read_some_layers(Bytes record, const Box *box, const Job *job, uint16_t *codes) {
    LayerRole roles[MAX_BOX_LAYERS];
    for (size_t layer = 0; layer < box->layers; layer++) {
        const uint64_t role = take_varint(&record);
        if (role / 2 > (role % 2 ? box->top : layer)) {
            return DAMAGED(job->error, "a layer's role is out of range");
        }
        roles[layer] = (LayerRole)role;
    }
    const Box coded = coded_layers(box, roles, job);
    if (coded.layers ? read_by_method(record, &coded, job, codes)
                     : check_finished(&record, "the layers' roles")) {
        restore_layers(box, roles, codes);
    }
    return has_no_error(&record);
}

bool read_box(Bytes record, const Box *box, const Job *job, uint16_t *codes) {
    if (!box->top || starts_with(&record, CONSTANT_BOX)) {
        fill(codes, codes_in(box), box->top ? take_within(&record, 0, box->top, "a code") : 0);
        return check_finished(&record, "a constant");
    }
    return starts_with(&record, SOME_LAYERS) ? read_some_layers(record, box, job, codes)
                                             : read_by_method(record, box, job, codes);
}
