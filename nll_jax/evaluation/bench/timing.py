"""Warm, interleaved timing, so that a change in the machine's load falls on all codecs alike."""

from __future__ import annotations

import contextlib
import dataclasses
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np
from tqdm import tqdm

from nll_jax.errors import NllError
from nll_jax.evaluation.codecs import Codec, Identity, Setting
from nll_jax.evaluation.metrics import check

T = TypeVar("T")
COMPILE_EVENT = "/jax/core/compile/backend_compile_duration"


@dataclasses.dataclass(frozen=True)
class Spread:
    """The median of repeated measurements, with the lowest and the highest."""

    median: float
    low: float
    high: float

    @classmethod
    def of(cls, values: Sequence[float]) -> Spread:
        return cls(statistics.median(values), min(values), max(values))

    @classmethod
    def of_ratios(cls, ours: Sequence[float], theirs: Sequence[float]) -> Spread:
        """Divides round by round, since each round met its own load."""
        return cls.of([a / b for a, b in zip(ours, theirs, strict=True)])


@dataclasses.dataclass(frozen=True)
class Case:
    codec: Codec
    tau: int


@dataclasses.dataclass(frozen=True)
class RoundTrip:
    encode_seconds: float
    decode_seconds: float
    bpsp: float


@dataclasses.dataclass(frozen=True)
class Timing:
    """One case over all the images. The seconds are totals, one for each round."""

    codec: Identity
    tau: int
    pixels: int
    bpsp: float
    encode_seconds: list[float]
    decode_seconds: list[float]

    def seconds(self, direction: str) -> list[float]:
        return self.encode_seconds if direction == "encode" else self.decode_seconds


@contextlib.contextmanager
def compilations() -> Iterator[list[float]]:
    """Yields a list that gains the duration of each XLA compilation, on any thread."""
    import jax.monitoring

    durations: list[float] = []

    def listen(event: str, duration_secs: float, **_: object) -> None:
        if event == COMPILE_EVENT:
            durations.append(duration_secs)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield durations
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def timed(call: Callable[[], T]) -> tuple[T, float]:
    start = time.perf_counter()
    return call(), time.perf_counter() - start


def _timed_warm(call: Callable[[], T]) -> tuple[T, float]:
    """Calls again if the call compiled, which spares slow efforts a warm-up on every image."""
    with compilations() as compiled:
        outcome = timed(call)
    return timed(call) if compiled else outcome


def round_trip(case: Case, pages: Sequence[np.ndarray], *, warm: bool = True) -> RoundTrip:
    """Times one encode and one decode, and checks the bound off the clock."""
    clock = _timed_warm if warm else timed
    files, encode_seconds = clock(lambda: case.codec.encode(pages, Setting(case.tau)))
    decoded, decode_seconds = clock(lambda: case.codec.decode(files, pages))
    check(pages, decoded, case.tau)
    bpsp = 8 * sum(map(len, files)) / sum(page.size for page in pages)
    return RoundTrip(encode_seconds, decode_seconds, bpsp)


def count_pixels(pages: Sequence[np.ndarray]) -> int:
    return sum(page.shape[0] * page.shape[1] for page in pages)


def time_cases(
    cases: Sequence[Case], images: Sequence[Sequence[np.ndarray]], repeats: int
) -> list[Timing]:
    """Gives each image to every case in turn, `repeats` times over, rotating who goes first."""
    trips = np.zeros((len(cases), repeats, len(images), 3))
    turns = [(repeat, image) for repeat in range(repeats) for image in range(len(images))]
    for turn, (repeat, image) in enumerate(tqdm(turns, unit="image", disable=None, leave=False)):
        for index in np.roll(range(len(cases)), -turn):
            try:
                trip = round_trip(cases[index], images[image])
            except NllError as error:
                raise NllError(f"{cases[index].codec.identity.label}: {error}") from error
            trips[index, repeat, image] = dataclasses.astuple(trip)
    return [
        Timing(
            codec=case.codec.identity,
            tau=case.tau,
            pixels=sum(map(count_pixels, images)),
            bpsp=float(rounds[0, :, 2].mean()),
            encode_seconds=rounds[:, :, 0].sum(axis=1).tolist(),
            decode_seconds=rounds[:, :, 1].sum(axis=1).tolist(),
        )
        for case, rounds in zip(cases, trips, strict=True)
    ]
