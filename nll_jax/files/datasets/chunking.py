"""Chooses a variable's chunks, and the blocks in which it is read."""

import itertools
import math
import numbers
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from nll_jax.engines.geometry import even_share
from nll_jax.errors import NllError
from nll_jax.files.datasets.model import Variable
from nll_jax.format.volume import Span

# A length for some dimensions by their names, or one for each axis.
Chunks = Mapping[str, int] | tuple[int, ...]

# To read one map is to decode all the maps that share its chunks. Deeper chunks are smaller, since
# the map before is context. docs/reference/repack.md has the measurements behind these numbers.
_FEWEST_MAPS, _MOST_MAPS = 4, 32
_FEWEST_SAMPLES, _USUAL_SAMPLES, _MOST_SAMPLES = 2**16, 2**19, 2**20
# An axis this short is no side of a map, if a longer one comes before it.
_SHORT_AXIS = 4
# A dimension that has no records yet is taken to get this many samples.
_EXPECTED_SAMPLES = 2**12
_MOST_CHUNK_BYTES, _BLOCK_BYTES = 2**31, 2**26


def checked_chunks(chunks: Any) -> Chunks | None:
    if chunks is None:
        return None
    lengths = list(chunks.values()) if isinstance(chunks, Mapping) else chunks
    if not isinstance(lengths, list | tuple) or not all(
        isinstance(length, numbers.Integral) and int(length) > 0 for length in lengths
    ):
        raise NllError(f"chunks must be lengths from 1 up, by dimension or by axis, not {chunks!r}")
    whole = tuple(map(int, lengths))
    return dict(zip(chunks, whole, strict=True)) if isinstance(chunks, Mapping) else whole


def _asked_lengths(variable: Variable, asked: Chunks | None) -> list[int | None]:
    if isinstance(asked, tuple) and len(asked) == len(variable.shape):
        lengths: list[int | None] = list(asked)
    else:
        named = asked if isinstance(asked, Mapping) else {}
        lengths = [named.get(name) for name in variable.dimensions]
    pairs = zip(lengths, variable.max_shape, strict=True)
    return [n if n is None or limit is None else max(1, min(n, limit)) for n, limit in pairs]


def _map_axes(variable: Variable, lengths: Sequence[int]) -> list[int]:
    """The last two long axes. On an unstructured grid, a map is one axis after that of time."""
    long = [axis for axis, length in enumerate(lengths) if length > _SHORT_AXIS][-2:]
    if len(long) == 2:
        first, last = long
        is_time = variable.max_shape[first] is None or "time" in variable.dimensions[first].lower()
        is_list = lengths[last] > 16 * lengths[first] and lengths[last] > _EXPECTED_SAMPLES
        if is_list or (is_time and variable.max_shape[last] is not None):
            return [last]
    return long or [len(lengths) - 1]


def choose_chunks(variable: Variable, asked: Chunks | None = None) -> tuple[int, ...]:
    """The chunk shape of a variable that has axes. Lengths that are `asked` for are kept."""
    given = _asked_lengths(variable, asked)
    expected = max(1, _EXPECTED_SAMPLES // math.prod(filter(None, variable.shape)))
    lengths = [length or expected for length in variable.shape]
    sides = _map_axes(variable, lengths)
    # Any short axes after the first side, such as a vector's components, belong to the map.
    stack = [axis for axis in reversed(range(sides[0])) if given[axis] is None]
    most = max(1, _MOST_SAMPLES * 8 // max(8, variable.dtype.itemsize))
    area = math.prod(lengths[sides[0] :])
    depth = max(_FEWEST_MAPS, min(_MOST_MAPS, _USUAL_SAMPLES // area), _FEWEST_SAMPLES // area)
    chunks = [length or 1 for length in given]
    for axis in stack:
        chunks[axis] = even_share(lengths[axis], min(depth, most) // math.prod(chunks[: sides[0]]))
    for axis in range(sides[0], len(lengths)):
        if axis not in sides and given[axis] is None:
            chunks[axis] = lengths[axis]
    free = sorted((axis for axis in sides if given[axis] is None), key=lengths.__getitem__)
    for done, axis in enumerate(free):
        room = most // math.prod(chunks)
        chunks[axis] = even_share(
            lengths[axis], math.isqrt(room) if len(free) - done == 2 else room
        )
    if math.prod(chunks) * variable.dtype.itemsize >= _MOST_CHUNK_BYTES:
        raise NllError(f"a chunk of {variable.label} would hold over 2 GB; ask for smaller chunks")
    return tuple(chunks)


def boxes(within: Span, steps: Sequence[int]) -> Iterator[Span]:
    """Cuts a box into parts of the shape `steps`, or less at its far edges."""
    spans = (
        [slice(at, min(at + step, span.stop)) for at in range(span.start, span.stop, step)]
        for span, step in zip(within, steps, strict=True)
    )
    return itertools.product(*spans)


def _block_shape(variables: Sequence[Variable], unit: Sequence[int]) -> list[int]:
    """A multiple of `unit` that cuts few stored chunks, since each part of one decodes it all."""
    first, counts = variables[0], [1] * len(unit)
    for variable in variables:
        # A variable that has no chunks is best read in whole rows.
        rows = (1,) * (len(unit) - 1) + first.shape[-1:]
        chunks = variable.chunks or (rows if len(unit) > 1 else ())
        for axis, length in enumerate(map(min, chunks, first.shape)):
            counts[axis] = max(counts[axis], -(-length // unit[axis]))
    unit_bytes = math.prod(unit) * first.dtype.itemsize
    while math.prod(counts) * unit_bytes > _BLOCK_BYTES and max(counts) > 1:
        axis = counts.index(max(counts))
        counts[axis] = -(-counts[axis] // 2)
    return [count * length for count, length in zip(counts, unit, strict=True)]


def blocks(variables: Sequence[Variable], unit: Sequence[int] | None = None) -> Iterator[Span]:
    """The boxes in which to read variables of one shape, each made of whole boxes of `unit`.

    Boxes in which no variable stores anything are left out, so that a sparse file is quick.
    """
    first = variables[0]
    if not first.size:
        return
    steps = _block_shape(variables, unit or (choose_chunks(first) if first.shape else ()))
    touched: set[tuple[int, ...]] = set()
    for variable in variables:
        if (corners := variable.stored_chunks()) is None:
            yield from boxes(first.whole, steps)
            return
        for corner in corners:
            axes = zip(corner, variable.chunks or (), steps, first.shape, strict=True)
            starts = (range(at - at % step, min(at + n, end), step) for at, n, step, end in axes)
            touched.update(itertools.product(*starts))
    for corner in sorted(touched):
        axes_of_block = zip(corner, steps, first.shape, strict=True)
        yield tuple(slice(at, min(at + step, end)) for at, step, end in axes_of_block)


def read_middle(variable: Variable, samples: int = _MOST_SAMPLES) -> np.ndarray:
    """At most so many stored samples from the middle of a variable, as whole maps if they fit."""
    longest = math.isqrt(samples) if math.prod(variable.shape[-2:-1]) > 2**6 else samples
    box: list[slice] = []
    for length in reversed(variable.shape):
        taken = min(length, samples, longest)
        box.insert(0, slice((length - taken) // 2, (length - taken) // 2 + taken))
        samples //= taken or 1
    return variable.read(tuple(box))
