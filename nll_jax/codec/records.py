"""The record that holds one tile: by the model, by a classic method, or in parts by channel."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from nll_jax.engines import geometry, tiles
from nll_jax.engines.settings import Guide, TileSettings
from nll_jax.errors import DamagedFileError
from nll_jax.format import byte_fields, classic
from nll_jax.format.levels import level_dtype, top_level
from nll_jax.format.params import Params
from nll_jax.format.sheet import Box
from nll_jax.format.value_map import ValueMap

SPLIT = 6
# The first byte of a modelled record is 1mmmeeee: the value map's number, and the effort.
MODELLED = 0x80


def samples_checksum(levels: np.ndarray) -> bytes:
    """The checksum of a tile's levels."""
    return byte_fields.checksum(byte_fields.little_endian(levels))


def modelled_record(map_number: int, effort: int, payload: bytes) -> bytes:
    return bytes([MODELLED | map_number << 4 | effort]) + payload


def split_record(sources: Sequence[int], parts: Sequence[bytes]) -> bytes:
    """A tile in parts.

    Args:
        sources: For each channel, 2 * p if part p holds it, or 2 * c + 1 if it equals channel c.
    """
    head = bytes([SPLIT]) + byte_fields.varints(*sources)
    return head + b"".join(map(byte_fields.sized, parts[:-1])) + parts[-1]


def may_use_value_maps(record: bytes) -> bool:
    return record[0] == SPLIT or record[0] >= MODELLED


def check_model_tile(box: Box) -> None:
    """Refuses a tile that is larger than any a model codes."""
    too_long = max(box.height, box.width) > geometry.MAX_TILE_SIDE
    if too_long or box.height * box.width > geometry.MAX_TILE_PIXELS:
        raise DamagedFileError("it is too large for a model")


@dataclasses.dataclass(frozen=True)
class RecordReader:
    """Decodes the record of tile number `number`."""

    params: Params
    coder: str
    dtype: np.dtype
    value_maps: Sequence[ValueMap]
    box: Box
    number: int
    guide: Guide | None = None

    def read(self, record: memoryview, channels: int) -> np.ndarray:
        """The tile's levels, (height, width, channels)."""
        reader = byte_fields.Reader(record)
        if reader.byte() != SPLIT:
            return self._read_part(record, range(channels))
        parts: list[list[int]] = []
        copies = []
        for channel in range(channels):
            source, is_copy = divmod(reader.varint(), 2)
            if source >= (channel if is_copy else len(parts) + 1):
                raise DamagedFileError(f"channel {channel} has no source")
            if is_copy:
                copies.append((channel, source))
            elif source == len(parts):
                parts.append([channel])
            else:
                parts[source].append(channel)
        levels = np.empty((self.box.height, self.box.width, channels), level_dtype(self.dtype))
        for part in parts:
            content = reader.rest() if part is parts[-1] else reader.sized()
            levels[..., part] = self._read_part(content, part)
        for channel, source in copies:
            levels[..., channel] = levels[..., source]
        return levels

    def _read_part(self, record: memoryview, channels: Sequence[int]) -> np.ndarray:
        shape = (self.box.height, self.box.width, len(channels))
        if byte_fields.Reader(record).byte() & MODELLED:
            levels = self._read_modelled(record, shape, channels)
        else:
            levels = classic.read_record(record, shape, level_dtype(self.dtype))
        if levels.max() > top_level(self.dtype):
            raise DamagedFileError("its samples are out of range")
        return levels.astype(level_dtype(self.dtype), copy=False)

    def _read_modelled(
        self, record: memoryview, shape: classic.Shape, channels: Sequence[int]
    ) -> np.ndarray:
        map_number, effort = divmod(record[0] - MODELLED, 16)
        if map_number >= len(self.value_maps) or effort not in self.params.spec.efforts:
            raise DamagedFileError("it names a value map or an effort that does not exist")
        value_map = self.value_maps[map_number]
        check_model_tile(self.box)
        fits_guide = self.guide is not None and (len(channels), value_map.max_code) == (3, 255)
        if self.params.spec.kind == "layered" and not fits_guide:
            raise DamagedFileError("it does not suit a layered model")

        settings = TileSettings(value_map.max_code, value_map.tau, effort, self.coder)
        payload = bytes(record[1:])
        codes = tiles.decode_tile(self.params, payload, shape, settings, self.guide, self.number)
        return value_map.to_levels(codes, channels)
