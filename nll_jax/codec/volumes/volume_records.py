"""Reads the record of a volume's tile. docs/format.md specifies it."""

import dataclasses
import enum
import math

import numpy as np

from nll_jax.codec.records import RecordReader
from nll_jax.errors import DamagedFileError
from nll_jax.format import byte_fields, code_maps
from nll_jax.format.params import Params
from nll_jax.format.sheet import Box
from nll_jax.format.value_map import ValueMap
from nll_jax.format.volume import Span, Volume, from_layers, layers_shape, span_shape

MAX_COMMON_VALUES = 254
MAX_LISTED_SAMPLES = 256

Shape = tuple[int, int, int]


class Method(enum.IntEnum):
    """The first byte of a part."""

    BYTES = 0
    BYTE_PLANES = 1
    CODED = 2


def low_dtype(bits: int) -> np.dtype:
    """The narrowest that holds this many of a code's low bits."""
    return np.min_scalar_type((1 << bits) - 1)


@dataclasses.dataclass(frozen=True)
class VolumeReader:
    """Decodes the record of tile number `number`."""

    params: Params
    coder: str
    volume: Volume
    number: int

    def read(self, record: memoryview, span: Span) -> np.ndarray:
        """The tile's samples, in the machine's byte order."""
        shape, axes = span_shape(span), self.volume.axes
        layers = np.empty(layers_shape(shape, axes), self.volume.dtype.newbyteorder("="))
        reader = byte_fields.Reader(record)
        parts = [channels for _, channels in self.volume.parts(span)]
        for channels in parts:
            content = reader.rest() if channels is parts[-1] else reader.sized()
            height, width, slices, count = layers[..., channels].shape
            part = self._read_part(content, (height, width, slices * count), layers.dtype)
            layers[..., channels] = part.reshape(height, width, slices, count)
        if layers.dtype.kind == "b" and layers.view(np.uint8).max() > 1:
            raise DamagedFileError("its samples are out of range")
        return from_layers(layers, shape, axes)

    def _read_part(self, content: memoryview, shape: Shape, dtype: np.dtype) -> np.ndarray:
        reader = byte_fields.Reader(content)
        method, count = reader.byte(), math.prod(shape)
        if method == Method.CODED:
            return self._read_coded(reader, shape, dtype)
        if method == Method.BYTES:
            plain = byte_fields.unzstd(reader.rest(), count * dtype.itemsize)
            samples = byte_fields.Reader(plain).array(count, dtype)
        elif method == Method.BYTE_PLANES:
            samples = byte_fields.unpack_planes(reader.rest(), count, dtype)
        else:
            raise DamagedFileError(f"there is no method {method} for a part")
        return np.moveaxis(samples.reshape(shape[2], *shape[:2]), 0, 2)

    def _read_coded(self, reader: byte_fields.Reader, shape: Shape, dtype: np.dtype) -> np.ndarray:
        common = reader.array(reader.within(0, MAX_COMMON_VALUES, "the common values"), dtype)
        rare = reader.sized()
        if not (len(common) or rare):
            return self._read_codes(reader, shape, dtype, None)
        classes = self._read_classes(reader, shape)
        if classes.max() > len(common) + bool(rare):
            raise DamagedFileError("a sample's class has no value")
        missing = classes != 0
        if missing.all():
            reader.finish()
            samples = np.empty(shape, dtype)
        else:
            samples = self._read_codes(reader, shape, dtype, missing)
        samples[missing] = np.pad(common, 1)[classes[missing]]
        if rare:
            is_rare = classes == len(common) + 1
            samples[is_rare] = byte_fields.unpack_planes(rare, int(is_rare.sum()), dtype)
        return samples

    def _read_classes(self, reader: byte_fields.Reader, shape: Shape) -> np.ndarray:
        listed = reader.within(0, MAX_LISTED_SAMPLES, "the number of listed samples")
        if not listed:
            return self._read_levels(reader.sized(), shape, np.uint8, None)
        classes, place = np.zeros(math.prod(shape), np.uint8), -1
        for _ in range(listed):
            place += 1 + reader.within(0, len(classes) - place - 2, "a listed sample's place")
            classes[place] = reader.byte()
        return classes.reshape(shape)

    def _read_codes(
        self, reader: byte_fields.Reader, shape: Shape, dtype: np.dtype, missing: np.ndarray | None
    ) -> np.ndarray:
        code_map = code_maps.read_map(reader, dtype)
        low_bits = reader.within(0, 48, "the number of low bits")
        extra = reader.sized()
        levels = self._read_levels(reader.rest(), shape, np.uint16, missing)
        present = levels.ravel() if missing is None else levels[~missing]
        if low_bits:
            low = byte_fields.unpack_planes(extra, len(present), low_dtype(low_bits))
            values = code_map.samples(present.astype(np.uint64) << low_bits | low, dtype)
        else:
            is_used = np.zeros(int(present.max()) + 1, bool)
            is_used[present] = True
            mapped = code_map.samples(np.flatnonzero(is_used).astype(np.uint64), dtype)
            table = np.zeros(len(is_used), dtype)
            table[is_used] = code_maps.corrected(mapped, extra) if extra else mapped
            values = table[present]
        if missing is None:
            return values.reshape(shape)
        samples = np.empty(shape, dtype)
        samples[~missing] = values
        return samples

    def _read_levels(
        self, content: memoryview, shape: Shape, dtype: type, missing: np.ndarray | None
    ) -> np.ndarray:
        """A value map, then a record as an image's tile has."""
        reader = byte_fields.Reader(content)
        maps, box = [ValueMap.read(reader, shape[2])], Box(0, 0, *shape[:2])
        records = RecordReader(
            self.params, self.coder, np.dtype(dtype), maps, box, self.number, missing=missing
        )
        return records.read(reader.rest(), shape[2])
