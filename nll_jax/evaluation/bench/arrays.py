"""A benchmark on arrays, in which every codec has the same bound, as Markdown and JSON."""

from __future__ import annotations

import dataclasses
import itertools
import json
import statistics
import sys

import numpy as np

from nll_jax.evaluation.bench import display
from nll_jax.evaluation.bench.machine import Machine
from nll_jax.evaluation.bench.scaling import TimeRatio
from nll_jax.evaluation.bench.timing import Spread, Timing
from nll_jax.evaluation.report.text_tables import Table, number


def _ratios(ours: Timing, peer: Timing) -> tuple[float, Spread, Spread]:
    """Returns the size, and round by round each time, as geometric means of the arrays' ratios."""
    pairs = zip(ours.results, peer.results, strict=True)
    size = statistics.geometric_mean(a.file_bytes / b.file_bytes for a, b in pairs)
    encode, decode = np.exp(np.log(ours.times / peer.times).mean(0)).T
    return size, Spread.of(encode), Spread.of(decode)


@dataclasses.dataclass(frozen=True)
class ArrayBenchmark:
    """`left_out` has a line for each codec that declined an array."""

    machine: Machine
    arrays: list[str]
    samples: int
    timings: list[Timing]
    left_out: list[str]
    ratios: list[TimeRatio] = dataclasses.field(default_factory=list)

    def to_json(self) -> str:
        timings = [
            timing.to_json()
            | {
                "setting": dataclasses.asdict(timing.setting),
                "bounds": [result.bound for result in timing.results],
                "max_errors": [result.max_error for result in timing.results],
                "mask_errors": [result.mask_errors for result in timing.results],
                "file_bytes": [result.file_bytes for result in timing.results],
                "seconds_by_array": timing.times.tolist(),
            }
            for timing in self.timings
        ]
        return json.dumps(dataclasses.asdict(self) | {"timings": timings}, indent=1) + "\n"

    def to_markdown(self) -> str:
        header = ["Codec", "Setting", "Bits a sample", "Encode", "Decode", "Largest error", "Bound"]
        table = Table(
            "Warm speed on arrays",
            [*header, "Past the bound", "Mask lost"],
            list(map(self._row, self.timings)),
            "Millions of samples a second, one array a call: the median of the interleaved rounds, "
            "with the lowest and highest. Peers have one thread, and missing samples filled in. "
            "The error is of the array that came nearest to its bound, or went furthest past it; "
            "the last two columns count arrays.",
            text_columns=2,
        )
        tables = [table, self._peer_table(), self._ratio_table()]
        return display.document(f"{len(self.arrays)} array(s)", self.machine, tables)

    def _peer_table(self) -> Table:
        rows = []
        for ours, peer in itertools.product(self.timings, repeat=2):
            if ours.codec.is_ours and not peer.codec.is_ours and ours.setting == peer.setting:
                size, *times = _ratios(ours, peer)
                names = [ours.codec.label, str(ours.setting), peer.codec.label]
                rows.append([*names, number(size), *map(display.spread_text, times)])
        return Table(
            "Ours over each peer's",
            ["Codec", "Setting", "Peer", "Size", "Time to encode", "Time to decode"],
            rows,
            "Geometric means over the arrays. Times are compared round by round.",
            text_columns=3,
        )

    def _ratio_table(self) -> Table:
        return Table(
            "Chunks and cores",
            ["Ratio of times", "Encode", "Decode"],
            [[r.what, *map(display.spread_text, (r.encode, r.decode))] for r in self.ratios],
            "The first model at the first tau, on noisy mosaics of the first array's first plane.",
        )

    def _row(self, timing: Timing) -> list[str]:
        pairs = [(result.max_error, result.bound or 0) for result in timing.results]
        worst = max(pairs, key=lambda pair: pair[0] / (pair[1] or sys.float_info.min))
        return [
            *(timing.codec.label, str(timing.setting), number(timing.bpsp)),
            *display.rates(timing, self.samples),
            *(f"{value:.6g}" for value in worst),
            str(sum(result.past_bound for result in timing.results)),
            str(sum(result.mask_errors > 0 for result in timing.results)),
        ]
