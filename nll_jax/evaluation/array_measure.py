"""One array through one codec. Our models are held to the bound; a peer's error is only told."""

from __future__ import annotations

import numpy as np

from nll_jax.errors import NllError
from nll_jax.evaluation.array_peers import ArrayPeer
from nll_jax.evaluation.arrays import Array
from nll_jax.evaluation.codecs import Model, Setting, SetUp
from nll_jax.evaluation.metrics import CheckError
from nll_jax.evaluation.results import Result

ArrayCodec = Model | ArrayPeer


def _smallest(codec: ArrayCodec, array: Array, bound: float) -> tuple[SetUp, list[bytes]]:
    best, refusals = None, []
    for set_up in codec.set_ups(array, bound):
        try:
            files = set_up.encode()
        except NllError as error:
            refusals.append(error)
            continue
        if best is None or sum(map(len, files)) < sum(map(len, best[1])):
            best = set_up, files
    if best is None:
        raise refusals[0]
    return best


def _check(array: Array, decoded: np.ndarray, result: Result) -> None:
    if result.past_bound:
        raise CheckError(
            f"the largest error is {result.max_error}, past the bound of {result.bound}"
        )
    if result.mask_errors:
        raise CheckError(f"{result.mask_errors} sample(s) changed to or from a missing value")
    if result.setting.tau == 0 and decoded.tobytes() != array.samples.tobytes():
        raise CheckError("the samples did not come back bit for bit")


def measure_array(
    codec: ArrayCodec, array: Array, setting: Setting, digest: str = ""
) -> tuple[Result, SetUp]:
    """Returns the result of the codec's smallest set-up, and that set-up.

    Raises CheckError if our model broke its promise, and NllError if a codec declined the array.
    """
    assert setting.tau is not None
    bound = array.bound(setting.tau, relative=setting.relative)
    set_up, files = _smallest(codec, array, bound)
    fault = CheckError if codec.identity.is_ours else NllError
    try:
        decoded = set_up.assemble(set_up.decode(files))
    except (ValueError, RuntimeError) as error:
        raise fault(f"its file does not decode: {error}") from error
    if (decoded.shape, decoded.dtype) != (array.samples.shape, array.samples.dtype):
        raise fault("the decoded array differs from the original in shape or type")
    max_error, mask_errors = array.compare(decoded)
    result = Result(
        image=digest,
        codec=codec.identity,
        setting=setting,
        samples=array.samples.size,
        file_bytes=sum(map(len, files)),
        max_error=max_error,
        psnr=None,
        bound=bound,
        mask_errors=mask_errors,
        set_up=set_up.name,
    )
    if codec.identity.is_ours:
        _check(array, decoded, result)
    return result, set_up
