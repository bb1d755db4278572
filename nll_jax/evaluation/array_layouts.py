"""The forms in which a peer may be handed an array: its holes filled, and its axes arranged."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from nll_jax.evaluation.arrays import Array


def fillings(array: Array) -> dict[str, np.ndarray]:
    """Returns the samples without missing ones, by the name of what took their place."""
    samples, valid = array.samples, array.valid(array.samples)
    if valid.all():
        return {"": samples}
    if not valid.any():
        return {"zero fill": np.zeros_like(samples)}
    mean = np.divide(samples[valid], np.count_nonzero(valid), dtype=np.float64).sum()
    nearest = ndimage.distance_transform_edt(~valid, return_distances=False, return_indices=True)
    return {
        "mean fill": np.where(valid, samples, mean.astype(samples.dtype)),
        "nearest fill": samples[tuple(nearest)],
    }


@dataclasses.dataclass(frozen=True)
class Layout:
    """The axes are put in `order`, and the samples then cut into files of one `shape`."""

    order: tuple[int, ...]
    shape: tuple[int, ...]

    def split(self, samples: np.ndarray) -> list[np.ndarray]:
        return list(np.ascontiguousarray(samples.transpose(self.order)).reshape(-1, *self.shape))

    def join(self, parts: Sequence[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
        ordered = np.stack(parts).reshape([shape[axis] for axis in self.order])
        return ordered.transpose(np.argsort(self.order))


def layouts(array: Array, names: Sequence[str], most_axes: int) -> dict[Layout, str]:
    """Returns those of the named layouts that differ for this array.

    Without axes, the last two are the plane, or the two before a last one of up to four channels.
    """
    shape = array.samples.shape
    guess = "YXC" if len(shape) > 2 and shape[-1] <= 4 else "YX"
    axes = array.axes or guess.rjust(len(shape), "Z")[-len(shape) :]
    order = tuple(sorted(range(len(shape)), key=lambda axis: "CYX".find(axes[axis])))
    *slices, height, width = (1, *(shape[axis] for axis in order))
    count = math.prod(slices)
    lengths = [length for length in (*slices, height, width) if length > 1]
    volume = (math.prod(lengths[: 1 - most_axes]), *lengths[1 - most_axes :])
    known = {
        "volume": Layout(order, tuple(length for length in volume if length > 1) or (1,)),
        "tall": Layout(order, (count * height, width)),
        "planes": Layout(order, (height, width)),
        "channels": Layout((*order[-2:], *order[:-2]), (height, width, count)[: 2 + (count > 1)]),
    }
    return {known[name]: name for name in reversed(names)}
