"""The lossy layer's arrays in a model file: export, restore and the checks on loading."""

import functools
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np

from nll_jax.arithmetic.limbs import ONE
from nll_jax.arithmetic.q10_layers import build_curves
from nll_jax.arithmetic.symbol_tables import SymbolTables, to_frequencies
from nll_jax.errors import NllError
from nll_jax.models.lossy_spec import LossySpec
from nll_jax.models.paper import hyperprior, stored_layers
from nll_jax.models.paper.hyperprior import HYPER_RADIUS, LOG_SCALES
from nll_jax.models.paper.layers import Tree
from nll_jax.models.paper.lossy_model import initial_deviations

PREFIX = "lossy"
# The decoder never runs these: the encoder's networks, and z's density, kept for more training.
FLOAT_PARTS = ("analysis", "hyper_analysis", "prior")
FIXED_PARTS = ("mean", "scale", "synthesis")

_LATENT_RADII = np.minimum(40 + 5 * np.exp(LOG_SCALES), 511).astype(np.int32)


@functools.partial(jax.jit, static_argnums=0)
def _probabilities(distribution: str, prior: Tree) -> tuple[jax.Array, jax.Array]:
    """Returns the probabilities of y's symbols at each scale, and of z's in each channel."""
    widest = int(_LATENT_RADII.max())
    y = jnp.arange(-widest, widest + 1.0)
    z = jnp.arange(-HYPER_RADIUS, HYPER_RADIUS + 1.0)[:, None]
    y_bits = hyperprior.latent_bits(distribution, y, jnp.asarray(LOG_SCALES)[:, None])
    return jnp.exp2(-y_bits), jnp.exp2(-hyperprior.hyper_bits(prior, z)).T


def _tables(spec: LossySpec, prior: Tree) -> dict[str, np.ndarray]:
    latent, hyper = map(np.asarray, _probabilities(spec.latent_prior, prior))
    if not np.isfinite(hyper).all():
        raise NllError("the density of z is not finite")
    centre = latent.shape[1] // 2
    rows = [row[centre - r : centre + r + 1] for row, r in zip(latent, _LATENT_RADII, strict=True)]
    rows += list(hyper)
    return {
        "frequencies": np.concatenate([to_frequencies(row) for row in rows]),
        "radii": np.array([len(row) // 2 for row in rows], np.int32),
        "scale_thresholds": np.rint((LOG_SCALES[1:] + LOG_SCALES[:-1]) / 2 * ONE).astype(np.int32),
        "curves": build_curves(),
    }


def export_lossy(spec: LossySpec, params: Tree) -> dict[str, np.ndarray]:
    """The "lossy/..." arrays of float weights, proved free of overflow."""
    params = jax.tree.map(np.asarray, params)
    arrays = stored_layers.quantize({part: params[part] for part in FIXED_PARTS}, PREFIX)
    floats = {
        part: jax.tree.map(lambda x: x.astype("float16"), params[part]) for part in FLOAT_PARTS
    }
    arrays |= stored_layers.flatten(floats | _tables(spec, params["prior"]), PREFIX)
    check_lossy_arrays(spec, arrays)
    return arrays


def restore_lossy(spec: LossySpec, arrays: Mapping[str, np.ndarray]) -> Tree:
    """The float weights that exported arrays stand for."""
    check_lossy_arrays(spec, arrays)
    stored = stored_layers.unflatten(arrays, PREFIX)
    params = {p: jax.tree.map(lambda x: x.astype(np.float32), stored[p]) for p in FLOAT_PARTS}
    return params | {part: stored_layers.dequantize(stored[part]) for part in FIXED_PARTS}


@functools.lru_cache(maxsize=8)
def _layout(spec: LossySpec) -> stored_layers.Layout:
    shapes = jax.eval_shape(functools.partial(initial_deviations, spec))
    floats = stored_layers.flatten({part: shapes[part] for part in FLOAT_PARTS}, PREFIX)
    return {
        **stored_layers.fixed_layout({part: shapes[part] for part in FIXED_PARTS}, PREFIX),
        **{name: (np.float16, leaf.shape) for name, leaf in floats.items()},
        f"{PREFIX}/frequencies": (np.uint16, (-1,)),
        f"{PREFIX}/radii": (np.int32, (len(LOG_SCALES) + spec.hyper_channels,)),
        f"{PREFIX}/scale_thresholds": (np.int32, (len(LOG_SCALES) - 1,)),
        f"{PREFIX}/curves": stored_layers.CURVES_LAYOUT,
    }


def symbol_tables(arrays: Mapping[str, np.ndarray]) -> SymbolTables:
    """One table for each scale of y, then one for each channel of z."""
    return SymbolTables(arrays[f"{PREFIX}/frequencies"], arrays[f"{PREFIX}/radii"])


def check_lossy_arrays(spec: LossySpec, arrays: Mapping[str, np.ndarray]) -> None:
    """Raises NllError if a "lossy/..." array is missing, misshapen, or could overflow."""
    stored_layers.check_layout(_layout(spec), arrays, PREFIX)
    symbol_tables(arrays)
