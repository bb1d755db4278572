"""The shortest ways to libnll, for small arrays that need no network.

The general ways check and describe everything in Python, which takes longer than coding a chunk
does. The shortcuts give the same results. They return None for all that they do not cover and for
any fault, so that the general way can name the fault.
"""

import ctypes
import struct

import numpy as np

from nll_jax.engines.native import library, structs
from nll_jax.engines.native.calling import limits_struct
from nll_jax.engines.native.contexts import context_for
from nll_jax.format import container
from nll_jax.format.document import Limits
from nll_jax.format.params import Params
from nll_jax.format.volume import DTYPES, MAX_AXES

_FORMAT_3_PREFIX = container.MAGIC + b"\x03"
# A larger array has several tiles, which the general way shares between cores.
_MOST_SAMPLES = 2**19
# Tiles are smaller at the efforts above 0.
_MOST_SAMPLES_WITH_MODEL = 2**17
# No dtype refuses a bound up to this one.
_MOST_TAU = 255
_TYPE_NUMBERS = {np.dtype("<" + code): number for number, code in enumerate(DTYPES)}
_EFFORT_0 = structs.Options(effort=0)


def encode_if_small(samples: object, tau: object, axes: object = None) -> bytes | None:
    """The file of effort 0 for a row-major array with one bound."""
    if type(samples) is not np.ndarray or not (type(tau) is float or type(tau) is int):
        return None
    kind = _TYPE_NUMBERS.get(samples.dtype)
    is_small = 0 < samples.size <= _MOST_SAMPLES and 0 < samples.ndim <= MAX_AXES
    is_plain = kind is not None and samples.flags.c_contiguous and 0 <= tau <= _MOST_TAU
    if not (is_small and is_plain and library.load()):
        return None
    array, encoded, context = structs.Array(samples.shape), structs.Encoded(), context_for(None)
    array.type, array.axis_count, array.samples = kind, samples.ndim, samples.ctypes.data
    array.taus, array.tau_count = struct.pack("d", tau + 0.0), 1
    if axes is not None:
        if not (isinstance(axes, str) and axes.isascii() and axes.isalpha()):
            return None
        array.axes = axes.encode()
    try:
        failed = context.calls.nll_encode(context.handle, array, 1, _EFFORT_0, encoded, None)
        return None if failed else ctypes.string_at(encoded.bytes, encoded.size)
    finally:
        context.calls.nll_free(encoded.bytes)


def decode_if_small(params: Params, data: object, limits: Limits | None) -> np.ndarray | None:
    """The only page of a file of format 3, if none of its tiles needs the model.

    The context that is used has no model, so libnll fails at the first tile that needs one.
    """
    limits = container.checked_limits(limits)
    is_suited = (
        isinstance(data, bytes) and data.startswith(_FORMAT_3_PREFIX) and all(vars(limits).values())
    )
    if not (is_suited and library.load()):
        return None
    assert isinstance(data, bytes)
    context, file = context_for(None), ctypes.c_void_p()
    calls = context.calls
    if calls.nll_open_memory(context.handle, data, len(data), limits_struct(limits), file, None):
        return None
    try:
        info = calls.nll_info(file).contents
        if info.pages != 1 or info.archived:
            return None
        model_hash = info.model_hash.to_bytes(container.MODEL_HASH_BYTES, "big")
        if info.effort and not params.digest.startswith(model_hash):
            return None
        page = calls.nll_page(file, 0).contents
        most_samples = _MOST_SAMPLES_WITH_MODEL if info.effort else _MOST_SAMPLES
        if page.big_endian or page.bytes > most_samples * page.sample_bytes:
            return None
        samples = np.empty(page.shape[: page.axis_count], "<" + DTYPES[page.type])
        return None if calls.nll_decode(file, samples.ctypes.data, page.bytes, None) else samples
    finally:
        calls.nll_close(file)
