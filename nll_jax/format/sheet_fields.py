"""A sheet's fields in the header of a file of format 1, and the limits on pages' sizes."""

from collections.abc import Iterable

import numpy as np

from nll_jax.errors import DamagedFileError
from nll_jax.format import byte_fields
from nll_jax.format.document import Limits
from nll_jax.format.levels import top_level, zero_level
from nll_jax.format.sheet import MAX_STORED_TILE_PIXELS, MAX_STORED_TILE_SIDE, Sheet
from nll_jax.format.value_map import ValueMap

_MAX_VALUE_MAPS = 8
_DTYPES = ("b1", "u1", "u2", "i2")
_DTYPE_MASK = 0x03
_BIG_ENDIAN, _CHANNEL_AXIS, _STACKED, _TILED, _EXACT, _NODATA = (1 << bit for bit in range(2, 8))


def check_sizes(shapes: Iterable[tuple[int, int, int, int]], limits: Limits) -> None:
    """Holds runs of pages, each (pages, height, width, channels), to the limits."""
    pages = pixels = samples = 0
    for count, height, width, channels in shapes:
        limits.check("channels", channels)
        pages += count
        pixels += count * height * width
        samples += count * height * width * channels
    limits.check("pages", pages)
    limits.check("pixels", pixels)
    limits.check("samples", samples)


def sheet_to_bytes(sheet: Sheet) -> bytes:
    flags = _DTYPES.index(sheet.dtype.str[1:]) | _BIG_ENDIAN * (sheet.dtype.str[0] == ">")
    flags |= _CHANNEL_AXIS * (len(sheet.page_shape) == 3)
    fields = byte_fields.varints(*sheet.page_shape)
    if sheet.pages > 1:
        flags |= _STACKED
        fields += byte_fields.varints(sheet.pages)
    if sheet.tile_count > 1:
        flags |= _TILED
        fields += byte_fields.varints(*sheet.tile_shape)
    if sheet.exact_channels:
        flags |= _EXACT
        fields += byte_fields.counted(sheet.exact_channels)
    if sheet.nodata is not None:
        flags |= _NODATA
        fields += byte_fields.varints(sheet.nodata + zero_level(sheet.dtype))
    maps = [value_map.to_bytes() for value_map in sheet.value_maps]
    return bytes([flags]) + fields + byte_fields.varints(len(maps)) + b"".join(maps)


def read_sheet(reader: byte_fields.Reader, limits: Limits) -> Sheet:
    flags = reader.byte()
    dtype = np.dtype((">" if flags & _BIG_ENDIAN else "<") + _DTYPES[flags & _DTYPE_MASK])

    def size(name: str) -> int:
        return reader.within(1, 2**62, name)

    height, width = size("the height"), size("the width")
    channels = size("the number of channels") if flags & _CHANNEL_AXIS else 1
    pages = size("the number of pages") if flags & _STACKED else 1
    check_sizes([(pages, height, width, channels)], limits)
    tile_shape = (size("a tile"), size("a tile")) if flags & _TILED else (pages * height, width)
    if (
        max(tile_shape) > MAX_STORED_TILE_SIDE
        or tile_shape[0] * tile_shape[1] > MAX_STORED_TILE_PIXELS
    ):
        raise DamagedFileError(f"tiles of {tile_shape[0]}x{tile_shape[1]} are too large")
    exact_count = reader.within(1, channels, "the exact channels' count") if flags & _EXACT else 0
    exact = tuple(reader.within(0, channels - 1, "an exact channel") for _ in range(exact_count))
    nodata = None
    if flags & _NODATA:
        nodata = reader.within(0, top_level(dtype), "the no-data level") - zero_level(dtype)
    map_count = reader.within(0, _MAX_VALUE_MAPS, "the number of value maps")
    maps = tuple(ValueMap.read(reader, channels) for _ in range(map_count))
    shape = (height, width, channels) if flags & _CHANNEL_AXIS else (height, width)
    return Sheet(shape, dtype, pages, exact, nodata, tile_shape, maps)
