"""The encoder's search for the smallest record of one tile."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nll_jax.codec import classic_choice, records
from nll_jax.codec.model_choice import best_attempt
from nll_jax.codec.value_choice import ValueCoding
from nll_jax.engines import tiles
from nll_jax.engines.settings import Guide, TileSettings
from nll_jax.format import classic
from nll_jax.format.params import Params

# A record this short is not given to a model, since the range coder's overhead is about as large.
_TINY_RECORD_BYTES = 8
# A tile of very many channels is coded in parts of at most this size, to bound its memory.
_MAX_PART_SAMPLES = 2**24


class ChannelGroup(NamedTuple):
    """Channels that share a bound, `tau` in levels, and a coding."""

    channels: tuple[int, ...]
    tau: int
    coding: ValueCoding


class Chunks(NamedTuple):
    """What a file stores for a tile: in its preview, and in its body. Either may be empty."""

    front: bytes
    body: bytes


class Coded(NamedTuple):
    record: bytes
    reconstruction: np.ndarray


@dataclasses.dataclass(frozen=True)
class RecordWriter:
    """Encodes the tiles of one sheet.

    Attributes:
        groups: The groups of channels, in the order of the sheet's value maps.
        nodata: The no-data value as a level, or None.
        fallback: Whether a classic method may replace the model where it is smaller.
    """

    params: Params
    effort: int
    coder: str
    groups: Sequence[ChannelGroup]
    nodata: int | None
    fallback: bool

    def write(self, levels: np.ndarray, number: int) -> Chunks:
        """The chunks of tile number `number`, whose levels are (height, width, channels)."""
        if self.params.spec.kind == "layered":
            return self._write_layered(levels, number)
        return Chunks(b"", _chunk(*self._write_record(levels, number)))

    def classic_chunks(self, record: bytes, levels: np.ndarray) -> Chunks:
        """The chunks of a lossless record, which in a layered file is its own preview."""
        chunk = _chunk(record, levels)
        return Chunks(chunk, b"") if self.params.spec.kind == "layered" else Chunks(b"", chunk)

    def _write_layered(self, levels: np.ndarray, number: int) -> Chunks:
        if (levels == levels[0, 0]).all():
            return self.classic_chunks(classic.constant_record(levels[0, 0]), levels)

        payload = tiles.encode_guide(self.params, levels, number)
        height, width, _ = levels.shape
        guide = tiles.decode_guide(self.params, payload, height, width, number)
        coded = self._by_model(levels, [0, 1, 2], 0, number, guide)
        chunks = Chunks(_chunk(payload, guide.lossy_image), _chunk(*coded))
        record = self._classic_below(levels, len(payload) + len(coded.record))
        return chunks if record is None else self.classic_chunks(record, levels)

    def _write_record(self, levels: np.ndarray, number: int) -> Coded:
        """The record of a tile, for a model with no lossy layer."""
        count = levels.shape[2]
        planes = np.ascontiguousarray(np.moveaxis(levels, 2, 0))
        lows, highs = planes.min(axis=(1, 2)).astype(int), planes.max(axis=(1, 2)).astype(int)
        flat: list[int] = []
        copies: dict[int, int] = {}
        parts: list[tuple[list[int], Coded]] = []
        for map_number, group in enumerate(self.groups):
            channels = list(group.channels)
            if self._one_colour_suffices(lows[channels], highs[channels], group.tau):
                flat += channels
                continue
            flat += [c for c in channels if lows[c] == highs[c]]
            varying = [c for c in channels if lows[c] < highs[c]]
            copies |= _find_copies(planes, varying)
            own = [c for c in varying if c not in copies]
            step = max(3, _MAX_PART_SAMPLES // planes[0].size // 3 * 3)
            for start in range(0, len(own), step):
                part = own[start : start + step]
                part_levels = levels if len(part) == count else levels[..., part]
                parts.append((part, self._write_part(part_levels, part, map_number, number)))
        if flat:
            flat.sort()
            middle = ((lows + highs) // 2)[flat].astype(levels.dtype)
            filled = np.broadcast_to(middle, (*levels.shape[:2], len(flat)))
            parts.append((flat, Coded(classic.constant_record(middle), filled)))
        if len(parts) == 1 and not copies:
            return parts[0][1]

        parts.sort(key=lambda part: part[0])
        sources = {c: 2 * index for index, (part, _) in enumerate(parts) for c in part}
        reconstruction = np.empty_like(levels)
        for part, coded in parts:
            reconstruction[..., part] = coded.reconstruction
        for channel, source in copies.items():
            sources[channel] = 2 * source + 1
            reconstruction[..., channel] = reconstruction[..., source]
        record = records.split_record(
            [sources[c] for c in range(count)], [coded.record for _, coded in parts]
        )
        if classic.packed_size(levels) < len(record):
            return Coded(classic.packed_record(levels), levels)
        return Coded(record, reconstruction)

    def _one_colour_suffices(self, lows: np.ndarray, highs: np.ndarray, tau: int) -> bool:
        """Whether one colour can stand for the whole tile."""
        fits = highs - lows <= 2 * tau
        if self.nodata is not None:
            fits &= (lows == highs) | (self.nodata < lows) | (highs < self.nodata)
        return bool(fits.all())

    def _write_part(
        self, levels: np.ndarray, channels: list[int], map_number: int, number: int
    ) -> Coded:
        if classic.packed_size(levels) <= _TINY_RECORD_BYTES:
            return Coded(classic.packed_record(levels), levels)
        coded = self._by_model(levels, channels, map_number, number)
        record = self._classic_below(levels, len(coded.record))
        return coded if record is None else Coded(record, levels)

    def _classic_below(self, levels: np.ndarray, size: int) -> bytes | None:
        if not self.fallback:
            return None
        packed_size = classic.packed_size(levels)
        found = classic_choice.records_smaller_than([levels], min(size, packed_size), self.effort)
        if found:
            return found[0]
        return classic.packed_record(levels) if packed_size < size else None

    def _by_model(
        self,
        levels: np.ndarray,
        channels: list[int],
        map_number: int,
        number: int,
        guide: Guide | None = None,
    ) -> Coded:
        group = self.groups[map_number]
        value_map = group.coding.value_map
        codes = group.coding.to_codes(levels, channels)
        wanted = TileSettings(value_map.max_code, value_map.tau, self.effort, self.coder)
        used, payload, decoded = best_attempt(
            self.params.spec,
            codes.shape,
            wanted,
            lambda settings: tiles.encode_tile(self.params, codes, settings, guide, number),
        )
        record = records.modelled_record(map_number, used.effort, payload)
        if value_map.tau == group.tau == 0:
            return Coded(record, levels)
        reconstruction = value_map.to_levels(decoded, channels)
        # The checksum vouches for whatever is reconstructed here, so the bound is checked first.
        if (
            np.maximum(reconstruction, levels) - np.minimum(reconstruction, levels)
        ).max() > group.tau:
            raise AssertionError("the model's reconstruction breaks the bound")
        return Coded(record, reconstruction.astype(levels.dtype))


def _chunk(record: bytes, reconstruction: np.ndarray) -> bytes:
    return record + records.samples_checksum(reconstruction)


def _find_copies(planes: np.ndarray, channels: Sequence[int]) -> dict[int, int]:
    """For each channel that equals an earlier one, the first such channel."""
    first: dict[bytes, int] = {}
    sources = {}
    for c in channels:
        sources[c] = first.setdefault(planes[c].tobytes(), c)
    return {channel: source for channel, source in sources.items() if source != channel}
