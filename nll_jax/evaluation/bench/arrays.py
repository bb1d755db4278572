"""Warm speed on arrays, with every codec at the same bound."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import json
import statistics
import sys
from collections.abc import Mapping, Sequence

import numpy as np
from tqdm import tqdm

from nll_jax.errors import NllError
from nll_jax.evaluation.array_measure import ArrayCodec, measure_array
from nll_jax.evaluation.arrays import Array
from nll_jax.evaluation.bench import display
from nll_jax.evaluation.bench.array_scaling import TimeRatio
from nll_jax.evaluation.bench.machine import Machine
from nll_jax.evaluation.bench.timing import Spread, timed
from nll_jax.evaluation.codecs import Identity, Setting
from nll_jax.evaluation.metrics import CheckError
from nll_jax.evaluation.report.text_tables import Table, markdown_text, number
from nll_jax.evaluation.results import Result


@dataclasses.dataclass(frozen=True)
class ArrayTiming:
    """One codec at one setting over all the arrays. The seconds are totals, one for each round.

    Attributes:
        bounds: One for each array, as are `max_errors`, `mask_errors` and `file_bytes`.
        seconds_by_array: For each array and round, those to encode and to decode.
    """

    codec: Identity
    setting: Setting
    bpsp: float
    bounds: list[float]
    max_errors: list[float]
    mask_errors: list[int]
    encode_seconds: list[float]
    decode_seconds: list[float]
    file_bytes: list[int]
    seconds_by_array: list[list[list[float]]]

    def over(self, other: ArrayTiming) -> tuple[float, Spread, Spread]:
        """The size, and round by round each time, as geometric means of the arrays' ratios."""
        size = statistics.geometric_mean(np.divide(self.file_bytes, other.file_bytes))
        rounds = np.exp(np.log(np.divide(self.seconds_by_array, other.seconds_by_array)).mean(0))
        return size, Spread.of(rounds[:, 0].tolist()), Spread.of(rounds[:, 1].tolist())


@dataclasses.dataclass(frozen=True)
class ArrayBenchmark:
    """`left_out` has a line for each codec that declined an array."""

    machine: Machine
    arrays: list[str]
    samples: int
    timings: list[ArrayTiming]
    left_out: list[str]
    ratios: list[TimeRatio] = dataclasses.field(default_factory=list)

    def to_json(self) -> str:
        return json.dumps(dataclasses.asdict(self), indent=1) + "\n"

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
        heading = f"{len(self.arrays)} array(s) on {display.describe(self.machine)}."
        tables = [
            each.markdown()
            for each in (table, self._peer_table(), self._ratio_table())
            if each.rows
        ]
        return "\n\n".join([markdown_text(heading), *tables]) + "\n"

    def _peer_table(self) -> Table:
        rows = []
        for ours, peer in itertools.product(self.timings, repeat=2):
            if ours.codec.is_ours and not peer.codec.is_ours and ours.setting == peer.setting:
                size, *times = ours.over(peer)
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

    def _row(self, timing: ArrayTiming) -> list[str]:
        rates = (
            display.spread_text(Spread.of([self.samples / 1e6 / each for each in seconds]))
            for seconds in (timing.encode_seconds, timing.decode_seconds)
        )
        pairs = list(zip(timing.max_errors, timing.bounds, strict=True))
        worst = max(pairs, key=lambda pair: pair[0] / (pair[1] or sys.float_info.min))
        return [
            *(timing.codec.label, str(timing.setting), number(timing.bpsp), *rates),
            *(f"{value:.6g}" for value in worst),
            str(sum(error > bound for error, bound in pairs)),
            str(np.count_nonzero(timing.mask_errors)),
        ]


def time_arrays(
    codecs: Sequence[ArrayCodec],
    settings: Sequence[Setting],
    arrays: Mapping[str, Array],
    repeats: int,
) -> ArrayBenchmark:
    """An untimed round warms each codec, checks it and finds its smallest set-up."""
    cases = [(codec, setting) for setting in settings for codec in codecs]
    seconds = np.zeros((len(cases), len(arrays), repeats, 2))
    results: dict[int, list[Result]] = {index: [] for index in range(len(cases))}
    left_out = []
    listed = tqdm(arrays.items(), unit="array", disable=None, leave=False)
    for place, (name, array) in enumerate(listed):
        set_ups = {}
        for index in list(results):
            codec, setting = cases[index]
            try:
                result, set_ups[index] = measure_array(codec, array, setting)
            except CheckError as error:
                raise CheckError(f"{name}: {codec.identity.label}: {error}") from error
            except NllError as error:
                left_out.append(f"{codec.identity.label} at {setting}: {name}: {error}")
                del results[index]
            else:
                results[index].append(result)
        for repeat in range(repeats):
            for index in np.roll(list(set_ups), -repeat):
                files, encode_seconds = timed(set_ups[index].encode)
                _, decode_seconds = timed(functools.partial(set_ups[index].decode, files))
                seconds[index, place, repeat] = encode_seconds, decode_seconds
    timings = [
        ArrayTiming(
            codec=cases[index][0].identity,
            setting=cases[index][1],
            bpsp=statistics.fmean(result.bpsp for result in found),
            bounds=[result.bound or 0 for result in found],
            max_errors=[result.max_error for result in found],
            mask_errors=[result.mask_errors for result in found],
            encode_seconds=seconds[index, :, :, 0].sum(0).tolist(),
            decode_seconds=seconds[index, :, :, 1].sum(0).tolist(),
            file_bytes=[result.file_bytes for result in found],
            seconds_by_array=seconds[index].tolist(),
        )
        for index, found in results.items()
    ]
    samples = sum(array.samples.size for array in arrays.values())
    return ArrayBenchmark(Machine.here(), list(arrays), samples, timings, left_out)
