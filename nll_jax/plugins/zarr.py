"""A Zarr 3 codec, which Zarr finds by the entry point `nll_jax`. Each chunk is a .nll file.

To change a part of a chunk, Zarr decodes it and encodes it again, and each such round could add
another tau of error. So samples that may have been stored before are coded stably if they were
stored stably, and otherwise exactly.
"""

import asyncio
import dataclasses
import itertools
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

from nll_jax.plugins.zarr_chain import find_place, is_default_pipeline

NAME = "nll_jax"


class _ExactEntry(dict[str, Any]):
    """The metadata of a codec that writes exactly.

    Zarr pickles a shard's codecs as their metadata. This class survives that, but not JSON.
    """


@dataclasses.dataclass(frozen=True)
class NllCodec(ChunkSettings, ArrayBytesCodec, ArrayBytesCodecPartialEncodeMixin):
    """Stores chunks of bool, integers or floats to within `tau`, and the fill value exactly.

    Pass it as `serializer`, with `compressors=None`. `tau`, `pointwise`, `effort`, `axes`, `nodata`
    and `stable` are as in `nll_jax.encode`, but coding is always stable where Zarr may code decoded
    values again. `model` names a shipped model, or a model file that every reader can open.
    """

    # This is set for an existing array in which any loss could pass the bound.
    _writes_exactly: bool = dataclasses.field(default=False, repr=False, kw_only=True)
    # This is set where chunks may have been stored off the grid, unless `stable` rules that out.
    _is_alone: bool = dataclasses.field(default=False, repr=False, compare=False, kw_only=True)
    is_fixed_size = False

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        codec = cls.from_settings(data.get("configuration", {}))
        return dataclasses.replace(codec, _writes_exactly=isinstance(data, _ExactEntry))

    def to_dict(self) -> dict[str, Any]:
        entry = {"name": NAME, "configuration": self.to_settings()}
        return _ExactEntry(entry) if self._writes_exactly else entry

    def evolve_from_array_spec(self, array_spec: ArraySpec) -> Self:
        codec = self.fitted_to(array_spec.dtype.to_native_dtype(), array_spec.ndim)
        if not (self.tau or self.pointwise):
            return codec
        place = find_place(self)
        if place is None:
            warnings.warn(
                "nll_jax cannot see the array's other codecs, so it will write losslessly",
                stacklevel=2,
            )
            return dataclasses.replace(codec, _writes_exactly=True)
        codec = dataclasses.replace(codec, _is_alone=place.is_alone)
        if not place.is_new:
            is_unsafe = bool(place.filters) or (place.hides_recoding and not self.stable)
            return dataclasses.replace(codec, _writes_exactly=self._writes_exactly or is_unsafe)
        if place.filters:
            bound = f"pointwise {self.pointwise}" if self.pointwise else f"tau {self.tau}"
            raise NllError(
                f"{bound} cannot hold behind the filter {place.filters[0]}, which changes "
                "the values that the codec sees; remove the filter, or use tau 0"
            )
        # Stored in the metadata, `stable` tells later writers that every chunk is on the grid.
        needs_grid = place.hides_recoding or (place.is_alone and not is_default_pipeline())
        stable = True if needs_grid else self.stable
        return dataclasses.replace(codec, stable=stable, _writes_exactly=False)

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: ArraySpec) -> int:
        raise NotImplementedError("the size of a chunk depends on its content")

    def _is_stable(self, spec: ArraySpec) -> bool:
        """Whether chunks are coded on the grid where this is the only codec."""
        return spec.dtype.to_native_dtype().kind == "f" if self.stable is None else self.stable

    def _compress(
        self, chunk: np.ndarray, spec: ArraySpec, stable: bool, unmovable: np.ndarray | None = None
    ) -> Buffer:
        if self._writes_exactly:
            data = encode_exactly(self, chunk)
        else:
            data = encode_chunk(
                self, chunk, stable=stable, fill=spec.fill_value, unmovable=unmovable
            )
        return spec.prototype.buffer.from_bytes(data)

    def _decode_sync(self, chunk_data: Buffer, chunk_spec: ArraySpec) -> NDBuffer:
        size, dtype = math.prod(chunk_spec.shape), chunk_spec.dtype.to_native_dtype()
        limits = Limits(max_samples=size)
        samples = decode(params_for(self.model), chunk_data.to_bytes(), limits=limits)
        if (samples.size, samples.dtype.name) != (size, dtype.name):
            raise DamagedFileError("a chunk does not have the array's chunk shape and dtype")
        samples = samples.reshape(chunk_spec.shape).astype(dtype, copy=False)
        return chunk_spec.prototype.nd_buffer.from_numpy_array(samples)

    def _encode_sync(self, chunk_data: NDBuffer, chunk_spec: ArraySpec) -> Buffer:
        """Codes a chunk of which Zarr does not say which samples were stored before.

        That is so beside other codecs, and in the fused pipeline's shards and remote stores.
        """
        # Some filters flatten a chunk.
        chunk = chunk_data.as_numpy_array().reshape(chunk_spec.shape)
        if self._is_alone and not self._is_stable(chunk_spec):
            warnings.warn(
                "this Zarr pipeline hides which samples were stored before, so nll_jax writes "
                "losslessly; use the default pipeline, or create the array with stable=True",
                stacklevel=2,
            )
            return chunk_spec.prototype.buffer.from_bytes(encode_exactly(self, chunk))
        return self._compress(chunk, chunk_spec, stable=True)

    def _merge(
        self, stored: Buffer | None, values: NDBuffer, selection: Any, spec: ArraySpec
    ) -> Buffer | None:
        """The chunk after a write to `selection`; None if it is not to be stored."""
        fill, stable = spec.fill_value, self._is_stable(spec)
        chunk, unmovable = np.full(spec.shape, fill, spec.dtype.to_native_dtype()), None
        is_old = _is_outside(selection, spec)
        if stored is not None:
            chunk[...] = self._decode_sync(stored, spec).as_numpy_array()
            if not stable and (chunk[is_old] != fill).any():
                unmovable = is_old
        chunk[selection] = _aligned(values.as_numpy_array(), is_old[selection].shape)
        merged = spec.prototype.nd_buffer.from_numpy_array(chunk)
        if not spec.config.write_empty_chunks and merged.all_equal(fill):
            return None
        return self._compress(chunk, spec, stable, unmovable)

    def _encode_partial_sync(
        self, byte_setter: Any, chunk_array: NDBuffer, selection: Any, chunk_spec: ArraySpec
    ) -> None:
        """The fused pipeline's path when this is the only codec of an array in a local store."""
        is_partial = _is_outside(selection, chunk_spec).any()
        stored = byte_setter.get_sync(prototype=chunk_spec.prototype) if is_partial else None
        merged = self._merge(stored, chunk_array, selection, chunk_spec)
        if merged is None:
            byte_setter.delete_sync()
        else:
            byte_setter.set_sync(merged)

    async def _decode_single(self, chunk_data: Buffer, chunk_spec: ArraySpec) -> NDBuffer:
        return await asyncio.to_thread(self._decode_sync, chunk_data, chunk_spec)

    async def _encode_single(self, chunk_data: NDBuffer, chunk_spec: ArraySpec) -> Buffer:
        return await asyncio.to_thread(self._encode_sync, chunk_data, chunk_spec)

    async def _encode_partial_single(
        self, byte_setter: ByteSetter, chunk_array: NDBuffer, selection: Any, chunk_spec: ArraySpec
    ) -> None:
        """The default pipeline's path when this is the only codec of an array or a shard."""
        is_partial = _is_outside(selection, chunk_spec).any()
        stored = await byte_setter.get(chunk_spec.prototype) if is_partial else None
        merged = await asyncio.to_thread(self._merge, stored, chunk_array, selection, chunk_spec)
        await (byte_setter.delete() if merged is None else byte_setter.set(merged))


def _is_outside(selection: Any, spec: ArraySpec) -> np.ndarray:
    outside = np.ones(spec.shape, bool)
    outside[selection] = False
    return outside


def _aligned(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """`values`, ready to be broadcast to a selection of `shape`.

    Among lists of indices, Zarr keeps a single index as an axis of length 1 that the values lack,
    and it does not tell a codec which axis that is.
    """
    if values.size == 1:
        return values.reshape(())
    if values.size == math.prod(shape):
        # Within a shard, lists of indices arrive as one flat list of places.
        return values.reshape(shape)
    if values.ndim >= len(shape):
        return values
    units = [axis for axis, length in enumerate(shape) if length == 1]
    candidates = itertools.combinations(units, len(shape) - values.ndim)
    fitting = {
        candidate
        for candidate in (np.expand_dims(values, axes).shape for axes in candidates)
        if all(own in (1, length) for own, length in zip(candidate, shape, strict=True))
    }
    if len(fitting) > 1:
        raise NllError(
            f"values of shape {values.shape} can be spread over this selection in several ways; "
            "give them its whole shape, with numpy.broadcast_to"
        )
    return values.reshape(fitting.pop()) if fitting else values
