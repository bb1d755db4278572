/* These are all the stages of docs/spec/bitstream.md, written once over the vectors of the kernel
 * that includes this file. */
#include "notation.h"

#include "descent.h"
#include "features.h"
#include "sample.h"

#include "fit.h"
#include "gradient.h"
#include "stack_features.h"
#include "tilt.h"

#define STAGES                                                                                     \
    .describe = describe, .describe_earlier = describe_earlier, .remember = remember, .mix = mix,  \
    .place_bins = place_bins, .encode = encode, .decode = decode,                                  \
    .differentiate_outputs = differentiate_outputs, .backpropagate = backpropagate,                \
    .whiten = whiten, .normalise = normalise, .total_magnitude = total_magnitude,                  \
    .move_kernel = move_kernel, .move_whitener = move_whitener, .describe_stack = describe_stack,  \
    .remember_stack = remember_stack, .refit = refit, .tilt = tilt,                                \
    .differentiate_tilt = differentiate_tilt, .add_to_cells = add_to_cells
