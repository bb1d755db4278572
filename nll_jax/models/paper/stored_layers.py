"""Trees of weights to and from the flat, named arrays of a model file."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from flax import traverse_util

from nll_jax.arithmetic import limbs
from nll_jax.arithmetic.q10_layers import CURVE_BITS, CURVE_KNOTS
from nll_jax.errors import NllError
from nll_jax.models.paper.layers import Tree

# Name -> (dtype, shape); a length of -1 may be anything.
Layout = dict[str, tuple[Any, tuple[int, ...]]]

CURVES_LAYOUT = (np.int32, (2, CURVE_KNOTS))


def flatten(tree: Tree, prefix: str) -> dict[str, Any]:
    return traverse_util.flatten_dict({prefix: tree}, sep="/")


def unflatten(arrays: Mapping[str, Any], prefix: str) -> Tree:
    """The tree of the arrays whose names start with `prefix` and a slash."""
    chosen = {name: array for name, array in arrays.items() if name.startswith(prefix + "/")}
    return traverse_util.unflatten_dict(chosen, sep="/").get(prefix, {})


def _layers(tree: Tree, path: str) -> Iterator[tuple[str, Tree]]:
    if "kernel" in tree:
        yield path, tree
        return
    for name, child in tree.items():
        yield from _layers(child, f"{path}/{name}")


def quantize(tree: Tree, prefix: str) -> dict[str, np.ndarray]:
    """The named integer arrays of a tree of float layers."""
    return {
        f"{path}/{name}": array
        for path, layer in _layers(tree, prefix)
        for name, array in limbs.quantize_layer(path, layer).items()
    }


def dequantize(tree: Tree) -> Tree:
    """A tree of integer layers as float ones."""
    if "kernel" in tree:
        return limbs.dequantize_layer(tree)
    return {name: dequantize(child) for name, child in tree.items()}


def fixed_layout(tree: Tree, prefix: str) -> Layout:
    """What `quantize` makes of a tree with these shapes."""
    layout: Layout = {}
    for path, layer in _layers(tree, prefix):
        layout[f"{path}/kernel"] = (np.int16, layer["kernel"].shape)
        layout[f"{path}/shift"] = (np.int32, (1,))
        if "bias" in layer:
            layout[f"{path}/bias"] = (np.int32, layer["bias"].shape)
    return layout


def check_layout(layout: Layout, arrays: Mapping[str, np.ndarray], prefix: str) -> None:
    """Raises NllError unless the arrays under `prefix` are these, and none can overflow."""
    for name in arrays:
        if name.startswith(prefix + "/") and name not in layout:
            raise NllError(f"the model has an array {name!r} that its description does not")
    for name, (dtype, shape) in layout.items():
        if name not in arrays:
            raise NllError(f"the model lacks the array {name}")
        array = arrays[name]
        fits = array.ndim == len(shape) and all(
            wanted in (-1, length) for wanted, length in zip(shape, array.shape, strict=True)
        )
        if array.dtype != dtype or not fits:
            raise NllError(
                f"the model's {name} is {array.dtype} {array.shape}, not {np.dtype(dtype)} {shape}"
            )
        if array.dtype.kind == "f" and not np.isfinite(array).all():
            raise NllError(f"the model's {name} is not finite")
    for path in (name.removesuffix("/shift") for name in layout if name.endswith("/shift")):
        parts = [part for part in ("kernel", "shift", "bias") if f"{path}/{part}" in layout]
        limbs.check_layer(path, {part: arrays[f"{path}/{part}"] for part in parts})
    curves = arrays[f"{prefix}/curves"]
    if curves.min() < 0 or curves.max() > 1 << CURVE_BITS:
        raise NllError(f"the model's {prefix}/curves could overflow")
