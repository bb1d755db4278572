"""A numcodecs codec for Zarr format 2, found by the entry point `nll`. Each chunk is a .nll file.

The codec is given a buffer and nothing else. Any of the samples may have been decoded before, so
coding is always stable.
"""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from nll_jax.codec.pages import decode_pages
from nll_jax.errors import DamagedFileError, NllError
from nll_jax.extras import require
from nll_jax.format.document import Limits
from nll_jax.plugins.chunks import ChunkSettings, encode_chunk, params_for

if not TYPE_CHECKING:
    require("numcodecs", "zarr")

from numcodecs.abc import Codec
from numcodecs.compat import ensure_bytes, ensure_ndarray, ndarray_copy

# Zarr views the decoded bytes as the array's dtype, so a chunk has to record their order.
_BYTE_ORDER = "byte_order"


class Nll(Codec):
    """Stores buffers of bool, integers or floats to within `tau`. It takes `NllCodec`'s settings.

    It cannot see the array's fill value, so pass that as `nodata`. Filters such as Delta hand on a
    flat buffer, in which a small error can grow; so a flat buffer is coded losslessly unless
    `axes="X"` says that it holds the samples of an array of one axis.
    """

    codec_id = "nll"

    def __init__(self, tau: float = 0, **settings: Any) -> None:
        self._settings = ChunkSettings.from_settings({"tau": tau, **settings})
        if self._settings.stable is False:
            raise NllError("Zarr format 2 codes decoded values again, so stable cannot be False")

    def get_config(self) -> dict[str, Any]:
        return {"id": self.codec_id, **self._settings.to_settings()}

    def __repr__(self) -> str:
        settings = (f"{name}={value!r}" for name, value in self._settings.to_settings().items())
        return f"Nll({', '.join(settings)})"

    def encode(self, buf: Any) -> bytes:
        chunk, settings = ensure_ndarray(buf), self._settings
        if chunk.ndim < 2 and len(settings.axes or "") != 1:
            settings = dataclasses.replace(settings, tau=0, pointwise=None)
        settings = settings.fitted_to(chunk.dtype, chunk.ndim)
        if chunk.flags.f_contiguous and not chunk.flags.c_contiguous:
            # Decoding must give the samples in the order in which they lay in memory.
            chunk = chunk.T
            settings = dataclasses.replace(settings, axes=settings.axes and settings.axes[::-1])
        metadata = {_BYTE_ORDER: b">"} if chunk.dtype.str[0] == ">" else {}
        return encode_chunk(settings, chunk, stable=True, metadata=metadata)

    def decode(self, buf: Any, out: Any = None) -> Any:
        room = None if out is None else ensure_ndarray(out).nbytes
        limits = None if room is None else Limits(max_samples=room)
        pages = decode_pages(params_for(self._settings.model), ensure_bytes(buf), limits=limits)
        samples = np.concatenate([page.samples for page in pages])
        is_big = pages[0].metadata.get(_BYTE_ORDER) == b">"
        samples = np.ascontiguousarray(samples, samples.dtype.newbyteorder(">" if is_big else "<"))
        if room not in (None, samples.nbytes):
            raise DamagedFileError(f"a chunk holds {samples.nbytes} bytes, where {room} are wanted")
        return ndarray_copy(samples, out)
