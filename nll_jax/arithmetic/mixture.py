"""The logistic mixture that every model gives for a sample (the paper's equation 12)."""

from typing import NamedTuple

import jax

from nll_jax.arithmetic.fixed_point import clip

MIN_LOG_SCALE = -4 << 8
MAX_LOG_SCALE = 14 << 8


class Mixture(NamedTuple):
    """Each field is (components, lanes) in Q8: int32 in the codec, float in training."""

    logits: jax.Array  # log2 of the unnormalised weights.
    means: jax.Array  # In sample units.
    log_scales: jax.Array  # log2, in sample units.

    def limited(self) -> "Mixture":
        """Returns the mixture clipped to where the integer distribution cannot overflow."""
        return Mixture(
            self.logits,
            clip(self.means, -(2**25), 2**25),
            clip(self.log_scales, MIN_LOG_SCALE, MAX_LOG_SCALE),
        )
