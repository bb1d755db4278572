"""Chooses the blocks of some like arrays that stand for all their samples."""

import dataclasses
import math
from collections.abc import Iterator, Sequence

import numpy as np

from nll_jax.format.document import Page
from nll_jax.format.volume import Span, whole_span
from nll_jax.planning.arrays import Array

# Smaller blocks would be dearer than the whole, since the models learn as they go.
_BLOCK_SAMPLES, _LEAST_BLOCK_SAMPLES, _MOST_LAYERS = 2**19, 2**15, 16
_FEWEST_BLOCKS = 4
_GOLDEN_SECTION = (math.sqrt(5) - 1) / 2


@dataclasses.dataclass(frozen=True, eq=False)
class Block:
    """A part of `array`, as a page of its own.

    Attributes:
        weight: How many like blocks this one stands for.
    """

    array: Array
    page: Page
    weight: float

    @property
    def is_whole(self) -> bool:
        """Whether the block would be coded by itself in a real run too."""
        return bool(self.array.chunk_shape) or self.page.samples.size == self.array.size

    def planes(self, samples: np.ndarray | None = None) -> Iterator[tuple[float, np.ndarray]]:
        """Each channel that may move, of these samples or its own, with the channel's scale.

        They are float64 (count, rows, columns), with NaN for what is missing.
        """
        page, axes = self.page, axes_of(self.page)
        values = self.array.numbers(page.samples if samples is None else samples)
        for letter in (letter for letter in "YC" if letter not in axes):
            values, axes = values[None], letter + axes
        values = np.moveaxis(values, [axes.index(letter) for letter in "CYX"], [0, -2, -1])
        scales = self.array.scales
        for channel, planes in enumerate(values):
            if self.array.kept_exact or channel not in page.exact_channels:
                yield scales[channel % len(scales)], planes.reshape(-1, *planes.shape[-2:])


def axes_of(page: Page) -> str:
    """The page's own axes, or else letters that make its last long axes the plane."""
    shape = page.samples.shape
    if page.axes:
        return page.axes
    has_channels = len(shape) > 2 and shape[-1] <= 4
    order = sorted(range(len(shape) - has_channels), key=lambda axis: (shape[axis] > 1, axis))
    letters = dict(zip(reversed(order), "XYZTUVWS", strict=False))
    return "".join(letters.get(axis, "C") for axis in range(len(shape)))


def _block_shape(array: Array, samples: int) -> tuple[int, ...]:
    shape, axes = array.page.samples.shape, axes_of(array.page)
    if array.chunk_shape and math.prod(array.chunk_shape) <= 2 * samples:
        return array.chunk_shape
    lengths = dict(zip(axes, array.chunk_shape or shape, strict=True))
    sides, layers = {"C": lengths.get("C", 1)}, lengths.get("C", 1)
    is_tiny = lengths.get("Y", 1) * lengths["X"] * _MOST_LAYERS < samples
    most = samples // (lengths.get("Y", 1) * lengths["X"]) if is_tiny else _MOST_LAYERS
    for letter in (letter for letter in reversed(axes) if letter not in "YXC"):
        sides[letter] = max(1, min(lengths[letter], most // layers))
        layers *= sides[letter]
    pixels = max(samples // layers, 2**10)
    sides["Y"] = min(lengths.get("Y", 1), max(math.isqrt(pixels), pixels // lengths["X"]))
    sides["X"] = min(lengths["X"], pixels // sides["Y"])
    # Even shares leave no sliver at the far end.
    return tuple(-(-lengths[a] // max(1, round(lengths[a] / sides[a]))) for a in axes)


def spread(count: int, wanted: int) -> list[int]:
    """Numbers below `count` that are spread evenly, and follow no period that a grid may have."""
    if wanted >= count:
        return list(range(count))
    return [
        int((turn + (0.5 + turn * _GOLDEN_SECTION) % 1) * count / wanted) for turn in range(wanted)
    ]


def _span(shape: tuple[int, ...], sides: tuple[int, ...], number: int) -> Span:
    grid = [-(-length // side) for length, side in zip(shape, sides, strict=True)]
    places = zip(np.unravel_index(number, grid), sides, shape, strict=True)
    return tuple(slice(int(at) * side, min(int(at + 1) * side, end)) for at, side, end in places)


def _block(array: Array, span: Span, weight: float) -> Block:
    page = dataclasses.replace(array.page, samples=np.array(array.read(span)))
    return Block(array, page, weight)


def read_blocks(arrays: Sequence[Array], budget: int, factor: int) -> list[Block]:
    """All of the arrays if they have at most `budget` samples; else about `factor` times that."""
    total = sum(array.size for array in arrays)
    is_all = total <= budget
    samples = min(_BLOCK_SAMPLES, max(_LEAST_BLOCK_SAMPLES, budget // _FEWEST_BLOCKS))
    shapes = [
        array.chunk_shape or array.page.samples.shape if is_all else _block_shape(array, samples)
        for array in arrays
    ]
    counts = [
        math.prod(-(-n // side) for n, side in zip(array.page.samples.shape, sides, strict=True))
        for array, sides in zip(arrays, shapes, strict=True)
    ]
    ends = np.cumsum(counts)
    blocks = []
    for number in spread(int(ends[-1]), math.ceil(ends[-1] * budget * factor / total)):
        index = int(np.searchsorted(ends, number, "right"))
        shape = arrays[index].page.samples.shape
        span = _span(shape, shapes[index], number - int(ends[index]) + counts[index])
        blocks.append(_block(arrays[index], span or whole_span(shape), 1))
    weight = total / sum(block.page.samples.size for block in blocks)
    return [dataclasses.replace(block, weight=weight) for block in blocks]


def thinned(blocks: Sequence[Block], costs: Sequence[float], budget: int) -> dict[int, float]:
    """The numbers of a few blocks with about `budget` samples, and how many each stands for.

    The blocks are sorted by a quickly measured cost, and cut into runs of equal total cost. The
    middle one of each run stands for it.
    """
    samples = sum(block.page.samples.size for block in blocks)
    wanted = max(1, round(len(blocks) * budget / samples))
    if wanted >= len(blocks):
        return dict.fromkeys(range(len(blocks)), 1)
    order = sorted(range(len(blocks)), key=lambda n: costs[n] / blocks[n].page.samples.size)
    ends = np.cumsum([costs[number] for number in order])
    middles = np.searchsorted(ends, (np.arange(wanted) + 0.5) * ends[-1] / wanted)
    runs = zip(*np.unique(middles, return_counts=True), strict=True)
    return {order[at]: float(n * ends[-1] / wanted / costs[order[at]]) for at, n in runs}
