#include "model.h"

enum { LONGEST_CHANGE = 7 };

void make_tables(Model *model) {
    uint64_t odds = 1 << 30; /* Each turn multiplies them by exp(-1 / 16). */
    for (int32_t logit = 0; logit <= MOST_LOGIT; logit++, odds = odds * 1008687096 >> 30) {
        const uint64_t chance = (odds << 16) / (odds + (1 << 30));
        model->logistic[MOST_LOGIT - logit] = (uint16_t)chance;
        model->logistic[MOST_LOGIT + logit] = (uint16_t)((1 << 16) - chance);
    }
    for (int32_t count = 1, power = 0; count <= LOG_TABLE; count++) {
        power += count >> power > 1;
        model->logs[count - 1] = (uint8_t)(4 * (power - 1) + (4 * count >> power));
    }
}

/* The classes past the third share one curve, each a power of two further along it. */
static int32_t first_logit(const SmoothWeights *weights, int32_t bucket, int32_t quantiser,
                           int32_t size_class) {
    const bool is_own = size_class < OWN_CLASSES;
    const int16_t *curve =
        weights->curves[is_own ? quantiser * OWN_CLASSES + size_class : CURVES - 1];
    const int32_t place = is_own ? bucket : greater(bucket - 4 * (size_class - OWN_CLASSES), 0);
    return (curve[place / 4] * (4 - place % 4) + curve[place / 4 + 1] * (place % 4) + 2) >> 2;
}

void start_model(Model *model) {
    for (int32_t bucket = 0; bucket < BUCKETS; bucket++)
        for (int32_t quantiser = 0; quantiser < 2; quantiser++)
            for (int32_t size_class = 0; size_class <= MOST_CLASS; size_class++)
                model->chances[bucket][quantiser][size_class] =
                    chance_of(model, first_logit(model->weights, bucket, quantiser, size_class));
    for (int32_t i = 0; i < TERMS; i++)
        model->terms[i] = model->weights->terms[i] * 256;
    clear_bands(&model->bands);
}

static bool decide_change(Model *model, int32_t term, bool outcome) {
    return decide_by_sum(&model->coder, model, (int32_t[]){FILTER_CHANGE + term}, 1, 2, outcome);
}

static int32_t code_change(Model *model, int32_t change) {
    int32_t length = 0;
    while (length < LONGEST_CHANGE && decide_change(model, 1 + length, abs(change) >> length))
        length++;
    if (!length)
        return 0;
    const int32_t size =
        (1 << (length - 1)) + decide_evenly(&model->coder, length - 1, abs(change));
    return decide_evenly(&model->coder, 1, change < 0) ? -size : size;
}

void code_filters(Model *model, int16_t changes[LOW_BOTH][SCALES][TAPS]) {
    for (int32_t side = 0; side < SIDES; side++)
        for (int32_t scale = 0; scale < SCALES; scale++) {
            int32_t any = 0;
            for (int32_t i = 0; side < LOW_BOTH && i < TAPS; i++)
                any |= changes[side][scale][i];
            const bool is_changed = side < LOW_BOTH && decide_change(model, 0, any);
            for (int32_t i = 0; i < TAPS; i++) {
                const int32_t change = is_changed ? code_change(model, changes[side][scale][i]) : 0;
                model->filters[side][scale][i] = (int16_t)held_within(
                    model->weights->filters[side][scale][i] + FILTER_UNIT * change, MOST_FILTER);
            }
        }
}
