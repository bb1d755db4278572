/* Spreads a sample evenly over the cells that one filter serves. */
#include "fit.h"

/* A filter serves `count` layers, one in every `cycle`. */
typedef struct {
    size_t first, count;
} Layers;

static Layers layers_of(const Parameters *parameters, size_t filter) {
    if (filter < OWN_FILTERS) {
        return (Layers){filter, 1};
    }
    const size_t later = filter - OWN_FILTERS, cycle = parameters->cycle;
    const size_t first = OWN_FILTERS + later / cycle * cycle * parameters->span + later % cycle;
    return (Layers){first,
                    min_of(parameters->span, pieces_of(parameters->layout.layers - first, cycle))};
}

size_t pick_probes(const Fitting *fitting, size_t filter, size_t sparseness, size_t fewest,
                   size_t most, Probe *probes, size_t *served) {
    const Layout *layout = &fitting->parameters->layout;
    const Layers layers = layers_of(fitting->parameters, filter);
    *served = layers.count * layout->plane;
    /* A strip is one vector's passage through one layer of a band. */
    const uint32_t vectors = (uint32_t)pieces_of(layout->lanes, VECTOR);
    const uint32_t bands = (uint32_t)pieces_of(layout->rows, layout->lanes);
    const uint64_t strips = layers.count * bands * vectors;
    const uint64_t length = layout->columns + 2 * (min_of(layout->lanes, VECTOR) - 1);
    const size_t count =
        min_of(min_of(max_of(*served / VECTOR / sparseness, fewest), most), strips * length);
    size_t found = 0;
    for (size_t i = 0; i < count; i++) {
        /* Multiples of the golden ratio fall evenly along the strips. */
        const uint32_t strip = (uint32_t)(i * strips / count),
                       along = (uint32_t)i * 0x9E3779B9U + 0x80000000U;
        const size_t column = (size_t)(along * length >> 32), lane = strip % vectors * VECTOR;
        const size_t layer = layers.first + strip / vectors / bands * fitting->parameters->cycle;
        const size_t step =
            strip / vectors % bands * layout->period + layer * layout->pitch + 2 * lane + column;
        if (step < layout->steps) {
            const size_t first = column < layout->columns ? 0 : (column - layout->columns) / 2 + 1;
            probes[found++] = (Probe){fitting->fronts + step, (uint16_t)lane, (uint16_t)first,
                                      (uint16_t)min_of(column / 2 + 1, VECTOR)};
        }
    }
    return found;
}
