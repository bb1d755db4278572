"""One image or array through one codec: encoded, decoded and checked.

On an image, every codec is held to its bound. On an array only our models are, because several
peers pass theirs by rounding errors; a peer's error is recorded beside its size.
"""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np

from nll_jax.errors import NllError
from nll_jax.evaluation.arrays import Array
from nll_jax.evaluation.codecs import Content, SetUp, Trial
from nll_jax.evaluation.metrics import CheckError, check
from nll_jax.evaluation.results import Result

T = TypeVar("T")


@dataclasses.dataclass(frozen=True)
class RoundTrip:
    """What the codec's smallest set-up gave. `decoded` is an image's pages, or one array."""

    result: Result
    set_up: SetUp
    files: list[bytes]
    decoded: list[np.ndarray]
    encode_seconds: float
    decode_seconds: float


def timed(call: Callable[[], T], clock: Callable[[], float] = time.perf_counter) -> tuple[T, float]:
    start = clock()
    return call(), clock() - start


def _smallest(set_ups: Iterable[SetUp]) -> tuple[SetUp, list[bytes], float]:
    best, refusals = None, []
    for set_up in set_ups:
        try:
            files, seconds = timed(set_up.encode)
        except NllError as error:
            refusals.append(error)
            continue
        if best is None or sum(map(len, files)) < sum(map(len, best[1])):
            best = set_up, files, seconds
    if best is None:
        raise refusals[0]
    return best


def _array_errors(array: Array, decoded: np.ndarray, bound: float, trial: Trial) -> dict[str, Any]:
    is_ours = trial.codec.identity.is_ours
    if (decoded.shape, decoded.dtype) != (array.samples.shape, array.samples.dtype):
        fault = CheckError if is_ours else NllError
        raise fault("the decoded array differs from the original in shape or type")
    max_error, mask_errors = array.compare(decoded)
    if is_ours and max_error > bound:
        raise CheckError(f"the largest error is {max_error}, past the bound of {bound}")
    if is_ours and mask_errors:
        raise CheckError(f"{mask_errors} sample(s) changed to or from a missing value")
    if is_ours and trial.setting.tau == 0 and decoded.tobytes() != array.samples.tobytes():
        raise CheckError("the samples did not come back bit for bit")
    return {"max_error": max_error, "psnr": None, "bound": bound, "mask_errors": mask_errors}


def round_trip(trial: Trial, content: Content, digest: str = "") -> RoundTrip:
    """Raises CheckError if the codec broke a promise, and NllError if it declined the content."""
    codec, setting = trial.codec, trial.setting
    level = setting.quality if setting.tau is None else setting.tau
    assert level is not None
    if isinstance(content, Array):
        level = content.bound(level, relative=setting.relative)
    set_up, files, encode_seconds = _smallest(codec.set_ups(content, level))
    try:
        parts, decode_seconds = timed(lambda: set_up.decode(files))
        decoded = set_up.assemble(parts)
    except (ValueError, RuntimeError) as error:
        is_excused = isinstance(content, Array) and not codec.identity.is_ours
        fault = NllError if is_excused else CheckError
        raise fault(f"its file does not decode: {error}") from error
    if isinstance(content, Array):
        errors = _array_errors(content, decoded[0], level, trial)
    else:
        errors = dataclasses.asdict(check(content, decoded, setting.tau))
    samples, size = sum(page.size for page in decoded), sum(map(len, files))
    result = Result(digest, codec.identity, setting, samples, size, set_up=set_up.name, **errors)
    return RoundTrip(result, set_up, files, decoded, encode_seconds, decode_seconds)
