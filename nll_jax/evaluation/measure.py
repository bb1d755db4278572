"""Runs a plan over images, skipping what the result folder already holds."""

from __future__ import annotations

import dataclasses
import functools
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from tqdm import tqdm

import nll_jax
from nll_jax.errors import NllError
from nll_jax.evaluation.array_measure import ArrayCodec, measure_array
from nll_jax.evaluation.arrays import Array
from nll_jax.evaluation.codecs import Identity, Model, Setting
from nll_jax.evaluation.images import ImageSource, as_array, content_hash
from nll_jax.evaluation.metrics import CheckError, check
from nll_jax.evaluation.plan import Plan, Trial
from nll_jax.evaluation.report.crops import CROPPED_IMAGES, Crop
from nll_jax.evaluation.results import BiasBits, Result, ResultFolder, result_key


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


def measure(
    trial: Trial, pages: Sequence[np.ndarray], subject: Subject
) -> tuple[Result, dict[str, np.ndarray]]:
    """Encodes, decodes and checks one image; returns the result and its crops.

    Raises CheckError if the codec broke its promise, and NllError if it declined the image.
    """
    codec, tau = trial.codec, trial.setting.tau
    files = codec.encode(pages, trial.setting)
    try:
        decoded = codec.decode(files, pages)
    except (ValueError, RuntimeError) as error:
        raise CheckError(f"its file does not decode: {error}") from error
    distortion = check(pages, decoded, tau)
    views = {"decoded": decoded[0]}
    lossy_bytes = preview_psnr = None
    if isinstance(codec, Model) and codec.identity.family == "layered":
        info = nll_jax.info(files[0])
        lossy_bytes = info.lossy_bytes
        if tau == 0 and info.preview_bytes:
            views["preview"] = nll_jax.preview(codec.params, files[0][: info.preview_bytes])
            preview_psnr = check(pages[:1], [views["preview"]], None).psnr
    result = Result(
        image=subject.digest,
        codec=codec.identity,
        setting=trial.setting,
        samples=sum(page.size for page in pages),
        file_bytes=sum(map(len, files)),
        max_error=distortion.max_error,
        psnr=distortion.psnr,
        lossy_bytes=lossy_bytes,
        preview_psnr=preview_psnr,
    )
    crop = subject.crop
    return result, {name: crop.cut(view) for name, view in views.items()} if crop else {}


def _bias_bits(trial: Trial, pages: Sequence[np.ndarray]) -> BiasBits:
    from nll_jax.evaluation.bias_correction import bias_correction_bits

    assert isinstance(trial.codec, Model) and trial.setting.tau is not None
    tau = int(trial.setting.tau)
    bits = [bias_correction_bits(trial.codec.params, page, tau) for page in pages]
    return BiasBits(
        without=float(sum(page.without for page in bits)),
        corrected=float(sum(page.corrected for page in bits)),
        ideal=float(sum(page.ideal for page in bits)),
    )


def _complete(
    trial: Trial,
    pages: Sequence[np.ndarray],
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
        result, crops = measure(trial, pages, subject)
        folder.add(result, crops)
    if trial.bias and result.bias is None:
        if not result.lossy_bytes:
            raise NllError("no bias estimates, because the image is smaller without the model")
        lacking = True
        folder.add(dataclasses.replace(result, bias=_bias_bits(trial, pages)))
    return lacking


def _complete_array(
    codec: ArrayCodec, setting: Setting, array: Array, digest: str, folder: ResultFolder, redo: bool
) -> bool:
    lacking = redo or folder.get(result_key(digest, codec.identity, setting)) is None
    if lacking:
        folder.add(measure_array(codec, array, setting, digest)[0])
    return lacking


# A codec at a setting, and the call that completes its result and says whether that was needed.
_Step = tuple[Identity, Setting, Callable[[], bool]]


def _image_steps(
    plan: Plan, pages: Sequence[np.ndarray], subject: Subject, folder: ResultFolder, redo: bool
) -> list[_Step]:
    needs_crops = subject.crop is not None and "crops" in plan.experiments
    complete = functools.partial(_complete, needs_crops=needs_crops, redo=redo)
    return [
        (t.codec.identity, t.setting, functools.partial(complete, t, pages, subject, folder))
        for t in plan.trials()
    ]


def _array_steps(
    plan: Plan, array: Array, subject: Subject, folder: ResultFolder, redo: bool
) -> list[_Step]:
    codecs: list[ArrayCodec] = [*plan.array_peers, *plan.models]
    shared = array, subject.digest, folder, redo
    return [
        (codec.identity, setting, functools.partial(_complete_array, codec, setting, *shared))
        for codec in codecs
        for setting in plan.array_settings()
    ]


def run_plan(
    plan: Plan,
    sources: Sequence[ImageSource],
    folder: ResultFolder,
    *,
    jobs: int = 1,
    redo: bool = False,
) -> Outcome:
    """Measures `jobs` images at a time, saving each result as soon as it is checked."""
    expected = max(len(plan.trials()), 1)  # files for each source, until it has been read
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
            steps = _array_steps(plan, content, subject, folder, redo)
            if names := ", ".join(plan.images_only()):
                problems.append(Problem(source.name, names, "not for arrays", failed=False))
        else:
            crop = Crop.busiest(content[0]) if index < CROPPED_IMAGES else None
            subject = Subject(source.name, content_hash(content), crop)
            steps = _image_steps(plan, content, subject, folder, redo)
        with progress.get_lock():
            progress.total += len(steps) - expected
        for codec, setting, complete in steps:
            if stopping.is_set():
                break
            try:
                measured += complete()
            except NllError as error:
                failed = isinstance(error, CheckError)
                cause = f"at {setting}, {error}" if failed else str(error)
                problems.append(Problem(source.name, codec.label, cause, failed))
            progress.update()
        return Outcome([subject], list(dict.fromkeys(problems)), measured)

    with progress, ThreadPoolExecutor(jobs) as pool:
        try:
            outcomes = list(pool.map(run_image, range(len(sources)), sources))
        finally:
            stopping.set()  # on Ctrl-C, each thread saves the file in hand and stops
    return Outcome(
        subjects=[subject for outcome in outcomes for subject in outcome.subjects],
        problems=[problem for outcome in outcomes for problem in outcome.problems],
        measured=sum(outcome.measured for outcome in outcomes),
    )
