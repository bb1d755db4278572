/* The stages of docs/spec/bitstream.md, written once over the vectors of the file that includes
 * this. */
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
    .place_bins = place_bins, .encode = encode, .decode = decode, .grade = grade,                  \
    .pass_back = pass_back, .whiten = whiten, .normalise = normalise, .total_size = total_size,    \
    .move_kernel = move_kernel, .move_whitener = move_whitener, .describe_stack = describe_stack,  \
    .remember_stack = remember_stack, .refit = refit, .tilt = tilt, .grade_tilt = grade_tilt,      \
    .memorise = memorise
