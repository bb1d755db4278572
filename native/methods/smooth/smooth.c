/* Decides whether to code a box, searches for its best plan, and decodes it. */
#include "smooth.h"

#include "encoding.h"
#include "format/processor.h"
#include "rival.h"

#include <string.h>

enum { MOST_SIDE = 1 << 14, LEAST_SIDE = 8, MOST_CHOICE = (1 << CHOICE_BITS) - 1 };

/* The search may spend this much on a sample, in the units of `Encoding.work`. At effort 1 the
 * network spends about 300, and the two together must stay under one and a half times that. */
static const uint64_t WORK_WITHOUT_MODEL[] = {0, 230, 2500, 6000},
                      WORK_BESIDE_MODEL[] = {0, 80, 1200, 3000};
static const int32_t MOST_PASSES[] = {1, 6, 10, 24};

/* This holds the smallest record so far, and the state of the search for a smaller one. */
typedef struct {
    Encoding encoding;
    uint8_t *bytes;
    uint16_t *codes;
    uint64_t size;
    int32_t choice, passes;
    uint64_t tried; /* Each choice that was coded with the present filters has a bit here. */
} Best;

static bool fits_method(const Box *box) {
    return box->rows <= MOST_SIDE && box->columns <= MOST_SIDE;
}

/* The largest coefficient is about the range, in corrections, times the root of the count. Past 32
 * bits the base would be useless, though the corrections would still hold the bound. */
static bool suits_transform(const Box *box) {
    const uint64_t bins = box->top / (2 * box->slack + 1);
    return box->rows >= LEAST_SIDE && box->columns >= LEAST_SIDE &&
           bins * bins * codes_in(box) <= (uint64_t)1 << 46;
}

static bool start_search(Best *best, const Box *box, const uint16_t *codes, const Job *job) {
    *best = (Best){.size = UINT64_MAX};
    if (!start_encoding(&best->encoding, box, codes, &SMOOTH_WEIGHTS, has_avx2(), job->scratch))
        return FAIL(job->error, NLL_ERROR_MEMORY, "out of memory");
    best->bytes = allocate_uncleared(job->scratch, best->encoding.room, 1, job->error);
    best->codes = allocate_uncleared(job->scratch, codes_in(box), sizeof *codes, job->error);
    return best->codes != NULL;
}

/* Returns whether the pass gave the smallest record so far. With `fits`, it also improves the
 * filters. */
static bool try_choice(Best *best, int32_t choice, Fits *fits) {
    Encoding *encoding = &best->encoding;
    encoding->plan.choice = choice;
    encoding->search.fits = fits;
    run_pass(encoding);
    best->passes++;
    best->tried |= (uint64_t)1 << choice;
    if (fits) {
        fit_band_filters(fits, encoding->plan.changes);
        memset(fits, 0, sizeof *fits);
        best->tried = 0;
    }
    if (encoding->size >= best->size)
        return false;
    uint8_t *const spare_bytes = best->bytes;
    uint16_t *const spare_codes = best->codes;
    best->bytes = encoding->bytes;
    best->codes = encoding->codes;
    best->size = encoding->size;
    best->choice = choice;
    encoding->bytes = spare_bytes;
    encoding->codes = spare_codes;
    return true;
}

/* Walks from the first choice while that helps, then turns round with a shorter stride. Corrections
 * take about a sixth of the best record, which tells which way to start. */
static void search_coarseness(Best *best, Fits *fits, uint64_t work_each, uint32_t effort) {
    Encoding *encoding = &best->encoding;
    const uint64_t corrections = best->size - min_of(encoding->smooth->base_bytes, best->size);
    const uint64_t most_work = work_each * codes_in(encoding->box);
    int32_t stride = 14 * corrections < best->size ? 6 : 7 * corrections < best->size ? 3 : -2;
    for (int32_t turns = 0;
         turns < 2 * MOST_PASSES[effort] && best->passes < MOST_PASSES[effort] &&
         encoding->work + encoding->work / (uint64_t)best->passes <= most_work;) {
        const int32_t choice = greater(0, lesser(best->choice + stride, MOST_CHOICE));
        const bool refits = effort > 1 && best->passes % 4 == 3;
        if (!(best->tried >> choice & 1) && try_choice(best, choice, refits ? fits : NULL))
            continue;
        turns++;
        stride = abs(stride) > 1 ? -stride * 2 / 3 : -stride * (1 + turns / 2 % 3);
    }
}

static bool finish(const Best *best, uint16_t *codes, Buffer *record) {
    if (best->size > best->encoding.room)
        return FAIL(record->error, NLL_ERROR_ARGUMENT, "a tile is too rough for the smooth method");
    memcpy(codes, best->codes, codes_in(best->encoding.box) * sizeof *codes);
    put_bytes(record, best->bytes, (size_t)best->size);
    return record->error->code == NLL_SUCCESS;
}

/* The shares below were chosen on the training arrays. There the network never took under 0.37 of
 * the rival's bytes and seldom under 0.5, and the smooth method never won past 1.6 bits a sample.
 */
SmoothVerdict try_smooth(const Box *box, uint16_t *codes, const Job *job, Buffer *record) {
    if (!job->effort || !box->slack || !fits_method(box) || !suits_transform(box))
        return SMOOTH_LOSES;
    uint64_t count = codes_in(box);
    for (size_t i = box->missing ? codes_in(box) : 0; i--;)
        count -= box->missing[i] != 0;
    /* No record of the network is much under this many bytes. */
    const uint64_t rival = bytes_by_prediction(box, codes) + 64;
    Best best;
    if (rival > count + 64 || !start_search(&best, box, codes, job))
        return SMOOTH_LOSES;
    const uint64_t guess = best.encoding.guess;
    if (100 * guess > 32 * rival || 80 * guess > 7 * count)
        return SMOOTH_LOSES;
    Fits *fits = allocate(job->scratch, 1, sizeof *fits, job->error);
    const bool may_fit = job->effort > 1 || 5 * guess < rival || 40 * guess < count;
    if (!fits || !try_choice(&best, best.encoding.plan.choice, may_fit ? fits : NULL) ||
        best.size > rival || best.size > count / 4)
        return SMOOTH_LOSES;
    /* Under 0.6 bits a sample the network does worse, and seldom takes under 0.6. */
    const uint64_t sure_share = job->effort > 1 ? 33 : 40 * best.size < 3 * count ? 62 : 48;
    const bool wins = 100 * best.size < sure_share * rival;
    search_coarseness(&best, fits, (wins ? WORK_WITHOUT_MODEL : WORK_BESIDE_MODEL)[job->effort],
                      job->effort);
    return !finish(&best, codes, record) ? SMOOTH_LOSES : wins ? SMOOTH_WINS : SMOOTH_MAY_WIN;
}

/* A quarter of an axis, unless that would be mostly edges. */
static size_t block_side(size_t side) {
    return (size_t)min_of(side, max_of(side / 4, 3 * LEAST_SIDE));
}

bool looks_smooth(const Box *box, const uint16_t *codes, const Job *job) {
    Box block = *box;
    block.rows = block_side(box->rows);
    block.columns = block_side(box->columns);
    const size_t count = codes_in(&block);
    uint16_t *own = allocate_uncleared(job->scratch, count, sizeof *own, job->error);
    uint8_t *missing = box->missing ? allocate_uncleared(job->scratch, count, 1, job->error) : NULL;
    if (job->error->code || !own || !fits_method(box) || !suits_transform(box))
        return false;
    for (size_t line = 0; line < block.layers * block.rows; line++) {
        const size_t y =
            line / block.rows * box->rows + line % block.rows + (box->rows - block.rows) / 2;
        const size_t at = y * box->columns + (box->columns - block.columns) / 2;
        memcpy(own + line * block.columns, codes + at, block.columns * sizeof *own);
        if (missing)
            memcpy(missing + line * block.columns, box->missing + at, block.columns);
    }
    block.missing = missing;
    const uint64_t rival = bytes_by_prediction(&block, own) + 32;
    Best best;
    if (!start_search(&best, &block, own, job) || 3 * best.encoding.guess > rival + 32)
        return false;
    try_choice(&best, best.encoding.plan.choice, NULL);
    return 10 * best.size <= 7 * rival;
}

static bool encode(const Box *box, uint16_t *codes, const Job *job, Buffer *record) {
    if (!fits_method(box))
        return FAIL(job->error, NLL_ERROR_ARGUMENT, "a tile is too long for the smooth method");
    Best best;
    Fits *fits = allocate(job->scratch, 1, sizeof *fits, job->error);
    if (!fits || !start_search(&best, box, codes, job))
        return false;
    try_choice(&best, best.encoding.plan.choice, fits);
    search_coarseness(&best, fits, WORK_WITHOUT_MODEL[job->effort], job->effort);
    return finish(&best, codes, record);
}

static bool decode(Bytes record, const Box *box, const Job *job, uint16_t *codes) {
    if (!fits_method(box))
        return DAMAGED(job->error, "a tile is too long for the smooth method");
    Smooth *smooth = make_smooth(box, &SMOOTH_WEIGHTS, has_avx2(), job->scratch);
    if (!smooth)
        return FAIL(job->error, NLL_ERROR_MEMORY, "out of memory");
    smooth->model.coder = reader_of(record.at, record.left);
    code_record(smooth, (Plan){.depth = 1}, NULL, NULL, codes);
    if (smooth->model.coder.place < record.left)
        return DAMAGED(job->error, "a smooth record has bytes left over");
    return true;
}

const Method smooth_method = {.encode = encode, .decode = decode};
