"""Arrays to tiles and back: the encoder, its choices, and the decoder."""

import sys

from nll_jax.format import document, params

# Pickles of `Params`, `Limits` and `Info` from version 1.0.0 name these modules.
sys.modules[f"{__name__}.document"] = document
sys.modules[f"{__name__}.params"] = params
