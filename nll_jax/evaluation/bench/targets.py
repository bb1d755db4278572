"""The project's speed targets, and how a benchmark stands against them."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

from nll_jax.evaluation.bench.processes import StartUp
from nll_jax.evaluation.bench.run import Benchmark
from nll_jax.evaluation.bench.scaling import Scaling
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


def _target(timing: Timing, direction: str) -> tuple[str, str, float | None]:
    """Returns the peer, the direction of its lossless coding, and the largest ratio to it."""
    effort, layered = timing.codec.effort, timing.codec.family == "layered"
    if effort != 1:
        return "jpeg-xl-9", "encode", None if layered else 1.5 if effort == 2 else 10
    if direction == "decode":
        return "jpeg-xl-7", "decode", 20 if layered else 8
    return "jpeg-xl-7", "encode", None if layered else 1.0 if timing.tau else 0.7


def _speed_verdicts(timings: list[Timing]) -> Iterator[Verdict]:
    peers = {timing.codec.name: timing for timing in timings if not timing.codec.is_ours}
    for timing in timings:
        for direction in ("encode", "decode") if timing.codec.is_ours else ():
            peer, peer_direction, limit = _target(timing, direction)
            if peer in peers:
                theirs = peers[peer].seconds(peer_direction)
                yield Verdict.judge(
                    f"{timing.codec.label}, tau {timing.tau}: {direction}",
                    f"{peer} lossless {peer_direction}",
                    Spread.of_ratios(timing.seconds(direction), theirs),
                    limit,
                )


def _start_up_verdicts(start_up: StartUp) -> Iterator[Verdict]:
    parts = zip(start_up.import_jax_seconds, start_up.warm_decode_seconds, strict=True)
    ratio = Spread.of_ratios(start_up.later_seconds, list(map(sum, parts)))
    yield Verdict.judge("A second nll decode, whole process", "import jax + warm decode", ratio, 2)
    compiles = Verdict.judge(
        "Compilations in a second nll decode",
        f"{start_up.first_compilations} in the first",
        start_up.later_compilations,
        0,
    )
    yield compiles if start_up.first_compilations else dataclasses.replace(compiles, met=None)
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


def verdicts(benchmark: Benchmark) -> list[Verdict]:
    found = list(_speed_verdicts(benchmark.timings))
    if benchmark.start_up:
        found += _start_up_verdicts(benchmark.start_up)
    if benchmark.size_compilations is not None:
        what = f"Compilations over {benchmark.size_count} image sizes"
        found.append(Verdict.judge(what, "a handful", benchmark.size_compilations, None))
    if benchmark.scaling:
        found += _scaling_verdicts(benchmark.scaling)
    return found
