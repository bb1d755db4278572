"""A Zarr 3 codec, which Zarr finds by the entry point `nll_jax`. Each chunk is a .nll file.

To change a part of a chunk, Zarr decodes it and encodes it again, and each such round could add
another tau of error. So samples that may have been stored before are coded stably if they were
stored stably, and otherwise exactly.
"""

import asyncio
import dataclasses
import math
import warnings
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from nll_jax.api import decode
from nll_jax.errors import DamagedFileError, NllError
from nll_jax.extras import require
from nll_jax.format.document import Limits
from nll_jax.plugins.chunks import ChunkSettings, encode_chunk, encode_exactly, params_for

if not TYPE_CHECKING:
    require("zarr", "zarr")

from zarr.abc.codec import ArrayBytesCodec, ArrayBytesCodecPartialEncodeMixin
from zarr.abc.store import ByteSetter
from zarr.core.array_spec import ArraySpec
from zarr.core.buffer import Buffer, NDBuffer

from nll_jax.plugins.zarr_chain import find_place

NAME = "nll_jax"


class _ExactEntry(dict[str, Any]):
    """The metadata of a codec that writes exactly.

    Zarr pickles a shard's codecs as their metadata. This class survives that, but not JSON.
    """


@dataclasses.dataclass(frozen=True)
class NllCodec(ChunkSettings, ArrayBytesCodec, ArrayBytesCodecPartialEncodeMixin):
    """Stores chunks of bool, integers or floats to within `tau`, and the fill value exactly.

    Pass it as `serializer`, with `compressors=None`. `tau`, `effort`, `axes`, `nodata` and `stable`
    are as in `nll_jax.encode`, but coding is always stable where Zarr may code decoded values
    again. `model` names a shipped model, or a model file that every reader can open.
    """

    # Set for an existing array in which any loss could pass the bound.
    _writes_exactly: bool = dataclasses.field(default=False, repr=False, kw_only=True)
    is_fixed_size = False

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        codec = cls.from_settings(data.get("configuration", {}))
        return dataclasses.replace(codec, _writes_exactly=isinstance(data, _ExactEntry))

    def to_dict(self) -> dict[str, Any]:
        entry = {"name": NAME, "configuration": self.to_settings()}
        return _ExactEntry(entry) if self._writes_exactly else entry

    def evolve_from_array_spec(self, array_spec: ArraySpec) -> Self:
        self.check_array(array_spec.dtype.to_native_dtype(), array_spec.ndim)
        if not self.tau:
            return self
        place = find_place(self)
        if place is None:
            warnings.warn(
                "nll_jax cannot see the array's other codecs, so it will write losslessly",
                stacklevel=2,
            )
            return dataclasses.replace(self, _writes_exactly=True)
        if not place.is_new:
            is_unsafe = bool(place.filters) or (place.hides_recoding and not self.stable)
            return dataclasses.replace(self, _writes_exactly=self._writes_exactly or is_unsafe)
        if place.filters:
            raise NllError(
                f"tau {self.tau} cannot hold behind the filter {place.filters[0]}, which changes "
                "the values that the codec sees; remove the filter, or use tau 0"
            )
        # Stored in the metadata, `stable` tells later writers that every chunk is on the grid.
        stable = True if place.hides_recoding else self.stable
        return dataclasses.replace(self, stable=stable, _writes_exactly=False)

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: ArraySpec) -> int:
        raise NotImplementedError("the size of a chunk depends on its content")

    async def _compress(
        self, chunk: np.ndarray, spec: ArraySpec, stable: bool, settled: np.ndarray | None = None
    ) -> Buffer:
        def work() -> bytes:
            if self._writes_exactly:
                return encode_exactly(self, chunk)
            return encode_chunk(self, chunk, stable=stable, fill=spec.fill_value, settled=settled)

        return spec.prototype.buffer.from_bytes(await asyncio.to_thread(work))

    async def _expand(self, stored: Buffer, spec: ArraySpec) -> np.ndarray:
        def work() -> np.ndarray:
            size, dtype = math.prod(spec.shape), spec.dtype.to_native_dtype()
            limits = Limits(max_samples=size)
            samples = decode(params_for(self.model), stored.to_bytes(), limits=limits)
            if (samples.size, samples.dtype.name) != (size, dtype.name):
                raise DamagedFileError("a chunk does not have the array's chunk shape and dtype")
            return samples.reshape(spec.shape).astype(dtype, copy=False)

        return await asyncio.to_thread(work)

    async def _decode_single(self, chunk_data: Buffer, chunk_spec: ArraySpec) -> NDBuffer:
        samples = await self._expand(chunk_data, chunk_spec)
        return chunk_spec.prototype.nd_buffer.from_numpy_array(samples)

    async def _encode_single(self, chunk_data: NDBuffer, chunk_spec: ArraySpec) -> Buffer:
        """Zarr's path when other codecs are in the pipeline, which hides what was stored before."""
        # Some filters flatten a chunk.
        chunk = chunk_data.as_numpy_array().reshape(chunk_spec.shape)
        return await self._compress(chunk, chunk_spec, stable=True)

    async def _encode_partial_single(
        self, byte_setter: ByteSetter, chunk_array: NDBuffer, selection: Any, chunk_spec: ArraySpec
    ) -> None:
        """Zarr's path for every write when this is the only codec of an array or a shard."""
        fill, dtype = chunk_spec.fill_value, chunk_spec.dtype.to_native_dtype()
        stable = dtype.kind == "f" if self.stable is None else self.stable
        is_old = np.ones(chunk_spec.shape, bool)
        is_old[selection] = False
        chunk, settled = np.empty(chunk_spec.shape, dtype), None
        if is_old.any():
            stored = await byte_setter.get(chunk_spec.prototype)
            chunk[...] = fill if stored is None else await self._expand(stored, chunk_spec)
            if stored is not None and not stable and (chunk[is_old] != fill).any():
                settled = is_old
        values = chunk_array.as_numpy_array()
        chunk[selection] = values.reshape(is_old[selection].shape if values.size > 1 else ())

        merged = chunk_spec.prototype.nd_buffer.from_numpy_array(chunk)
        if not chunk_spec.config.write_empty_chunks and merged.all_equal(fill):
            await byte_setter.delete()
        else:
            await byte_setter.set(await self._compress(chunk, chunk_spec, stable, settled))
