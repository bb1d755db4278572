"""Runs the chosen parts of the benchmark."""

from __future__ import annotations

import dataclasses
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from nll_jax.errors import NllError
from nll_jax.evaluation.bench.machine import Machine, int8_dot_rate
from nll_jax.evaluation.bench.processes import FirstCall, Launcher, StartUp, varied_sizes
from nll_jax.evaluation.bench.scaling import Chunks, Scaling, measure_chunks, measure_scaling
from nll_jax.evaluation.bench.timing import Timing, time_trials
from nll_jax.evaluation.codecs import Model, Setting, Trial
from nll_jax.evaluation.peers import Peer

PEER_THREADS = 2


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

    def trials(self) -> list[Trial]:
        taus = sorted(set(self.taus))
        ours = [Trial(model, Setting(tau)) for model in self.models for tau in taus]
        # Our targets at every tau are set against the peers' lossless times.
        return ours + [Trial(peer, Setting(0)) for peer in self.peers]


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
    pixels: int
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


def run_benchmark(plan: BenchPlan, images: Mapping[str, list[np.ndarray]]) -> Benchmark:
    """Runs the plan on the pages of named images. Parts that need one image take the first."""
    trials, first_image = plan.trials(), next(iter(images.values()))
    main_trial = trials[0]
    timings: list[Timing] = []
    first_calls = []
    dot_rate = start_up = size_compilations = scaling = chunks = None
    if "speed" in plan.experiments:
        dot_rate = int8_dot_rate()
        timings, left_out = time_trials(trials, images, plan.repeats)
        if left_out:
            raise NllError(left_out[0])
        dot_rate = max(dot_rate, int8_dot_rate())
    with tempfile.TemporaryDirectory(prefix="nll-bench-") as scratch:
        launcher = Launcher(Path(scratch), first_image, PEER_THREADS)
        if "first-call" in plan.experiments:
            first_calls = [
                launcher.first_call(trial) for trial in trials if not trial.codec.identity.engine
            ]
        if "start-up" in plan.experiments:
            start_up = launcher.start_up(main_trial, plan.repeats)
        if "sizes" in plan.experiments:
            size_compilations = launcher.count_compilations(
                main_trial, varied_sizes(plan.size_count)
            )
    if "scaling" in plan.experiments:
        scaling = measure_scaling(main_trial, first_image[0], plan.megapixels)
    if "chunks" in plan.experiments:
        chunks = measure_chunks(main_trial, first_image[0])
    return Benchmark(
        machine=Machine.here(),
        images=list(images),
        pixels=sum(page.shape[0] * page.shape[1] for pages in images.values() for page in pages),
        main_model=f"{main_trial.codec.identity.label}, {main_trial.setting}",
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
