"""Runs the chosen parts of the benchmark."""

from __future__ import annotations

import dataclasses
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from nll_jax.evaluation.bench.machine import Machine, int8_dot_rate
from nll_jax.evaluation.bench.processes import FirstCall, Launcher, StartUp, varied_sizes
from nll_jax.evaluation.bench.scaling import Chunks, Scaling, measure_chunks, measure_scaling
from nll_jax.evaluation.bench.timing import Case, Timing, time_cases
from nll_jax.evaluation.codecs import Model
from nll_jax.evaluation.peers import Peer

PEER_THREADS = 2
CHUNK_COUNT = 1000


@dataclasses.dataclass(frozen=True)
class BenchPlan:
    """What to time. The first model at the lowest tau serves all but "speed" and "first-call"."""

    models: Sequence[Model]
    peers: Sequence[Peer]
    taus: Sequence[int]
    experiments: Sequence[str]
    repeats: int
    size_count: int
    megapixels: tuple[float, float]

    def cases(self) -> list[Case]:
        ours = [Case(model, tau) for model in self.models for tau in sorted(set(self.taus))]
        # Our targets at every tau are set against the peers' lossless times.
        return ours + [Case(peer, 0) for peer in self.peers]


@dataclasses.dataclass(frozen=True)
class Benchmark:
    """What was measured; a part that was not chosen is empty or None.

    Attributes:
        macs_per_pixel: By model label.
        dot_rate: The int8 dot's multiply-adds a second, the best of before and after the timings.
        main_model: The label of the model in `start_up`, `size_compilations`, `scaling` and
            `chunks`.
    """

    machine: Machine
    images: list[str]
    main_model: str
    macs_per_pixel: dict[str, int]
    timings: list[Timing]
    dot_rate: float | None
    first_calls: list[FirstCall]
    start_up: StartUp | None
    size_count: int
    size_compilations: int | None
    scaling: Scaling | None
    chunks: Chunks | None


def run_benchmark(plan: BenchPlan, images: Mapping[str, Sequence[np.ndarray]]) -> Benchmark:
    """Runs the plan on the pages of named images. Parts that need one image take the first."""
    cases, first_image = plan.cases(), next(iter(images.values()))
    main_case = cases[0]
    timings, first_calls = [], []
    dot_rate = start_up = size_compilations = scaling = chunks = None
    if "speed" in plan.experiments:
        dot_rate = int8_dot_rate()
        timings = time_cases(cases, list(images.values()), plan.repeats)
        dot_rate = max(dot_rate, int8_dot_rate())
    with tempfile.TemporaryDirectory(prefix="nll-bench-") as scratch:
        launcher = Launcher(Path(scratch), first_image, PEER_THREADS)
        if "first-call" in plan.experiments:
            first_calls = [
                launcher.first_call(case) for case in cases if not case.codec.identity.engine
            ]
        if "start-up" in plan.experiments:
            start_up = launcher.start_up(plan.models[0], main_case.tau, plan.repeats)
        if "sizes" in plan.experiments:
            size_compilations = launcher.count_compilations(
                main_case, varied_sizes(plan.size_count)
            )
    if "scaling" in plan.experiments:
        scaling = measure_scaling(main_case, first_image[0], plan.megapixels)
    if "chunks" in plan.experiments:
        chunks = measure_chunks(main_case, first_image[0], CHUNK_COUNT)
    return Benchmark(
        machine=Machine.here(),
        images=list(images),
        main_model=f"{main_case.codec.identity.label}, tau {main_case.tau}",
        macs_per_pixel={
            model.identity.label: model.effort and model.params.spec.macs_per_pixel(model.effort)
            for model in plan.models
        },
        timings=timings,
        dot_rate=dot_rate,
        first_calls=first_calls,
        start_up=start_up,
        size_count=plan.size_count,
        size_compilations=size_compilations,
        scaling=scaling,
        chunks=chunks,
    )
