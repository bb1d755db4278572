"""Warm, interleaved timing, so that a change in the machine's load falls on all codecs alike."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import statistics
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from tqdm import tqdm

from nll_jax.errors import NllError
from nll_jax.evaluation.codecs import Content, Identity, Setting, SetUp, Trial
from nll_jax.evaluation.metrics import CheckError
from nll_jax.evaluation.results import Result
from nll_jax.evaluation.round_trip import RoundTrip, round_trip, timed

COMPILE_EVENT = "/jax/core/compile/backend_compile_duration"
DIRECTIONS = ("encode", "decode")


@dataclasses.dataclass(frozen=True)
class Spread:
    """The median of repeated measurements, with the lowest and the highest."""

    median: float
    low: float
    high: float

    @classmethod
    def of(cls, values: Iterable[float]) -> Spread:
        ordered = sorted(map(float, values))
        return cls(statistics.median(ordered), ordered[0], ordered[-1])


@dataclasses.dataclass(frozen=True)
class Timing:
    """One codec at one setting over all the images or arrays.

    Attributes:
        results: One for each image or array.
        times: Seconds, of shape (images or arrays, rounds, 2): to encode, and to decode.
    """

    codec: Identity
    setting: Setting
    results: list[Result]
    times: np.ndarray

    @property
    def bpsp(self) -> float:
        return statistics.fmean(result.bpsp for result in self.results)

    def seconds(self, direction: str) -> np.ndarray:
        """Returns each round's total."""
        return self.times[:, :, DIRECTIONS.index(direction)].sum(axis=0)

    def to_json(self) -> dict[str, Any]:
        totals = {f"{name}_seconds": self.seconds(name).tolist() for name in DIRECTIONS}
        return {"codec": dataclasses.asdict(self.codec), "bpsp": self.bpsp, **totals}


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


def warm_round_trip(trial: Trial, content: Content) -> RoundTrip:
    """Makes the trip again if it compiled anything, so that its times are warm ones."""
    with compilations() as compiled:
        trip = round_trip(trial, content)
    return round_trip(trial, content) if compiled else trip


def seconds_to_code(
    set_ups: Sequence[SetUp], clock: Callable[[], float] = time.perf_counter
) -> tuple[float, float]:
    """Returns the time to encode with every set-up, and then the time to decode them all."""
    files, encoding = timed(lambda: [set_up.encode() for set_up in set_ups], clock)
    calls = [functools.partial(s.decode, f) for s, f in zip(set_ups, files, strict=True)]
    return encoding, timed(lambda: [call() for call in calls], clock)[1]


def time_trials(
    trials: Sequence[Trial], contents: Mapping[str, Content], repeats: int
) -> tuple[list[Timing], list[str]]:
    """Returns the timings, and a line for each trial that is left out because its codec declined.

    For each image or array, an untimed round warms every codec, checks it and finds its smallest
    set-up. The timed rounds rotate who goes first.
    """
    times = np.zeros((len(trials), len(contents), repeats, 2))
    results: dict[int, list[Result]] = {index: [] for index in range(len(trials))}
    left_out = []
    for place, name in enumerate(tqdm(contents, unit="file", disable=None, leave=False)):
        set_ups = {}
        for index in list(results):
            label = trials[index].codec.identity.label
            try:
                trip = round_trip(trials[index], contents[name])
            except CheckError as error:
                raise CheckError(f"{name}: {label}: {error}") from error
            except NllError as error:
                left_out.append(f"{label} at {trials[index].setting}: {name}: {error}")
                del results[index]
            else:
                set_ups[index] = trip.set_up
                results[index].append(trip.result)
        for repeat in range(repeats):
            for index in np.roll(list(set_ups), -(place * repeats + repeat)):
                times[index, place, repeat] = seconds_to_code([set_ups[index]])
    timings = [
        Timing(found[0].codec, found[0].setting, found, times[index])
        for index, found in results.items()
    ]
    return timings, left_out
