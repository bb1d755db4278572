"""A Zarr 3 codec, which Zarr finds by the entry point `nll_jax`. Each chunk is a .nll file.

To change a part of a chunk, Zarr decodes it and encodes it again, and each such round could add
another tau of error. So samples that were stored before are always coded exactly.
"""

import asyncio
import dataclasses
import functools
import math
import os
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from nll_jax.api import load_params
from nll_jax.codec.arguments import checked_taus, whole_number
from nll_jax.errors import DamagedFileError, NllError
from nll_jax.extras import require
from nll_jax.files.npy import require_supported
from nll_jax.format.document import Limits, Page
from nll_jax.format.model_store import shipped_names
from nll_jax.format.params import Params

if not TYPE_CHECKING:
    require("zarr", "zarr")

from zarr.abc.codec import ArrayBytesCodec, ArrayBytesCodecPartialEncodeMixin
from zarr.abc.store import ByteSetter
from zarr.core.array_spec import ArraySpec
from zarr.core.buffer import Buffer, NDBuffer

NAME = "nll_jax"


@functools.cache
def _params(model: str) -> Params:
    # The name comes from a store's metadata, so it may only ever lead to plain data.
    if model not in shipped_names() and not os.path.isfile(model):
        raise NllError(f"the model {model!r} is neither a shipped one nor a model file")
    return load_params(model)


def _as_pages(chunk: np.ndarray) -> np.ndarray:
    """(pages, height, width[, channels]); a last axis shorter than the two before is channels."""
    chunk = np.atleast_2d(chunk)
    has_channels = chunk.ndim >= 3 and chunk.shape[-1] < min(chunk.shape[-3:-1])
    return chunk.reshape(-1, *chunk.shape[-2 - has_channels :])


def _snap(samples: np.ndarray, tau: int, anchor: int) -> np.ndarray:
    """Rounds to the nearest `anchor + k * (2 * tau + 1)`. Doing it again changes nothing."""
    if tau == 0 or samples.dtype == bool:
        return samples
    step, limits = 2 * tau + 1, np.iinfo(samples.dtype)
    snapped = (samples.astype(np.int32) - anchor + tau) // step * step + anchor
    return snapped.clip(limits.min, limits.max).astype(samples.dtype)


@dataclasses.dataclass(frozen=True)
class NllCodec(ArrayBytesCodec, ArrayBytesCodecPartialEncodeMixin):
    """Stores chunks of bool, uint8, uint16 or int16 to within `tau`.

    Pass it as `serializer`, with `compressors=None`.

    Attributes:
        model: A shipped model's name, or the path of a model file that every reader can open.
    """

    tau: int = 0
    effort: int = 1
    model: str = "predictive"
    is_fixed_size = False

    def __post_init__(self) -> None:
        widest = Page(np.empty((), np.uint16))
        object.__setattr__(self, "tau", int(checked_taus(self.tau, [widest.samples.dtype])[0]))
        object.__setattr__(self, "effort", whole_number(self.effort, "effort"))
        object.__setattr__(self, "model", os.fspath(self.model))
        if self.effort not in (1, 2, 3):
            raise NllError(f"effort must be 1, 2 or 3, not {self.effort}")

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        settings = data.get("configuration", {})
        if unknown := set(settings) - {field.name for field in dataclasses.fields(cls)}:
            raise NllError(f"the codec has no setting {min(unknown)!r}; use tau, effort or model")
        return cls(**settings)

    def to_dict(self) -> dict[str, Any]:
        return {"name": NAME, "configuration": dataclasses.asdict(self)}

    def evolve_from_array_spec(self, array_spec: ArraySpec) -> Self:
        dtype = array_spec.dtype.to_native_dtype()
        require_supported(dtype)
        checked_taus(self.tau, [dtype])
        return self

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: ArraySpec) -> int:
        raise NotImplementedError("the size of a chunk depends on its content")

    async def _compress(
        self, chunk: np.ndarray, spec: ArraySpec, tau: int, nodata: int | None = None
    ) -> Buffer:
        def work() -> bytes:
            from nll_jax.codec.pages import encode_pages

            pages = [Page(samples, nodata=nodata) for samples in _as_pages(chunk)]
            return encode_pages(_params(self.model), pages, tau, effort=self.effort)

        return spec.prototype.buffer.from_bytes(await asyncio.to_thread(work))

    async def _expand(self, stored: Buffer, spec: ArraySpec) -> np.ndarray:
        def work() -> np.ndarray:
            from nll_jax.api import decode

            size, dtype = math.prod(spec.shape), spec.dtype.to_native_dtype()
            limits = Limits(max_samples=size)
            samples = decode(_params(self.model), stored.to_bytes(), limits=limits)
            if (samples.size, samples.dtype.name) != (size, dtype.name):
                raise DamagedFileError("a chunk does not have the array's chunk shape and dtype")
            return samples.reshape(spec.shape).astype(dtype, copy=False)

        return await asyncio.to_thread(work)

    async def _decode_single(self, chunk_data: Buffer, chunk_spec: ArraySpec) -> NDBuffer:
        samples = await self._expand(chunk_data, chunk_spec)
        return chunk_spec.prototype.nd_buffer.from_numpy_array(samples)

    async def _encode_single(self, chunk_data: NDBuffer, chunk_spec: ArraySpec) -> Buffer:
        """Zarr's path when other codecs are in the pipeline, which hides what was stored before."""
        snapped = _snap(chunk_data.as_numpy_array(), self.tau, int(chunk_spec.fill_value))
        return await self._compress(snapped, chunk_spec, tau=0)

    async def _encode_partial_single(
        self, byte_setter: ByteSetter, chunk_array: NDBuffer, selection: Any, chunk_spec: ArraySpec
    ) -> None:
        """Zarr's path for every write when this is the only codec."""
        fill, dtype = int(chunk_spec.fill_value), chunk_spec.dtype.to_native_dtype()
        is_new = np.zeros(chunk_spec.shape, bool)
        is_new[selection] = True
        values = chunk_array.as_numpy_array()
        chunk = np.full(chunk_spec.shape, fill, dtype)
        chunk[selection] = (
            values.reshape(is_new[selection].shape) if values.size > 1 else values.item()
        )

        tau, nodata = self.tau, None
        if not is_new.all():
            if (stored := await byte_setter.get(chunk_spec.prototype)) is None:
                # What was never written keeps reading as the fill value.
                nodata = fill if tau and chunk.dtype != bool else None
            else:
                before = await self._expand(stored, chunk_spec)
                chunk, tau = np.where(is_new, _snap(chunk, tau, fill), before), 0
        if not chunk_spec.config.write_empty_chunks and (chunk == fill).all():
            await byte_setter.delete()
        else:
            await byte_setter.set(await self._compress(chunk, chunk_spec, tau, nodata))
