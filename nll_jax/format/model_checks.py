"""Checks that a model's arrays are the ones its description calls for, and cannot overflow."""

from collections.abc import Mapping

import numpy as np

from nll_jax.arithmetic.weight_formats import weight_format
from nll_jax.errors import FormatError
from nll_jax.extras import require_jax
from nll_jax.models.spec import ModelSpec


def check_arrays(spec: ModelSpec, arrays: Mapping[str, np.ndarray]) -> None:
    """Raises an NllError for an array that is missing, unexpected, misshapen or too large."""
    checked_elsewhere = []
    if spec.lossy is not None or spec.paper is not None:
        require_jax("a layered model")
    if spec.lossy is not None:
        from nll_jax.models.paper.lossy_arrays import check_lossy_arrays

        check_lossy_arrays(spec.lossy, arrays)
        checked_elsewhere.append("lossy/")
    if spec.paper is not None:
        from nll_jax.models.paper.paper_heads import check_paper_arrays

        check_paper_arrays(spec.paper, arrays)
        checked_elsewhere.append("paper/")

    shapes = spec.small_weight_shapes()
    names = {name for name in arrays if not name.startswith(tuple(checked_elsewhere))}
    for name in sorted(names ^ set(shapes)):
        raise FormatError(
            f"the model {'lacks' if name in shapes else 'has a stray'} array {name!r}"
        )
    for name, shape in shapes.items():
        array, (_, largest, dtype) = arrays[name], weight_format(name)
        if array.shape != shape or array.dtype != dtype:
            raise FormatError(f"the model's array {name!r} must be {dtype} of shape {shape}")
        if array.max() > largest or array.min() < -largest:
            raise FormatError(f"the model's array {name!r} is past ±{largest} and could overflow")
