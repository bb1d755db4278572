"""The encoder's choice of codes: offsets, lattices, sparse histograms and no-data.

Every choice is a table from codes to levels, so the decoder knows nothing of these cases.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from nll_jax.format.levels import sample_rows, to_levels, top_level
from nll_jax.format.value_map import MAX_CODE, ValueMap, implied_map, pack_table

_SAMPLE_PIXELS = 2**13
_CHUNK_SAMPLES = 2**20
_MAX_CHANNELS_WITH_OWN_TABLES = 4
# An estimated gain of fewer bits a sample than this is within the error of the estimate.
_MIN_GAIN = 0.02


@dataclasses.dataclass(frozen=True, eq=False)
class ValueCoding:
    """A value map, which leads from codes to levels, with the lookups that lead back.

    Attributes:
        lookups: For each of the map's tables, the code of every level from `lowest` up.
    """

    value_map: ValueMap
    lowest: int = 0
    lookups: tuple[np.ndarray, ...] = ()

    def to_codes(self, levels: np.ndarray, channels: Sequence[int]) -> np.ndarray:
        """The codes of `levels` (..., len(channels))."""
        if not self.lookups:
            return levels
        levels = levels - self.lowest
        if len(self.lookups) == 1:
            return self.lookups[0].take(levels)
        planes = [self.lookups[c].take(levels[..., index]) for index, c in enumerate(channels)]
        return np.stack(planes, axis=-1)


def plain_coding(dtype: np.dtype, tau: int) -> ValueCoding:
    """Codes that are the levels themselves."""
    return ValueCoding(implied_map(dtype, tau))


def choose_coding(
    samples: np.ndarray, channels: Sequence[int], tau: int, nodata: int | None
) -> ValueCoding:
    """The coding under which `channels` of `samples` (h, w, c) are expected to be smallest.

    Whichever it is, a code within the map's tau gives a level within `tau`, and gives the level
    `nodata` exactly when the sample had it.
    """
    nodata = nodata if tau else None
    rows = sample_rows(samples, 4 * _SAMPLE_PIXELS // max(4, len(channels)))[..., channels]
    plain_suits = top_level(samples.dtype) == 255 and nodata is None
    if plain_suits and not _has_gaps(rows, tau):
        return plain_coding(samples.dtype, tau)

    used_by_channel = _used_levels(samples, channels)
    used = np.unique(np.concatenate(used_by_channel))
    step = _lattice_step(used[used != nodata], tau)
    if plain_suits and step == 1:
        even = plain_coding(samples.dtype, tau)
    else:
        even = _even_coding(used, step, tau, nodata)

    sparse = [_exact_coding([used])]
    if len(used_by_channel) > 1 and samples.shape[2] <= _MAX_CHANNELS_WITH_OWN_TABLES:
        own = dict(zip(channels, used_by_channel, strict=True))
        sparse.append(_exact_coding([own.get(c, used[:1]) for c in range(samples.shape[2])]))

    count = samples.shape[0] * samples.shape[1] * len(channels)

    def cost(coding: ValueCoding) -> float:
        # Tables count double: one that only fits the accidents of a small image saves about its
        # own size on this estimate, and nothing under a model.
        table_bits = 2 * 8 * sum(map(len, coding.value_map.tables))
        bits = _roughness(coding.to_codes(rows, channels), coding.value_map.tau)
        return bits + table_bits / count + (0 if coding is even else _MIN_GAIN)

    return min([even, *sparse], key=cost)


def _has_gaps(rows: np.ndarray, tau: int) -> bool:
    """Whether the levels of some channel are spaced widely enough for a table to matter."""
    for plane in np.moveaxis(rows, -1, 0):
        counts = np.bincount(plane.ravel())
        used = np.flatnonzero(counts)
        if len(used) > 1:
            gaps = used[1:] - used[:-1]
            around = np.concatenate([gaps[:1], gaps]) + np.concatenate([gaps, gaps[-1:]])
            spacing = np.log2(around / 2) @ counts[used] / plane.size
            if spacing > (0.9 if tau else _MIN_GAIN):
                return True
    return False


def _used_levels(samples: np.ndarray, channels: Sequence[int]) -> list[np.ndarray]:
    """The sorted levels of each channel, or of all together if there are many."""
    has_own_tables = len(channels) <= _MAX_CHANNELS_WITH_OWN_TABLES
    seen = np.zeros((len(channels) if has_own_tables else 1, top_level(samples.dtype) + 1), bool)
    rows = max(1, _CHUNK_SAMPLES // samples[0].size)
    for top in range(0, len(samples), rows):
        levels = to_levels(samples[top : top + rows])
        for index, channel in enumerate(channels):
            seen[index if has_own_tables else 0][levels[..., channel]] = True
    return [np.flatnonzero(flags) for flags in seen]


def _lattice_step(used: np.ndarray, tau: int) -> int:
    """The common spacing of the levels, if counting in it makes the quantiser's bins no finer."""
    step = max(1, int(np.gcd.reduce(np.diff(used))))
    return step if step * (2 * (tau // step) + 1) >= 2 * tau + 1 else 1


def _even_coding(used: np.ndarray, step: int, tau: int, nodata: int | None) -> ValueCoding:
    """Evenly spaced codes, in up to three pieces: below no-data, no-data, and above it.

    Where two pieces meet, each repeats its end level `code_tau` times, so that an error of
    `code_tau` codes never crosses from one piece to the next.
    """
    groups = (
        [used]
        if nodata is None
        else [used[used < nodata], used[used == nodata], used[used > nodata]]
    )
    groups = [group for group in groups if len(group)]
    code_tau = tau // step
    pieces, codes, start = [], [], 0
    for index, group in enumerate(groups):
        before = code_tau if index > 0 else 0
        after = code_tau if index < len(groups) - 1 else 0
        pieces.append(np.pad(np.arange(group[0], group[-1] + 1, step), (before, after), "edge"))
        codes.append(start + before + (group - group[0]) // step)
        start += len(pieces[-1])
    if start > MAX_CODE + 1:
        return _binned_coding(groups, tau)
    return _coding(code_tau, [np.concatenate(pieces)], [used], [np.concatenate(codes)])


def _binned_coding(groups: list[np.ndarray], tau: int) -> ValueCoding:
    """Spends the error before coding, for levels that leave no room for the repeated ends."""
    width = 2 * tau + 1
    pieces, codes, start = [], [], 0
    for group in groups:
        pieces.append(np.minimum(np.arange(group[0], group[-1] + 1, width) + tau, group[-1]))
        codes.append(start + (group - group[0]) // width)
        start += len(pieces[-1])
    return _coding(0, [np.concatenate(pieces)], [np.concatenate(groups)], [np.concatenate(codes)])


def _exact_coding(tables: list[np.ndarray]) -> ValueCoding:
    """One code for each level in use, coded losslessly."""
    return _coding(0, tables, tables, [np.arange(len(table)) for table in tables])


def _coding(
    tau: int, tables: list[np.ndarray], used: list[np.ndarray], codes: list[np.ndarray]
) -> ValueCoding:
    lowest = min(int(levels[0]) for levels in used)
    lookups = []
    for levels, their_codes in zip(used, codes, strict=True):
        lookups.append(np.zeros(levels[-1] - lowest + 1, np.uint16))
        lookups[-1][levels - lowest] = their_codes
    # A tight range tells the model where the image saturates, but none is trained below 8 bits.
    # A mask is the exception: it gains more from having only two symbols.
    longest = max(map(len, tables))
    max_code = 1 if longest == 2 and not tau else max(255, longest - 1)
    value_map = ValueMap(min(tau, max_code), max_code, tuple(map(pack_table, tables)))
    return ValueCoding(value_map, lowest, tuple(lookups))


def _roughness(codes: np.ndarray, tau: int) -> float:
    """Bits a sample, up to a constant, for codes (bands, rows, width, channels)."""
    errors = codes.astype(np.float32)
    for axis in (1, 2):
        if errors.shape[axis] > 1:
            errors = np.diff(errors, axis=axis)

    def bits(errors: np.ndarray) -> np.ndarray:
        return np.log2(1 + np.abs(errors) / (tau + 0.5)).mean(axis=(0, 1, 2))

    alone = bits(errors)
    alone[1:] = np.minimum(alone[1:], bits(np.diff(errors, axis=3)))
    return float(alone.mean())
