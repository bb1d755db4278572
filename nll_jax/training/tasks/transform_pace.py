"""How fast the weights of a lossy layer with a block transform move in training.

Adam moves every weight at one pace. That would shake a transform that starts well, and yet take
thousands of steps to change its quantisation step.
"""

import math

import jax.numpy as jnp
from flax import traverse_util

from nll_jax.models.lossy_spec import LossySpec
from nll_jax.models.paper.layers import Tree

_RELATIVE_RATES = {
    "analysis/blocks": 0.02,
    "analysis/seams": 0.1,
    "analysis/exit": 0.05,
    "synthesis/blocks": 1.0,
    "synthesis/seams": 0.1,
    "synthesis/image": 0.2,
    "mean/exit": 0.1,
    "scale/exit": 2.0,
    "prior": 5.0,
    "gains": 5.0,
}
# This gain raises the untrained block transform's PSNR from about 31 dB to about 37.
INITIAL_LOG_GAIN = math.log(2.8)


def paced(before: Tree, after: Tree) -> Tree:
    """The lossy layer's weights, each moved by its own share of the optimiser's update."""
    old, new = (traverse_util.flatten_dict(tree, sep="/") for tree in (before, after))
    for name, weight in old.items():
        rate = next((r for part, r in _RELATIVE_RATES.items() if name.startswith(f"{part}/")), 1.0)
        new[name] = weight + rate * (new[name] - weight)
    return traverse_util.unflatten_dict(new, sep="/")


def new_gains(spec: LossySpec, log_gain: float) -> Tree:
    """For each channel of y, the logs of how finely it is quantised and how strongly decoded."""
    zeros = jnp.zeros(spec.latent_channels)
    return {"fineness": zeros + log_gain, "strength": zeros}


def without_gains(params: Tree) -> Tree:
    """The lossy layer's weights with their "gains", if any, folded into the layers around y."""
    if "gains" not in params:
        return params
    flat = traverse_util.flatten_dict(params, sep="/")
    fineness, strength = flat.pop("gains/fineness"), flat.pop("gains/strength")
    for name in flat:
        if name.startswith(("analysis/blocks/", "analysis/exit/", "mean/exit/")):
            flat[name] = flat[name] * jnp.exp(fineness)
        elif name in ("synthesis/blocks/kernel", "synthesis/entry/kernel"):
            flat[name] = flat[name] * jnp.exp(strength - fineness)[:, None]
    flat["scale/exit/bias"] = flat["scale/exit/bias"] + fineness
    return traverse_util.unflatten_dict(flat, sep="/")
