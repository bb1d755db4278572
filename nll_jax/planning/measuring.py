"""Codes the sampled blocks of some like arrays, and scales their size up to all the samples."""

import dataclasses
import functools
import math
import time
from collections.abc import Sequence

import numpy as np

from nll_jax.codec.pages import decode_pages
from nll_jax.engines.threads import run_all, usable_cores
from nll_jax.folders.options import PlanOptions
from nll_jax.format.document import Tolerance
from nll_jax.planning import noise, sampling
from nll_jax.planning.arrays import Array
from nll_jax.planning.results import Rung
from nll_jax.planning.sampling import Block

# Effort 0 is so quick that it can look at this many times the samples that the real effort codes.
_CANDIDATES_FACTOR = 10
# A block pays about this much for being a file of its own.
_HEADER_BYTES = 40
# Blocks are ranked by their cost at a bound of this many times the noise, amid a ladder.
_TYPICAL_NOISES = 2
_GLANCE_SAMPLES, _NOISE_SAMPLES, _MOST_CHANNELS = 2**16, 2**18, 96
_PICTURE_SIDE, _MOST_VALUES = 256, 2**18


def scale_of(arrays: Sequence[Array]) -> float:
    """The noise of a file's first movable array, or a share of its range, from a small sample."""
    for array in (array for array in arrays if not array.kept_exact):
        block = max(
            sampling.read_blocks([array], _GLANCE_SAMPLES, 1), key=lambda b: b.page.samples.size
        )
        for scale, planes in block.planes():
            if len(valid := planes[planes == planes]):
                deviation = noise.estimate([planes], block.page.samples.dtype).deviation
                return scale * (deviation or float(valid.max() / 1000 - valid.min() / 1000))
    return 0


class ArraySet:
    """Like arrays of some of a group's files, which one rule will bound.

    Attributes:
        weight: How many such sets of files the group holds.
        is_sampled: Whether only a part of the group's samples is coded.
        values: Some of its valid samples, in physical units.
    """

    def __init__(
        self, arrays: Sequence[Array], weight: float, budget: int, options: PlanOptions
    ) -> None:
        self.first = next((array for array in arrays if not array.kept_exact), arrays[0])
        self.dtype, self.weight = self.first.page.samples.dtype, weight
        self.samples = sum(array.size for array in arrays)
        self.is_sampled = weight > 1 or self.samples > budget
        self._options, self._budget = options, budget
        self._params = options.params_or_default
        self._candidates = sampling.read_blocks(arrays, budget, _CANDIDATES_FACTOR)
        self._rungs: dict[tuple[float, float, bool | None], Rung] = {}
        self._find_range_and_noise()

    def _find_range_and_noise(self) -> None:
        """Finds the range, some values, and the noise of the quietest channel of any array."""
        channels: dict[tuple[int, float, Array], list[np.ndarray]] = {}
        self.low, self.high, values = math.inf, -math.inf, []
        blocks = [b for b in self._candidates if not b.array.kept_exact] or self._candidates
        looked_at = set(sampling.spread(len(blocks), max(16, len({b.array for b in blocks}))))
        for number, block in enumerate(blocks):
            for channel, (scale, planes) in enumerate(block.planes()):
                valid = planes[planes == planes]
                if not len(valid):
                    continue
                ends = np.array([valid.min(), valid.max()]) * scale + block.array.offset
                self.low, self.high = min(self.low, ends[0]), max(self.high, ends[1])
                stride = 1 + 2 * (block.page.samples.size * len(blocks) // (2 * _MOST_VALUES))
                values.append(valid[::stride] * scale + block.array.offset)
                if number in looked_at:
                    channels.setdefault((channel, scale, block.array), []).append(planes)
        self.values = np.concatenate(values or [np.empty(0)])
        keys = list(channels)
        found = [
            (
                noise.estimate(channels[keys[at]], self.dtype, _NOISE_SAMPLES // len(keys)),
                keys[at][1],
            )
            for at in sampling.spread(len(keys), _MOST_CHANNELS if len(blocks) > 1 else 8)
        ]
        deviations = [each.deviation * scale for each, scale in found if each.deviation]
        reasons = [each.why_none for each, _ in found if not each.deviation]
        if len(deviations) > len(reasons):
            self.noise = noise.Noise(min(deviations))
        else:
            self.noise = noise.Noise(None, next(iter(reasons), "it has no valid samples"))

    @property
    def width(self) -> float:
        return min(max(0.0, float(self.high) - float(self.low)), np.finfo(float).max)

    @property
    def step(self) -> float:
        """The least physical bound that lets a sample move; 0 for floats."""
        return 0 if self.dtype.kind == "f" else min(self.first.scales)

    def _code(self, block: Block, tolerance: Tolerance, effort: int) -> bytes:
        tolerance = Tolerance() if block.array.kept_exact else tolerance
        return block.array.code(block.page.samples, tolerance, effort)

    def _costs(self, tolerance: Tolerance) -> list[int]:
        """The size of each candidate block at effort 0."""
        code = functools.partial(self._code, tolerance=tolerance, effort=0)
        return list(map(len, run_all(code, self._candidates, usable_cores())))

    @functools.cached_property
    def _weights(self) -> dict[int, float]:
        """The candidate blocks that the real effort codes, and how many each stands for."""
        if self.samples <= self._budget:
            return dict.fromkeys(range(len(self._candidates)), 1)
        tau = _TYPICAL_NOISES * (self.noise.deviation or self.width / 1000)
        return sampling.thinned(self._candidates, self._costs(Tolerance((tau,))), self._budget)

    def _blocks(self, tolerance: Tolerance) -> list[Block]:
        """The blocks to code, weighted to cost what all candidates do here at effort 0."""
        factor = 1.0
        if len(self._weights) < len(self._candidates):
            costs = self._costs(tolerance)
            factor = sum(costs) / sum(costs[n] * weight for n, weight in self._weights.items())
        chosen = ((self._candidates[number], weight) for number, weight in self._weights.items())
        return [dataclasses.replace(b, weight=b.weight * weight * factor) for b, weight in chosen]

    def rung(self, tau: float, *, pointwise: float = 0, stable: bool | None = None) -> Rung:
        """What one bound, in physical units, would give."""
        if (key := (tau, pointwise, stable)) not in self._rungs:
            self._rungs[key] = self._measure(Tolerance((tau,), stable=stable, pointwise=pointwise))
        return self._rungs[key]

    def _measure(self, tolerance: Tolerance) -> Rung:
        blocks, cores = self._blocks(tolerance), usable_cores()
        code = functools.partial(self._code, tolerance=tolerance, effort=self._options.effort)
        start = time.process_time()
        files = run_all(code, blocks, cores)
        seconds = (time.process_time() - start) / sum(b.page.samples.size for b in blocks)
        size = sum(
            block.weight * max(1, len(file) - _HEADER_BYTES * (not block.is_whole))
            for block, file in zip(blocks, files, strict=True)
        )
        is_exact = not (tolerance.taus[0] or tolerance.pointwise)
        is_on_grid = self.dtype.kind == "f" or self.first.chunk_shape
        if is_on_grid and tolerance.stable is None and not is_exact:
            # Every effort gives the same stable samples, and effort 0 gives them soonest.
            files = run_all(functools.partial(code, effort=0), blocks, cores)
        rmse, pictures = (0.0, None) if is_exact else self._errors(blocks, files)
        return Rung(
            tolerance.taus[0],
            round(size * self.weight),
            rmse,
            seconds * self.samples * self.weight,
            pictures,
        )

    def _errors(
        self, blocks: Sequence[Block], files: Sequence[bytes]
    ) -> tuple[float, tuple[np.ndarray, np.ndarray] | None]:
        """The RMSE, and the busiest plane's decoded values and errors, all in physical units."""
        decoded = run_all(lambda file: decode_pages(self._params, file)[0], files, usable_cores())
        norm = count = most = 0.0
        pictures = None
        for block, page in zip(blocks, decoded, strict=True):
            pairs = zip(block.planes(), block.planes(page.samples), strict=True)
            for (scale, before), (_, after) in () if block.array.kept_exact else pairs:
                errors = (after - before) * scale
                valid = errors[errors == errors]
                if top := float(np.abs(valid).max(initial=0)):
                    norm = math.hypot(
                        norm, top * math.sqrt(block.weight * np.square(valid / top).sum())
                    )
                count += block.weight * len(valid)
                middle = len(before) // 2
                top_row, left = (max(0, (n - _PICTURE_SIDE) // 2) for n in before.shape[1:])
                box = (
                    middle,
                    slice(top_row, top_row + _PICTURE_SIDE),
                    slice(left, left + _PICTURE_SIDE),
                )
                # Detail is counted in the original, so that every bound shows the same place.
                if (busy := int(np.count_nonzero(np.diff(before[box]) > 0))) > most:
                    most = busy
                    pictures = after[box] * scale + block.array.offset, errors[box].copy()
        return norm / math.sqrt(count or 1), pictures
