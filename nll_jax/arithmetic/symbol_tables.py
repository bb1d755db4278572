"""Stored frequency tables for signed symbols, and a stream of symbols coded with them."""

from collections.abc import Iterator, Sequence

import numpy as np

from nll_jax.arithmetic.range_coder import TOTAL, LaneDecoder, encode_lanes
from nll_jax.errors import NllError

MAX_RADIUS = 1023


def to_frequencies(probabilities: np.ndarray) -> np.ndarray:
    """uint16 frequencies, each at least 1, that sum to TOTAL. Takes three symbols or more."""
    spare = TOTAL - len(probabilities)
    cumulative = np.cumsum(np.asarray(probabilities, np.float64) + 1e-30)
    edges = np.rint(cumulative / cumulative[-1] * spare).astype(np.int64)
    return (np.diff(edges, prepend=0) + 1).astype(np.uint16)


class SymbolTables:
    """Table t covers the symbols -radii[t]..radii[t]; `frequencies` holds the tables end to end."""

    def __init__(self, frequencies: np.ndarray, radii: np.ndarray) -> None:
        self.radii = radii.astype(np.int64)
        self.sizes = frequencies.astype(np.int64)
        lengths = 2 * self.radii + 1
        if radii.min() < 1 or radii.max() > MAX_RADIUS or lengths.sum() != len(frequencies):
            raise NllError("the model's frequency tables do not match their radii")
        last = np.cumsum(lengths) - 1
        # The sum runs over all tables, so that one search serves lanes that use different tables.
        self.ends = np.cumsum(self.sizes)
        if self.sizes.min() < 1 or (self.ends[last] != TOTAL * np.arange(1, len(last) + 1)).any():
            raise NllError(f"the model's frequencies must be positive and sum to {TOTAL} a table")
        self.starts = (self.ends - self.sizes) % TOTAL
        self.centres = last - self.radii

    def clip(self, symbols: np.ndarray, tables: np.ndarray) -> np.ndarray:
        """The nearest symbols that the tables can code, as int32."""
        radii = self.radii[tables]
        return np.clip(symbols, -radii, radii).astype(np.int32)


def _rows(values: np.ndarray, lanes: int, fill: int) -> np.ndarray:
    return np.pad(values, (0, -len(values) % lanes), constant_values=fill).reshape(-1, lanes)


def encode_runs(
    coding: SymbolTables, runs: Sequence[tuple[np.ndarray, np.ndarray]], lanes: int
) -> bytes:
    """Codes runs of (symbols, tables). A run is dealt across the lanes from the first one."""
    entries = [coding.centres[tables] + symbols for symbols, tables in runs]
    starts = np.concatenate([_rows(coding.starts[entry], lanes, 0) for entry in entries])
    sizes = np.concatenate([_rows(coding.sizes[entry], lanes, TOTAL) for entry in entries])
    return encode_lanes(starts, sizes)


class RunDecoder:
    """Reads what `encode_runs` wrote, a run a call, so later tables may depend on earlier runs."""

    def __init__(self, coding: SymbolTables, payload: bytes, lanes: int) -> None:
        self._coding, self._lanes = coding, lanes
        self._decoder = LaneDecoder(payload, lanes)
        # The lanes past a run's end get one more table, whose only entry is "no symbol".
        self._ends = np.append(coding.ends, coding.ends[-1] + TOTAL)
        self._starts = np.append(coding.starts, 0)
        self._sizes = np.append(coding.sizes, TOTAL)

    def _entries(self, tables: np.ndarray) -> Iterator[np.ndarray]:
        for base in _rows(tables.astype(np.int64), self._lanes, len(self._coding.radii)) * TOTAL:
            entry = self._ends.searchsorted(base + self._decoder.target(), "right")
            self._decoder.advance(self._starts[entry], self._sizes[entry])
            yield entry

    def read(self, tables: np.ndarray) -> np.ndarray:
        entries = np.concatenate(list(self._entries(tables)))[: len(tables)]
        return (entries - self._coding.centres[tables]).astype(np.int32)
