"""Runs a plan over images, skipping what the result folder already holds."""

from __future__ import annotations

import dataclasses
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from tqdm import tqdm

import nll_jax
from nll_jax.engines.threads import core_limit, set_core_limit
from nll_jax.errors import NllError
from nll_jax.evaluation.arrays import Array
from nll_jax.evaluation.codecs import Content, Model, Trial
from nll_jax.evaluation.images import ImageSource, as_array, content_hash
from nll_jax.evaluation.metrics import CheckError, check
from nll_jax.evaluation.plan import Plan
from nll_jax.evaluation.report.crops import CROPPED_IMAGES, Crop
from nll_jax.evaluation.results import BiasBits, Result, ResultFolder, result_key
from nll_jax.evaluation.round_trip import round_trip


@dataclasses.dataclass(frozen=True)
class Subject:
    """An image that was read, or an array of "floats" or "integers". A few images have a crop."""

    name: str
    digest: str
    crop: Crop | None = None
    kind: str = "image"


@dataclasses.dataclass(frozen=True)
class Problem:
    """A missing result. A codec may decline an image; anything else is a failure."""

    image: str
    codec: str
    cause: str
    failed: bool


@dataclasses.dataclass(frozen=True)
class Outcome:
    subjects: list[Subject]
    problems: list[Problem]
    measured: int


def _measure(
    trial: Trial, content: Content, subject: Subject
) -> tuple[Result, dict[str, np.ndarray]]:
    """Returns the checked result, with a layered model's own figures, and the crops to show."""
    trip = round_trip(trial, content, subject.digest)
    result, views = trip.result, {"decoded": trip.decoded[0]}
    if result.codec.family == "layered" and not isinstance(content, Array):
        assert isinstance(trial.codec, Model)
        info = nll_jax.info(trip.files[0])
        result = dataclasses.replace(result, lossy_bytes=info.lossy_bytes)
        if trial.setting.tau == 0 and info.preview_bytes:
            first_part = trip.files[0][: info.preview_bytes]
            views["preview"] = nll_jax.preview(trial.codec.params, first_part)
            psnr = check(content[:1], [views["preview"]], None).psnr
            result = dataclasses.replace(result, preview_psnr=psnr)
    crop = subject.crop
    return result, {name: crop.cut(view) for name, view in views.items()} if crop else {}


def _bias_bits(trial: Trial, pages: Content) -> BiasBits:
    from nll_jax.evaluation.bias_correction import bias_correction_bits

    assert isinstance(trial.codec, Model) and trial.setting.tau and isinstance(pages, list)
    bits = [bias_correction_bits(trial.codec.params, p, int(trial.setting.tau)) for p in pages]
    return BiasBits(*np.sum([dataclasses.astuple(each) for each in bits], axis=0).tolist())


def _complete(
    trial: Trial,
    content: Content,
    subject: Subject,
    folder: ResultFolder,
    *,
    needs_crops: bool,
    redo: bool,
) -> bool:
    """Adds to the folder whatever it lacks of one trial; returns whether it lacked anything."""
    key = result_key(subject.digest, trial.codec.identity, trial.setting)
    result = None if redo else folder.get(key)
    lacking = False
    if result is None or (needs_crops and not folder.crops(key)):
        lacking = True
        result, crops = _measure(trial, content, subject)
        folder.add(result, crops)
    if trial.bias and result.bias is None:
        if not result.lossy_bytes:
            raise NllError("no bias estimates, because the image is smaller without the model")
        lacking = True
        folder.add(dataclasses.replace(result, bias=_bias_bits(trial, content)))
    return lacking


def run_plan(
    plan: Plan,
    sources: Sequence[ImageSource],
    folder: ResultFolder,
    *,
    jobs: int = 1,
    redo: bool = False,
) -> Outcome:
    """Measures `jobs` images at a time, saving each result as soon as it is checked."""
    # Until a source has been read, the progress bar counts it as an image.
    expected = max(len(plan.image_trials()), 1)
    stopping = threading.Event()
    progress = tqdm(total=len(sources) * expected, unit="file", disable=None, leave=False)

    def run_image(index: int, source: ImageSource) -> Outcome:
        try:
            content = as_array(source.read()) if plan.all_arrays else source.read()
        except (NllError, OSError) as error:
            progress.update(expected)
            return Outcome([], [Problem(source.name, "", str(error), failed=True)], 0)
        problems, measured = [], 0
        if isinstance(content, Array):
            kind = "floats" if content.samples.dtype.kind == "f" else "integers"
            subject = Subject(source.name, content_hash(content), kind=kind)
            trials = plan.array_trials()
            if names := ", ".join(plan.images_only()):
                problems.append(Problem(source.name, names, "not for arrays", failed=False))
        else:
            crop = Crop.busiest(content[0]) if index < CROPPED_IMAGES else None
            subject = Subject(source.name, content_hash(content), crop)
            trials = plan.image_trials()
        needs_crops = subject.crop is not None and "crops" in plan.experiments
        with progress.get_lock():
            progress.total += len(trials) - expected
        for trial in trials:
            if stopping.is_set():
                break
            try:
                measured += _complete(
                    trial, content, subject, folder, needs_crops=needs_crops, redo=redo
                )
            except NllError as error:
                failed = isinstance(error, CheckError)
                cause = f"at {trial.setting}, {error}" if failed else str(error)
                problems.append(Problem(source.name, trial.codec.identity.label, cause, failed))
            progress.update()
        return Outcome([subject], list(dict.fromkeys(problems)), measured)

    workers = max(1, min(jobs, len(sources)))
    pool = ThreadPoolExecutor(workers, "nll_jax", set_core_limit, (core_limit(workers),))
    with progress, pool:
        try:
            outcomes = list(pool.map(run_image, range(len(sources)), sources))
        finally:
            stopping.set()  # On Ctrl-C, each thread saves the result in hand and stops.
    return Outcome(
        subjects=[subject for outcome in outcomes for subject in outcome.subjects],
        problems=[problem for outcome in outcomes for problem in outcome.problems],
        measured=sum(outcome.measured for outcome in outcomes),
    )
