"""Crops for the stack network: from real arrays, from pictures, and from made-up fields.

A crop is (layers, side, side). One from a lone plane is a tall strip of it, cut into that shape.
Until they are rounded crops are floats, and NaN where a sample is missing.
"""

import math
from collections.abc import Sequence

import numpy as np

from nll_jax.training.data import fields
from nll_jax.training.data.fields import Rng, Shape, log_uniform
from nll_jax.training.data.image_cache import Entry
from nll_jax.training.data.stacks import MISSING
from nll_jax.training.tasks.interface import Batch

# A crop's tau is the one at its seed, modulo their number. Floats are mostly coded at 0.
TAUS = (0,) * 15 + (1, 1, 2, 2, 2, 3, 4, 4, 8, 25)
_MADE_UP_SHARE = 0.42


def _is_picture(entry: Entry) -> bool:
    return entry.max_value == 255 and entry.channels == 3


def entries_of_an_epoch(entries: Sequence[Entry]) -> list[Entry]:
    """Repeats the arrays, so that colour pictures get at most a third of an epoch."""
    arrays = [entry for entry in entries if not _is_picture(entry)]
    pictures = [entry for entry in entries if _is_picture(entry)]
    sizes = [(entry.height * entry.width * entry.channels) ** 0.25 for entry in arrays]
    gain = max(2 * len(pictures) / max(sum(sizes), 1), 0.25)
    counts = (math.ceil(gain * size) for size in sizes)
    return pictures + [e for e, count in zip(arrays, counts, strict=True) for _ in range(count)]


def example(pixels: np.ndarray, entry: Entry, shape: Shape, rng: Rng, augment: bool) -> Batch:
    """Returns one example's fields. Its samples are Q4, or -1 if missing.

    `channels` is the number of layers, or 1 for a strip of a lone plane.
    """
    seed = rng.integers(2**32)
    step = 2 * TAUS[seed % len(TAUS)] + 1
    strip = 1, shape[0] * shape[1], shape[2]
    if augment and rng.random() < _MADE_UP_SHARE:
        crop = fields.any_field(strip if rng.random() < 0.25 else shape, rng)
        # Some fields are so smooth that a bin is many samples wide.
        least = rng.choice((0.005, 0.07), p=(0.3, 0.7))
        crop = _scaled_to_random_rate(_with_uneven_layers(crop, rng), step, rng, least)
    elif augment and _is_picture(entry):
        crop = _from_picture(pixels, shape, step, rng)
    else:
        crop = _from_array(pixels, entry, shape, step, rng, augment)
    if augment:
        crop = _with_gaps(crop, rng)
    missing = np.isnan(crop)
    if missing.all():
        crop = np.zeros_like(crop)
    max_value = 255 if entry.max_value == 256 else entry.max_value
    if augment or entry.is_float or np.nanmax(crop) > max_value:
        crop, max_value = _placed_in_random_range(crop, rng)
    codes = np.where(missing, -1, np.rint(16 * np.clip(crop, 0, max_value)))
    return Batch(codes.reshape(shape).transpose(1, 2, 0), max_value, len(crop), seed)


def _random_block(stack: np.ndarray, shape: Shape, rng: Rng) -> np.ndarray:
    """A random block of (layers, height, width), mirrored to fill out what is short."""
    corner = (
        rng.integers(max(have - n, 0) + 1) for have, n in zip(stack.shape, shape, strict=True)
    )
    block = stack[tuple(slice(at, at + n) for at, n in zip(corner, shape, strict=True))]
    short = [(0, n - have) for have, n in zip(block.shape, shape, strict=True)]
    return np.pad(block, short, "reflect").astype(np.float32)


def _turned(stack: np.ndarray, rng: Rng) -> np.ndarray:
    stack = np.flip(stack, tuple(np.flatnonzero(rng.random(3) < 0.5)))
    return stack.swapaxes(1, 2) if rng.random() < 0.5 else stack


def _from_array(
    pixels: np.ndarray, entry: Entry, shape: Shape, step: int, rng: Rng, augment: bool
) -> np.ndarray:
    stack = np.moveaxis(pixels, 2, 0)
    layers, side, _ = shape
    if augment:
        if len(stack) >= side and (min(stack.shape[1:]) < 0.8 * side or rng.random() < 0.3):
            stack = np.moveaxis(stack, 1 + np.argmin(stack.shape[1:]), 0)
        stack = _turned(stack, rng)
        if rng.random() < 0.2 and min(stack.shape[1:]) > 3 * side:
            stack = stack[:: rng.integers(1, 3), ::2, ::2]
    is_strip = len(stack) == 1 or (augment and stack.shape[1] > 3 * side and rng.random() < 0.15)
    # Much of a scan is empty, and much of an ocean's grid is land.
    for _ in range(4):
        crop = _random_block(stack, (1, layers * side, side) if is_strip else shape, rng)
        if np.mean((crop > 0) & (crop < MISSING)) > 0.3:
            break
    if entry.max_value > 255:
        crop[crop == MISSING] = np.nan
    if entry.is_float:
        return _scaled_to_random_rate(
            _with_uneven_layers(crop, rng) if augment else crop, step, rng
        )
    if augment and rng.random() < 0.4:
        # This imitates resampling, which smooths and gives more levels than were measured.
        crop = crop + rng.uniform(-0.5, 0.5, crop.shape).astype(np.float32) * (crop > 0)
        for _ in range(rng.choice((0, 1, 1, 2))):
            crop = fields.blurred(crop, rng.uniform(0.03, 0.25), (0, 1, 2)[rng.integers(2) :])
        crop = _scaled_to_random_rate(crop, step, rng)
    return crop


def _from_picture(pixels: np.ndarray, shape: Shape, step: int, rng: Rng) -> np.ndarray:
    """A grey picture, or bands: mixtures of its colours, each with its own gain and noise."""
    layers, side, _ = shape
    is_strip, halved = rng.random() < 0.5, rng.random() < 0.4
    size = 1 + halved
    stack = np.moveaxis(pixels, 2, 0)
    stack = stack.swapaxes(1, 2) if rng.random() < 0.5 else stack
    colours = _random_block(stack, (3, size * side * (layers if is_strip else 1), size * side), rng)
    colours = colours.reshape(3, -1, size, side, size).mean((2, 4))
    if is_strip:
        crop = np.tensordot([[0.3, 0.59, 0.11]], colours, 1)
    elif rng.random() < 0.25:
        crop = np.concatenate([colours, _random_block(stack, (3, side, side), rng)] * layers)[
            :layers
        ]
    else:
        drift = rng.normal(0, log_uniform(rng, 0.03, 0.8), (layers, 3)).cumsum(0)
        crop = np.tensordot(rng.dirichlet((1, 1, 1)) + drift, colours, 1)
    if rng.random() < 0.45:
        return crop
    for _ in range(rng.choice((0, 1, 1, 2))):
        crop = fields.blurred(crop, rng.uniform(0.05, 0.25))
    levels = log_uniform(rng, 0.2, 4) * rng.lognormal(0, 0.4, (len(crop), 1, 1))
    crop = crop + levels * fields.noise(crop.shape, rng)
    return _scaled_to_random_rate(_with_uneven_layers(crop, rng), step, rng, least=0.7)


def _with_uneven_layers(crop: np.ndarray, rng: Rng) -> np.ndarray:
    """Sometimes the layers differ in scale and level, as pressure levels and bands do."""
    if rng.random() < 0.7 or np.isnan(crop).all():
        return crop
    gains = rng.lognormal(0, log_uniform(rng, 0.03, 1), (len(crop), 1, 1))
    return (crop - np.nanmin(crop)) * gains + np.nanstd(crop) * rng.normal(0, 1, gains.shape)


def _scaled_to_random_rate(
    crop: np.ndarray, step: int, rng: Rng, least: float = 0.07
) -> np.ndarray:
    """Scales the crop so that a bin of width `step` takes from a fraction of a bit to about ten."""
    rough = np.abs(np.diff(np.diff(crop, axis=1), axis=2))
    if np.isnan(rough).all():
        return crop
    crop = crop - np.nanmin(crop)
    gain = step * least * (150 / least) ** (rng.random() ** 1.4) / (np.nanmean(rough) + 1e-9)
    return crop * min(gain, rng.uniform(0.3, 1) * MISSING / (np.nanmax(crop) + 1e-9))


def _with_gaps(crop: np.ndarray, rng: Rng) -> np.ndarray:
    """Sometimes gives the crop a flat surround, a window that clips, or a part that is missing."""
    kind = rng.random()
    if kind > 0.16 or np.isnan(crop).any():
        return crop
    if kind < 0.04:
        return np.clip(crop, np.quantile(crop, rng.random() * 0.7), None)
    outline = fields.power_law(crop.shape, rng.uniform(3, 6), log_uniform(rng, 0.001, 0.2), rng)
    outside = outline > np.quantile(outline, rng.uniform(0.3, 0.9))
    flat = crop.min() - np.ptp(crop) * rng.choice((0, rng.random()))
    return np.where(outside, np.nan if kind < 0.09 else flat, crop)


def _placed_in_random_range(crop: np.ndarray, rng: Rng) -> tuple[np.ndarray, int]:
    """The crop as a part of a tile whose codes start at 0, and that tile's largest code."""
    low, high = np.rint(np.nanmin(crop)), np.nanmax(crop)
    if low >= 0 and high <= 255 and rng.random() < 0.6:
        return crop, 255
    span = high - low
    below, above = span * rng.exponential(1, 2) * (rng.random(2) < (0.5, 0.9))
    below = np.rint(min(below, max(MISSING - span, 0)))
    return crop - low + below, int(np.clip(below + span + above, 255, MISSING))
