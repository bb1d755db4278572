"""The encoder's search for the way in which a model codes one tile of format 1 best.

libnll has the same search for format 3. This one serves JAX, which also runs without libnll.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nll_jax.engines import recipes, styles
from nll_jax.engines.settings import TileSettings
from nll_jax.engines.styles import Style
from nll_jax.models.spec import ModelSpec

# Up to this size learning may not have paid for itself, so the lower efforts are tried as well.
_SMALL_TILE_PIXELS = 2**14
# In fewer samples, light learning costs time and gains nothing.
_LIGHT_LEARNING_SAMPLES = 2**15

Encode = Callable[[TileSettings], tuple[bytes, np.ndarray]]


class Attempt(NamedTuple):
    settings: TileSettings
    payload: bytes
    decoded: np.ndarray


def best_attempt(
    spec: ModelSpec, shape: tuple[int, ...], wanted: TileSettings, encode: Encode
) -> Attempt:
    """The smallest coding found for a (height, width, channels) tile, at up to `wanted.effort`."""

    def attempt(effort: int, style: Style, recipe: recipes.Recipe | None = None) -> Attempt:
        settings = dataclasses.replace(wanted, effort=effort, style=style, recipe=recipe)
        return Attempt(settings, *encode(settings))

    # Effort 1 is quick, and trying it bounds the harm if learning goes astray.
    first = _first_styles(shape, wanted) if spec.adaptive else [Style.PLAIN]
    fixed = _smallest([attempt(1, style) for style in first])
    style = fixed.settings.style & ~Style.LIGHT_LEARNING
    if spec.adaptive and _suits(style | Style.COLOUR_MEMORY, shape, wanted):
        style |= Style.COLOUR_MEMORY
    is_small = shape[0] * shape[1] <= _SMALL_TILE_PIXELS
    efforts = range(2 if is_small else max(wanted.effort, 2), wanted.effort + 1)
    tries = [fixed, *(attempt(effort, style) for effort in efforts)]
    samples, learned = fixed.decoded.size, len(tries[-1].payload)
    further = recipes.further_recipes(wanted.effort, samples, len(fixed.payload), learned)
    if recipes.EAGER_RECIPE in further and Style.COLOUR_MEMORY in style:
        # What the colour memory saved is no sign that replay would pay.
        remembered = attempt(1, style)
        further = recipes.further_recipes(wanted.effort, samples, len(remembered.payload), learned)
    return _smallest(tries + [attempt(wanted.effort, style, recipe) for recipe in further])


def _smallest(attempts: list[Attempt]) -> Attempt:
    return min(attempts, key=lambda attempt: len(attempt.payload))


def _suits(style: Style, shape: tuple[int, ...], settings: TileSettings) -> bool:
    return styles.fits(style, shape, settings.max_value, settings.useful_tau, settings.effort)


def _first_styles(shape: tuple[int, ...], wanted: TileSettings) -> list[Style]:
    """What to try at effort 1. The context networks were trained on 8-bit pictures."""
    height, width, channels = shape
    if wanted.effort > 1 and channels <= 4:
        chosen = [Style.PLAIN, Style.STACK]
    else:
        is_picture = wanted.max_value <= 255
        # On grey pictures the two kinds of network are level at tau 0, and above tau 0 the stack
        # network is 2% behind.
        suits = channels in (3, 4) or (channels == 1 and wanted.tau > 0)
        chosen = [Style.PLAIN if is_picture and suits else Style.STACK]
    is_large = height * width * channels >= _LIGHT_LEARNING_SAMPLES
    return [style | Style.LIGHT_LEARNING if is_large else style for style in chosen]
