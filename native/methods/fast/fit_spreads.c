/* Fits the terms of each spread by a few Newton steps on the likelihood, and picks the shape. */
#include "fit.h"

#include "format/floats.h"

enum { SPARSENESS = 32, FEWEST_PROBES = 32, ROUNDS = 3 };
enum { MAX_SPREAD_SAMPLES = 256, FIRST_SHAPE = 2, LARGEST_TERM = 61440 };

typedef struct {
    const Fitting *fitting;
    SpreadSample *samples;
    size_t count, terms;
    uint16_t weights[TERMS];
} Trial;

static uint16_t held_weight(double weight) {
    return weight < LARGEST_TERM ? weight > 1 ? (uint16_t)nearest_whole(weight) : 1 : LARGEST_TERM;
}

static void guess_weights(Trial *trial) {
    uint64_t misses = 0, cells = 0;
    for (size_t i = 0; i < trial->count; i++) {
        for (size_t lane = 0; lane < VECTOR; lane++) {
            misses += trial->samples[i].inputs[LEFT][lane] & trial->samples[i].counts[lane];
            cells += trial->samples[i].counts[lane] & 1;
        }
    }
    const double miss = (double)misses / (double)(cells + 1);
    const bool has_before = trial->terms > BEFORE;
    trial->weights[FLOOR] = held_weight(12 + 0.2 * miss);
    trial->weights[EDGE] = held_weight(40 + 2 * miss);
    for (size_t term = LEFT; term < TERMS; term++) {
        trial->weights[term] = term >= trial->terms ? 0 : has_before ? 8800 : 16000;
    }
}

/* A weight may not fall below a share of itself in one step. Solving term by term, several times
 * over, lets the others make up for one that is held there. */
static void improve_weights(Trial *trial, const Shape *shape) {
    const Slopes found = trial->fitting->kernels->find_slopes(
        trial->samples, trial->count, trial->weights, trial->fitting->parameters->unit, shape);
    float moves[TERMS] = {0}, slopes[TERMS], inverses[TERMS];
    for (size_t term = 0; term < trial->terms; term++) {
        const float weight = trial->weights[term];
        /* This keeps a term of which the sample says little near where it is. */
        inverses[term] = 1 / (found.curvatures[term][term] + 1 / (weight * weight));
        slopes[term] = found.slopes[term];
    }
    for (int round = 0; round < 6; round++) {
        for (size_t term = 0; term < trial->terms; term++) {
            const float lowest = -0.75F * (float)trial->weights[term];
            const float damping = 1 - found.curvatures[term][term] * inverses[term];
            const float wanted = moves[term] * (1 - damping) + slopes[term] * inverses[term];
            const float move = wanted > lowest ? wanted : lowest, change = move - moves[term];
            moves[term] = move;
            for (size_t other = 0; other < trial->terms; other++) {
                slopes[other] -=
                    change * found.curvatures[max_of(term, other)][min_of(term, other)];
            }
        }
    }
    for (size_t term = 0; term < trial->terms; term++) {
        trial->weights[term] = held_weight((float)trial->weights[term] + moves[term]);
    }
}

static uint64_t cost_with(const Trial *trial, uint32_t number) {
    const Shape shape = shape_numbered(number);
    return trial->fitting->kernels->cost(trial->samples, trial->count, trial->weights,
                                         trial->fitting->parameters->unit, &shape);
}

static uint32_t best_shape(const Trial *trial) {
    uint32_t best = FIRST_SHAPE;
    uint64_t least = cost_with(trial, best);
    for (int way = 1; way >= -1 && best == FIRST_SHAPE; way -= 2) {
        for (int next = FIRST_SHAPE + way; next >= 0 && next < SHAPES; next += way) {
            const uint64_t cost = cost_with(trial, (uint32_t)next);
            if (cost >= least) {
                break;
            }
            best = (uint32_t)next;
            least = cost;
        }
    }
    return best;
}

/* Inverts `term_weight`, rounding to the nearest. */
static uint8_t stored_term(uint16_t weight) {
    if (!weight) {
        return 0;
    }
    const int exponent = exponent_of(weight);
    return (uint8_t)(8 * (exponent - 1) + ((weight << 4 >> exponent) + 1) / 2);
}

bool fit_spreads(const Fitting *fitting) {
    Parameters *parameters = fitting->parameters;
    const Layout *layout = &parameters->layout;
    Trial trial = {.fitting = fitting,
                   .samples = allocate_uncleared(fitting->job->scratch, MAX_SPREAD_SAMPLES,
                                                 sizeof(SpreadSample), fitting->job->error)};
    if (!trial.samples) {
        return false;
    }
    const ptrdiff_t before = -(ptrdiff_t)layout->pitch * FRONT_SIZE;
    /* The first shared filter, or else the last, stands for the box in choosing the shape. */
    const size_t typical = min_of(OWN_FILTERS, parameters->filter_count - 1);
    parameters->shape = FIRST_SHAPE;
    Shape shape = shape_numbered(FIRST_SHAPE);
    for (size_t i = 0; i < parameters->filter_count; i++) {
        const size_t number = (typical + i) % parameters->filter_count;
        Probe probes[MAX_SPREAD_SAMPLES];
        size_t served = 0;
        trial.count = pick_probes(fitting, number, SPARSENESS, FEWEST_PROBES, MAX_SPREAD_SAMPLES,
                                  probes, &served);
        trial.terms = terms_for(number + 1);
        fitting->kernels->gather(probes, trial.count, number ? before : 0, trial.samples);
        guess_weights(&trial);
        for (int round = is_small(fitting); round < ROUNDS; round++) {
            if (i == 0 && round == ROUNDS - 1 && !is_small(fitting)) {
                parameters->shape = best_shape(&trial);
                shape = shape_numbered(parameters->shape);
            }
            improve_weights(&trial, &shape);
        }
        for (size_t term = 0; term < trial.terms; term++) {
            parameters->filters[number].terms[term] = stored_term(trial.weights[term]);
        }
    }
    return true;
}
