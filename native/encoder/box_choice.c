#include "box_choice.h"

#include "format/floats.h"
#include "methods/call.h"
#include "scans.h"

/* A method's own overhead is about this large, so so few codes go straight to the simplest. */
enum { TINY_BOX_CODES = 4 };
enum { SMALL_RECORD_BYTES = 256 };

static bool try_method(MethodId id, const Box *box, uint16_t *codes, Job job, Buffer *out) {
    Arena scratch = {.spares = job.spares};
    job.scratch = &scratch;
    put_fixed(out, id, 1);
    method_numbered(id)->encode(box, codes, &job, out);
    arena_free(scratch);
    return !job.error->code;
}

/* Returns the estimate below which a rival method is tried. A trial takes several times as long as
 * effort 0's own method, so there it must promise much, unless the record is tiny or is no better
 * than plain bits. */
static size_t size_worth_a_trial(const Box *box, size_t best, const Job *job) {
    const size_t plain = codes_in(box) * (size_t)(exponent_of(box->top) + 1) / 8;
    return job->effort || best < SMALL_RECORD_BYTES || best >= plain ? best : best - best / 4;
}

/* `original` is `codes` itself if no method can move them. */
static void try_rivals(MethodId first, const Box *box, const uint16_t *original, uint16_t *codes,
                       const Job *job, Buffer *out, size_t start) {
    const size_t size = codes_in(box) * sizeof *codes;
    for (MethodId id = 0; id < METHOD_COUNT && !job->error->code; id++) {
        const Method *method = method_numbered(id);
        const size_t wanted = size_worth_a_trial(box, out->size - start, job);
        if (id == first || !method || !method->estimate ||
            method->estimate(box, original, wanted, job) >= wanted) {
            continue;
        }
        Buffer record = {.error = job->error};
        uint16_t *trial = allocate_uncleared(job->scratch, size, 1, job->error);
        if (trial && try_method(id, box, memcpy(trial, original, size), *job, &record) &&
            record.size < out->size - start) {
            out->size = start;
            put_bytes(out, record.bytes, record.size);
            memcpy(codes, trial, size);
        }
        free_buffer(&record);
    }
}

static bool write_by_method(const Box *whole, uint16_t *codes, MethodId first, const Job *job,
                            Buffer *out) {
    const Renumbering renumbering = renumber(whole, codes, job);
    write_renumbering(&renumbering, job, out);
    const Box box = renumbered_box(whole, &renumbering);
    const size_t start = out->size, count = codes_in(&box);
    const bool has_rivals = !job->call->control->only_model;
    first = has_rivals && count <= TINY_BOX_CODES ? METHOD_LABELS : first;
    uint16_t *original = codes;
    if (box.slack) {
        original = allocate_uncleared(job->scratch, count, sizeof *codes, job->error);
        original = original ? memcpy(original, codes, count * sizeof *codes) : NULL;
    }
    if (!job->error->code && try_method(first, &box, codes, *job, out) && has_rivals) {
        clear_missing(codes, box.missing, count);
        try_rivals(first, &box, original, codes, job, out, start);
    }
    if (!job->error->code) {
        restore_numbers(whole, &renumbering, codes);
    }
    return !job->error->code;
}

/* Returns the role of a layer whose codes are all the same, or else 0. */
static LayerRole constant_role(const uint16_t *codes, const uint8_t *missing, size_t count) {
    const uint8_t *present = missing ? memchr(missing, 0, count) : NULL;
    if (missing && !present) {
        return 1;
    }
    const size_t first = missing ? (size_t)(present - missing) : 0;
    for (size_t i = first; i < count; i++) {
        if (codes[i] != codes[first] && !(missing && missing[i])) {
            return 0;
        }
    }
    return 2U * codes[first] + 1;
}

static bool are_alike(const Box *box, const uint16_t *codes, size_t one, size_t other) {
    const size_t plane = box->rows * box->columns;
    return !memcmp(codes + one * plane, codes + other * plane, plane * sizeof *codes) &&
           (!box->missing ||
            !memcmp(box->missing + one * plane, box->missing + other * plane, plane));
}

/* This hash distinguishes most layers after reading a small part of each. */
static uint32_t fingerprint(const uint16_t *codes, size_t count) {
    uint32_t mixed = 0;
    for (size_t i = 0, step = 1 + count / 61; i < count; i += step) {
        mixed = (mixed + codes[i]) * 0x9E3779B1U;
    }
    return mixed;
}

/* Returns whether leaving out the layers that have a role would pay. */
static bool find_roles(const Box *box, const uint16_t *codes, LayerRole *roles) {
    const size_t plane = box->rows * box->columns;
    uint32_t fingerprints[MAX_BOX_LAYERS];
    size_t left_out = 0;
    for (size_t layer = 0; layer < box->layers; layer++) {
        const uint16_t *own = codes + layer * plane;
        roles[layer] =
            constant_role(own, box->missing ? box->missing + layer * plane : NULL, plane);
        fingerprints[layer] = fingerprint(own, plane);
        for (size_t other = layer; !roles[layer] && other-- > 0;) {
            if (!roles[other] && fingerprints[other] == fingerprints[layer] &&
                are_alike(box, codes, layer, other)) {
                roles[layer] = (LayerRole)(2 * (layer - other));
            }
        }
        left_out += roles[layer] != 0;
    }
    /* The roles take a byte or two a layer. */
    return left_out * plane > 16 * box->layers;
}

bool write_box(const Box *box, uint16_t *codes, MethodId first, const Job *job, Buffer *out) {
    const size_t plane = box->rows * box->columns;
    if (box->top <= 2 * box->slack) {
        for (size_t i = 0, count = codes_in(box); i < count; i++) {
            codes[i] = (uint16_t)(box->top / 2);
        }
        if (box->top) {
            put_fixed(out, CONSTANT_BOX, 1);
            put_varint(out, box->top / 2);
        }
        return !job->error->code;
    }
    LayerRole roles[MAX_BOX_LAYERS];
    if (!find_roles(box, codes, roles)) {
        return write_by_method(box, codes, first, job, out);
    }
    put_fixed(out, SOME_LAYERS, 1);
    for (size_t layer = 0, count = 0; layer < box->layers; layer++) {
        put_varint(out, roles[layer]);
        if (!roles[layer]) {
            memmove(codes + count++ * plane, codes + layer * plane, plane * sizeof *codes);
        }
    }
    const Box coded = coded_layers(box, roles, job);
    if (!coded.layers || write_by_method(&coded, codes, first, job, out)) {
        restore_layers(box, roles, codes);
    }
    return !job->error->code;
}
