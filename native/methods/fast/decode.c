/* Turns a record into its box of codes. Only the fronts that taps can still reach are kept. */
#include "kernels/kernels.h"

/* A ring has `length` fronts. The `margin` before it repeats its end, so that taps can reach back
 * from its start. */
typedef struct {
    Front *fronts;
    ptrdiff_t length, margin;
} Ring;

static Ring make_ring(const Layout *layout, const Job *job) {
    const size_t reach = min_of(layout->layers - 1, 2) * layout->pitch;
    /* The taps into an earlier layer do not wrap within a chunk, so they need a wider margin. */
    const size_t margin = reach ? CHUNK + 2 * REACH : REACH + 1;
    const size_t length = reach ? (pieces_of(reach + 2 * REACH, CHUNK) + 1) * CHUNK : CHUNK;
    Front *fronts = allocate(job->scratch, margin + length, sizeof(Front), job->error);
    return (Ring){fronts ? fronts + margin : NULL, (ptrdiff_t)length, (ptrdiff_t)margin};
}

/* Returns the distance from the chunk at `place` to the fronts that are `steps` older. */
static ptrdiff_t steps_back(Ring ring, ptrdiff_t place, size_t steps) {
    const ptrdiff_t back = -(ptrdiff_t)steps;
    return place + back - REACH < -ring.margin ? back + ring.length : back;
}

static bool start_decoder(Decoder *decoder, Bytes record, const Parameters *parameters,
                          const Job *job) {
    const Layout *layout = &parameters->layout;
    const size_t size = layout->lanes * sizeof(uint16_t);
    const Bytes high = take_bytes(&record, size), low = take_bytes(&record, size);
    if (record.left % 2) {
        return DAMAGED(job->error, "the coded words end with half a word");
    }
    uint16_t *words =
        allocate_uncleared(job->scratch, record.left / 2 + SPARE_WORDS, sizeof *words, job->error);
    if (!words) {
        return false;
    }
    memcpy(words, record.at, record.left);
    memset(words + record.left / 2, 0, SPARE_WORDS * sizeof *words);
    decoder->words = words;
    decoder->end = words + record.left / 2;
    decoder->states = (States){0};
    memcpy(decoder->states.high, high.at, size);
    memcpy(decoder->states.low, low.at, size);
    decoder->shape = shape_numbered(parameters->shape);
    invert_shape(&decoder->shape);
    decoder->borders = NULL;
    if (layout->lanes < layout->rows) {
        decoder->delay = layout->period - 2 * layout->lanes;
        decoder->borders = allocate(job->scratch, decoder->delay, sizeof(Border), job->error);
    }
    return start_lanes(&decoder->lanes, parameters, 0, job);
}

/* Every state must be back at the encoder's first, with every word taken. */
static bool has_ended(const Decoder *decoder, size_t lanes) {
    bool is_back = decoder->words == decoder->end;
    for (size_t lane = 0; lane < lanes; lane++) {
        is_back &= decoder->states.high[lane] == 1 && decoder->states.low[lane] == 0;
    }
    return is_back;
}

static bool decode_chunks(const FastKernels *kernels, Decoder *decoder, const uint8_t *missing,
                          const Job *job, uint16_t *codes) {
    const Layout *layout = &decoder->lanes.parameters->layout;
    const Ring ring = make_ring(layout, job);
    if (!ring.fronts) {
        return false;
    }
    Cursor loaded[MAX_LANES], stored[MAX_LANES];
    for (size_t lane = 0; lane < MAX_LANES; lane++) {
        loaded[lane] = stored[lane] = first_cursor(lane);
    }
    ptrdiff_t place = 0;
    for (size_t step = 0; step < layout->steps; step += CHUNK, place += CHUNK) {
        if (place == ring.length) {
            memcpy(ring.fronts - ring.margin, ring.fronts + ring.length - ring.margin,
                   (size_t)ring.margin * sizeof(Front));
            place = 0;
        }
        if (layout->layers > 1) {
            aim_taps(&decoder->lanes, steps_back(ring, place, layout->pitch),
                     steps_back(ring, place, 2 * layout->pitch));
        }
        kernels->load_chunk(layout, loaded, NULL, missing, ring.fronts + place);
        if (!kernels->decode(decoder, ring.fronts + place, step,
                             min_of(CHUNK, layout->steps - step))) {
            return DAMAGED(job->error, "the coded words end too soon");
        }
        kernels->store_chunk(layout, stored, ring.fronts + place, codes);
    }
    return has_ended(decoder, layout->lanes) ||
           DAMAGED(job->error, "the coded words do not end with the last code");
}

bool decode_fast(const FastKernels *kernels, Bytes record, const Box *box, const Job *job,
                 uint16_t *codes) {
    Parameters parameters;
    Decoder decoder;
    if (!read_parameters(&record, box, job, &parameters) ||
        !start_decoder(&decoder, record, &parameters, job)) {
        return false;
    }
    const Layout *layout = &parameters.layout;
    const size_t count = codes_in(box);
    const uint8_t *missing = arranged_mask(box, layout, job);
    uint16_t *arranged = layout->transposed_rows
                             ? allocate_uncleared(job->scratch, count, sizeof *codes, job->error)
                             : codes;
    if (!arranged || !decode_chunks(kernels, &decoder, missing, job, arranged)) {
        return false;
    }
    if (layout->transposed_rows) {
        transpose_planes(arranged, codes, count, layout->transposed_columns,
                         layout->transposed_rows, 2);
    }
    const uint8_t *absent = box->missing;
    for (size_t i = 0; absent && i < count; i++) {
        codes[i] = absent[i] ? 0 : codes[i];
    }
    return true;
}
