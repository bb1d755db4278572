#include "layers.h"

#include "kernels/kernels.h"

Row *vector_rows(const Block *block, const Vector *vector) {
    return (vector->producer < 0 ? block->examples->features : block->hidden) + vector->row;
}

Inputs vector_inputs(const Block *block, const Vector *vector) {
    return (Inputs){*vector_rows(block, vector), BLOCK, block->columns, vector->producer < 0};
}

void run_slot(const Walk *walk, const Weights *weights, Block *block, int32_t slot) {
    const NllNetwork *network = walk->network;
    for (int32_t index = slot ? network->ends[slot - 1] : 0; index < network->ends[slot]; index++) {
        const Layer *layer = &network->layers[index];
        const bool hidden = layer->output >= 0;
        Row *result = hidden ? vector_rows(block, &network->vectors[layer->output]) : block->output;
        for (int32_t term = layer->term_count - 1; term >= 0; term--) {
            const Inputs inputs =
                vector_inputs(block, &network->vectors[layer->terms[term].vector]);
            const int32_t *start = term + 1 < layer->term_count ? *block->sums : NULL;
            const Outputs outputs = term ? (Outputs){*block->sums, BLOCK, NULL, start, false}
                                         : (Outputs){*result, BLOCK, layer->bias, start, hidden};
            network->kernels->multiply(&weights->of[index][term], &inputs, &outputs);
        }
    }
    network->kernels->mix(walk, block, slot);
}
