"""Decodes a small file of effort 0 without reading its header in Python, which would take longer
than the decoding does."""

import ctypes

import numpy as np

from nll_jax.engines.native import library
from nll_jax.engines.native.calling import limits_struct
from nll_jax.engines.native.contexts import context_for
from nll_jax.format import container
from nll_jax.format.document import Limits
from nll_jax.format.volume import DTYPES

_START = container.MAGIC + b"\x03"
# A larger array has several tiles, which the general way shares between cores.
_MOST_SAMPLES = 2**19


def decode_if_small(data: object, limits: Limits | None) -> np.ndarray | None:
    """The file's only page. None for any other file, and for a fault, which is not named here."""
    limits = container.checked_limits(limits)
    is_suited = isinstance(data, bytes) and data.startswith(_START) and all(vars(limits).values())
    if not (is_suited and library.load()):
        return None
    assert isinstance(data, bytes)
    context, file = context_for(None), ctypes.c_void_p()
    calls = context.calls
    if calls.nll_open_memory(context.handle, data, len(data), limits_struct(limits), file, None):
        return None
    try:
        info = calls.nll_info(file).contents
        if info.effort or info.pages != 1 or info.archived:
            return None
        page = calls.nll_page(file, 0).contents
        if page.big_endian or page.bytes > _MOST_SAMPLES * page.sample_bytes:
            return None
        samples = np.empty(page.shape[: page.axis_count], "<" + DTYPES[page.type])
        return None if calls.nll_decode(file, samples.ctypes.data, page.bytes, None) else samples
    finally:
        calls.nll_close(file)
