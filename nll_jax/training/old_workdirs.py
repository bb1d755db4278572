"""Keeps the meaning of a workdir that version 1.0.0 wrote, for resuming and for export."""

import dataclasses
import logging
import math
from collections.abc import Collection, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from nll_jax.arithmetic.symbol_tables import to_frequencies
from nll_jax.format.params import Params
from nll_jax.models.paper.hyperprior import HYPER_RADIUS, log_sigmoid_difference
from nll_jax.training.tasks.interface import Tree

# The fields that 1.0.0 lacks: what a config without one means, and its value in configs/div2k.py.
_ADDED = {
    "optimizer.clip_apart": ("", "paper/conditional"),
    "model.lossy.paper_activations": (False, True),
    "model.loss_per_pixel": (False, True),
    "model.likelihood_floor": (0.0, 1e-9),
    "model.rounded_latents": (False, False),
    "model.row_stride": (1, 1),
    "model.transform_gains": (False, False),
}
# Values of configs/div2k.py in 1.0.0 and now, and the configs built on it that set their own.
_CHANGED = {
    "model.distortion_weight": (0.03, 0.01, ()),
    "optimizer.clip_norm": (0.0, 1.0, ("paper_small", "tiny")),
}

_log = logging.getLogger(__name__)


def is_old(recorded: Mapping[str, Any]) -> bool:
    """Whether these config fields, under their dotted names, are those of a 1.0.0 run."""
    return recorded.keys().isdisjoint(_ADDED)


def old_fields(
    recorded: Mapping[str, Any], current: Mapping[str, Any], flagged: Collection[str]
) -> dict[str, Any]:
    """`current`, less what the shipped configs have gained or changed since the `recorded` run.

    A field in `flagged` holds the user's own value, so a change there remains a change.
    """
    fields = dict(current)
    if not is_old(recorded):
        return fields

    def inherited(name: str, value: Any) -> bool:
        from_div2k = recorded.get("task") == "paper" and name not in flagged
        return from_div2k and current.get(name) == value

    for name, (absent, shipped) in _ADDED.items():
        if current.get(name) == absent or inherited(name, shipped):
            del fields[name]
    for name, (before, shipped, exempt) in _CHANGED.items():
        was_default = recorded.get(name) == before and recorded.get("name") not in exempt
        if was_default and inherited(name, shipped):
            fields[name] = before
    return fields


def describe(fields: Mapping[str, Any], current: Mapping[str, Any]) -> str:
    """The values that an old run keeps in place of the current ones; empty if there are none."""
    meant = {name: absent for name, (absent, _) in _ADDED.items()} | dict(fields)
    return ", ".join(
        f"{name}={meant[name]!r}" for name in sorted(current) if meant[name] != current[name]
    )


@jax.jit
def _summed_probabilities(prior: Tree) -> jax.Array:
    """z's probabilities, (channels, symbols), with `hyperprior.hyper_bits`'s sums as reductions."""
    z = jnp.arange(-HYPER_RADIUS, HYPER_RADIUS + 1.0)[:, None]
    x = jnp.stack([z + 0.5, z - 0.5])[..., None]
    for index in range(sum(name.startswith("matrix") for name in prior)):
        matrix = jax.nn.softplus(prior[f"matrix{index}"])
        x = (matrix * x[..., None, :]).sum(-1) + prior[f"offset{index}"]
        if f"bend{index}" in prior:
            x += jnp.tanh(prior[f"bend{index}"]) * jnp.tanh(x)
    upper, lower = x[..., 0]
    bits = -log_sigmoid_difference(upper, lower) / math.log(2)
    return jnp.exp2(-bits).T


def with_old_tables(model: Params, weights: Tree) -> Params:
    """`model`, the export of float `weights`, with z's tables rounded as 1.0.0 rounds them.

    The order of a float sum moves an occasional count by one, which would change the digest.
    """
    if model.spec.lossy is None:
        return model
    prior = {**weights.get("frozen", {}), **weights}["lossy"]["prior"]
    old = np.concatenate([to_frequencies(row) for row in np.asarray(_summed_probabilities(prior))])
    frequencies = model.arrays["lossy/frequencies"].copy()
    # A count lies between two rounded edges. Beyond that, XLA has miscompiled the reduction.
    if np.abs(frequencies[-len(old) :].astype(np.int32) - old).max() > 2:
        _log.warning(
            "On this processor, version 1.0.0 exports wrong tables for this model's z. This export "
            "has the right ones, so its digest differs."
        )
        return model
    frequencies[-len(old) :] = old
    return dataclasses.replace(model, arrays={**model.arrays, "lossy/frequencies": frequencies})
