"""The project's speed targets, and how a benchmark stands against them."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import numpy as np

from nll_jax.evaluation.bench.processes import StartUp
from nll_jax.evaluation.bench.run import Benchmark
from nll_jax.evaluation.bench.scaling import Chunks, Scaling
from nll_jax.evaluation.bench.timing import Spread, Timing


@dataclasses.dataclass(frozen=True)
class Verdict:
    """A measured ratio or count beside its limit. `met` is None where no number is set."""

    what: str
    against: str
    measured: Spread | int
    limit: float | None
    met: bool | None

    @classmethod
    def judge(cls, what: str, against: str, measured: Spread | int, limit: float | None) -> Verdict:
        value = measured.median if isinstance(measured, Spread) else measured
        return cls(what, against, measured, limit, None if limit is None else value <= limit)


def _target(timing: Timing, direction: str, kernel: str | None) -> tuple[str, str, float | None]:
    """Returns the peer, the direction of its lossless coding, and the largest ratio to it.

    Predictive models have targets only on the two kernels for which they were set.
    """
    effort, layered = timing.codec.effort, timing.codec.family == "layered"
    if effort == 0:
        return "jpeg-xl-1", direction, None
    decode_limit = {"avx2": 2.0, "vnni": 1.3}.get(timing.codec.engine or kernel or "")
    if effort == 1 and direction == "decode":
        return "jpeg-xl-7", "decode", 20 if layered else decode_limit
    limits = (0.2, 0.5, 1.3) if timing.codec.name == "predictive" else (0.2, 0.75, 1.95)
    limit = None if layered or decode_limit is None else limits[(effort or 1) - 1]
    return "jpeg-xl-7" if effort == 1 else "jpeg-xl-9", "encode", limit


def _speed_verdicts(timings: list[Timing], kernel: str | None) -> Iterator[Verdict]:
    peers = {timing.codec.name: timing for timing in timings if not timing.codec.is_ours}
    for timing in timings:
        for direction in ("encode", "decode") if timing.codec.is_ours else ():
            peer, peer_direction, limit = _target(timing, direction, kernel)
            if peer in peers:
                # Times are divided round by round, since each round met its own load.
                theirs = peers[peer].seconds(peer_direction)
                yield Verdict.judge(
                    f"{timing.codec.label}, tau {timing.setting.tau}: {direction}",
                    f"{peer} lossless {peer_direction}",
                    Spread.of(timing.seconds(direction) / theirs),
                    limit,
                )


def _start_up_verdicts(start_up: StartUp) -> Iterator[Verdict]:
    if start_up.decode_imports_jax:
        least = np.add(start_up.import_jax_seconds, start_up.warm_decode_seconds)
        ratio = Spread.of(start_up.later_seconds / least)
        what = "A second nll decode, whole process"
        yield Verdict.judge(what, "import jax + warm decode", ratio, 2)
        compiles = Verdict.judge(
            "Compilations in a second nll decode",
            f"{start_up.first_compilations} in the first",
            start_up.later_compilations,
            0,
        )
        yield compiles if start_up.first_compilations else dataclasses.replace(compiles, met=None)
    elif start_up.peak_bytes is not None:
        yield Verdict.judge("Peak megabytes of nll decode", "", start_up.peak_bytes // 10**6, 150)
    yield Verdict.judge("Imports of JAX by nll --help", "", int(start_up.help_imports_jax), 0)
    yield Verdict.judge("Imports of JAX by nll info", "", int(start_up.info_imports_jax), 0)


def _scaling_verdicts(scaling: Scaling) -> Iterator[Verdict]:
    small, large = scaling.megapixels
    for direction, (small_time, large_time) in (
        ("Encode", scaling.encode_seconds_per_megapixel),
        ("Decode", scaling.decode_seconds_per_megapixel),
    ):
        what = f"{direction} time a pixel at {large:.3g} megapixels"
        ratio = Spread.of([large_time / small_time])
        yield Verdict.judge(what, f"that at {small:.3g}", ratio, 1.1)


def _chunk_verdicts(chunks: Chunks) -> Iterator[Verdict]:
    for direction, (one_by_one, as_one) in (
        ("Encode", chunks.encode_seconds),
        ("Decode", chunks.decode_seconds),
    ):
        what = f"{direction} CPU time of {chunks.count} chunks of {chunks.side}x{chunks.side}"
        yield Verdict.judge(what, "the same as one image", Spread.of([one_by_one / as_one]), 2)


def verdicts(benchmark: Benchmark) -> list[Verdict]:
    found = list(_speed_verdicts(benchmark.timings, benchmark.machine.kernel))
    if benchmark.start_up:
        found += _start_up_verdicts(benchmark.start_up)
    if benchmark.size_compilations is not None:
        what = f"Compilations over {benchmark.size_count} image sizes"
        found.append(Verdict.judge(what, "a handful", benchmark.size_compilations, None))
    if benchmark.scaling:
        found += _scaling_verdicts(benchmark.scaling)
    if benchmark.chunks:
        found += _chunk_verdicts(benchmark.chunks)
    return found
