"""The encoder's search for the smallest record of a volume's tile."""

import dataclasses
import functools

import numpy as np

from nll_jax.codec.record_choice import ChannelGroup, Coded, RecordWriter
from nll_jax.codec.records import samples_checksum
from nll_jax.codec.settings import Settings
from nll_jax.codec.value_choice import choose_coding
from nll_jax.codec.volumes.lattices import MODEL_CODES
from nll_jax.codec.volumes.quantising import Bound, Quantised, is_missing, quantise
from nll_jax.codec.volumes.volume_records import (
    MAX_COMMON_VALUES,
    MAX_LISTED_SAMPLES,
    Method,
    low_dtype,
)
from nll_jax.format import byte_fields, code_maps
from nll_jax.format.code_maps import CodeMap, Table, bits_dtype, to_ranks
from nll_jax.format.params import Params
from nll_jax.format.volume import Span, Volume, from_layers, to_layers

# A table pays if its values occur this often on average.
_USES_OF_A_TABLE_ENTRY = 8
# At effort 1 a mask gets the model only if that adds little time: if its distinct layers hold
# this few samples, or an eighth of the tile's.
_SMALL_MASK_SAMPLES = 2**15
_QUICK_LEVEL, _SLOW_LEVEL = 1, 12


@dataclasses.dataclass(frozen=True)
class VolumeWriter:
    """Encodes the tiles of one volume.

    Attributes:
        ends: The range whose ends must be kept: none, one, or one for each channel.
    """

    params: Params
    settings: Settings
    volume: Volume
    ends: tuple[tuple[float, float] | None, ...] = ()

    def write(self, samples: np.ndarray, span: Span, number: int) -> bytes:
        """The chunk of tile number `number`, without the checksum that seals it."""
        volume = self.volume
        layers = to_layers(samples, volume.axes).astype(samples.dtype.newbyteorder("="))
        if layers.dtype.kind == "b":
            # Pillow's bilevel images hold 255 for true.
            layers = (layers.view(np.uint8) != 0).view(np.uint8)
        records = []
        for first, channels in volume.parts(span):
            part = layers[..., channels]
            flat = np.ascontiguousarray(part).reshape(*part.shape[:2], -1)
            record, decoded = self._write_part(flat, self._bound(first), number)
            layers[..., channels] = decoded.reshape(part.shape)
            records.append(record)
        checksum = samples_checksum(from_layers(layers, samples.shape, volume.axes))
        return b"".join([*map(byte_fields.sized, records[:-1]), records[-1], checksum])

    def _bound(self, channel: int) -> Bound:
        volume, ends = self.volume, self.ends[channel % len(self.ends)] if self.ends else None
        return Bound(
            volume.taus[channel], volume.nodata, volume.stable, ends, self.settings.keep_ends
        )

    def _write_part(self, samples: np.ndarray, bound: Bound, number: int) -> Coded:
        quantised = quantise(samples, bound)
        coded = self._write_coded(quantised, number)
        # Where the codes are wide or exact, plain Zstandard sometimes does better.
        if self.settings.fallback and (not bound.tau or 8 * len(coded.record) > 12 * samples.size):
            record = _plain_record(quantised.targets, len(coded.record))
            if record is not None:
                return Coded(record, quantised.targets)
        return coded

    def _write_coded(self, quantised: Quantised, number: int) -> Coded:
        targets, apart = quantised.targets, quantised.apart
        rest = b""
        if quantised.lattice is not None:
            codes, code_map, first = _codes(quantised)
            low_bits = max(int(codes.max()).bit_length() - 16, 0)
            apart = apart | _not_reached(targets, apart, codes, code_map, low_bits)
        if not apart.all():
            present = ~apart if apart.any() else np.s_[...]
            codes = np.where(apart, codes[present].min(), codes)
            shunned = None if quantised.shunned is None else quantised.shunned - first
            levels = self._write_levels(
                (codes >> low_bits).astype(np.uint16),
                number,
                missing=apart if apart.any() else None,
                tau=quantised.slack,
                nodata=shunned if shunned is not None and 0 <= shunned < MODEL_CODES else None,
            )
            if low_bits:
                low = codes[present] & (1 << low_bits) - 1
                extra = byte_fields.pack_planes(low.astype(low_dtype(low_bits)))
            elif quantised.slack:
                moved = np.where(apart, codes, levels.reconstruction)
                targets, extra = (
                    np.where(apart, targets, code_map.samples(moved, targets.dtype)),
                    b"",
                )
            else:
                extra = _corrections(targets[present], codes[present], code_map)
            fields = code_map.to_bytes(targets.dtype), byte_fields.varints(low_bits)
            rest = b"".join([*fields, byte_fields.sized(extra), levels.record])
        return Coded(
            bytes([Method.CODED]) + self._write_apart(targets, apart, number) + rest, targets
        )

    def _write_apart(self, targets: np.ndarray, apart: np.ndarray, number: int) -> bytes:
        """The samples that have no code: their values, then their places."""
        bits = targets[apart].view(bits_dtype(targets.dtype))
        values, which, counts = np.unique(bits, return_inverse=True, return_counts=True)
        common = np.argsort(-counts, kind="stable")[:MAX_COMMON_VALUES]
        if len(values) > 8:
            common = common[counts[common] > 2]
        class_of = np.full(len(values), len(common) + 1, np.uint8)
        class_of[common] = np.arange(1, len(common) + 1)
        rare = bits[class_of[which] > len(common)]
        head = byte_fields.varints(len(common)) + byte_fields.little_endian(values[common])
        head += byte_fields.sized(byte_fields.pack_planes(rare) if len(rare) else b"")
        if not len(bits):
            return head
        forms = []
        if len(bits) <= MAX_LISTED_SAMPLES:
            gaps = np.diff(np.flatnonzero(apart), prepend=-1) - 1
            pairs = zip(gaps.tolist(), class_of[which].tolist(), strict=True)
            listed = b"".join(byte_fields.varints(gap) + bytes([kind]) for gap, kind in pairs)
            forms.append(byte_fields.varints(len(bits)) + listed)
        if len(bits) > 16:
            classes = np.zeros(apart.shape, np.uint8)
            classes[apart] = class_of[which]
            distinct = len({layer.tobytes() for layer in np.moveaxis(classes, 2, 0)})
            is_small = distinct * classes[..., 0].size <= max(
                _SMALL_MASK_SAMPLES, classes.size // 8
            )
            mask = self._write_levels(
                classes, number, modelled=is_small or self.settings.effort > 1
            )
            forms.append(byte_fields.varints(0) + byte_fields.sized(mask.record))
        return head + min(forms, key=len)

    def _write_levels(
        self,
        levels: np.ndarray,
        number: int,
        *,
        missing: np.ndarray | None = None,
        tau: int = 0,
        nodata: int | None = None,
        modelled: bool = True,
    ) -> Coded:
        """A value map, then a record as an image's tile has."""
        settings, channels = self.settings, tuple(range(levels.shape[2]))
        coding = choose_coding(levels, channels, tau, nodata)
        writer = RecordWriter(
            self.params,
            settings.effort,
            settings.coder,
            [ChannelGroup(channels, tau, coding)],
            nodata,
            settings.fallback,
            missing,
            modelled,
            may_be_picture=self.volume.channels > 1 and self.volume.dtype.kind != "f",
        )
        record, reconstruction = writer.write_record(levels, number)
        return Coded(coding.value_map.to_bytes() + record, reconstruction)


def valid_range(samples: np.ndarray, nodata: float | None) -> tuple[float, float] | None:
    """The least and the greatest sample that is finite and is not `nodata`."""
    valid = samples[~is_missing(samples, nodata)]
    return (valid.min().item(), valid.max().item()) if len(valid) else None


def _codes(quantised: Quantised) -> tuple[np.ndarray, CodeMap, int]:
    """The uint64 codes, 0 where a sample is apart, with their map and the number of code 0."""
    targets, apart, lattice = quantised.targets, quantised.apart, quantised.lattice
    assert lattice is not None
    present = ~apart if apart.any() else np.s_[...]
    numbers, values = lattice.numbers[present].ravel(), targets[present].ravel()
    first, last = int(numbers.min()), int(numbers.max())
    own = (numbers - numbers.dtype.type(first)).astype(np.uint64)
    code_map = None
    if last - first >= MODEL_CODES:
        ranks = np.unique(to_ranks(values))
        if len(ranks) <= min(MODEL_CODES, len(values) // _USES_OF_A_TABLE_ENTRY):
            own, code_map = np.searchsorted(ranks, to_ranks(values)).astype(np.uint64), Table(ranks)
    elif last - first < MODEL_CODES - 2:
        # An end of the range that is kept exact gets a code beside that of its point.
        lowest, highest = values == values.min(), values == values.max()
        if (~highest[own == last - first]).any():
            own, last = own + highest, last + 1
        if (~lowest[own == 0]).any():
            own, first = own + ~lowest, first - 1
    codes = np.zeros(apart.shape, np.uint64)
    codes[present] = own.reshape(codes[present].shape)
    return codes, code_map or lattice.code_map(first, last), first


def _not_reached(
    targets: np.ndarray, apart: np.ndarray, codes: np.ndarray, code_map: CodeMap, low_bits: int
) -> np.ndarray:
    """The samples that their code cannot give, such as the second of two values that share one."""
    bits = targets.view(bits_dtype(targets.dtype))
    if low_bits:
        return code_map.samples(codes, targets.dtype).view(bits.dtype) != bits
    present = ~apart if apart.any() else np.s_[...]
    places, table = codes.view(np.int64), np.zeros(MODEL_CODES, bits.dtype)
    table[places[present]] = bits[present]
    return table[places] != bits


def _corrections(targets: np.ndarray, codes: np.ndarray, code_map: CodeMap) -> bytes:
    places = codes.view(np.int64)
    table, is_used = np.zeros(MODEL_CODES, targets.dtype), np.zeros(MODEL_CODES, bool)
    table[places], is_used[places] = targets, True
    mapped = code_map.samples(np.flatnonzero(is_used).astype(np.uint64), targets.dtype)
    return code_maps.pack_corrections(table[is_used], mapped)


def _plain_record(samples: np.ndarray, size: int) -> bytes | None:
    """The samples through Zstandard, layer by layer, if that takes under `size` bytes."""
    ordered = np.moveaxis(samples, 2, 0)
    forms = {
        Method.BYTES: functools.partial(byte_fields.zstd, byte_fields.little_endian(ordered)),
        Method.BYTE_PLANES: functools.partial(byte_fields.pack_planes, ordered),
    }
    records = []
    for method, compress in list(forms.items())[: samples.itemsize]:
        quick = compress(_QUICK_LEVEL)
        # The slow level gains little on noise, and several times over on labels.
        if len(quick) < size * (4 if 8 * len(quick) < samples.nbytes else 1.25):
            records.append(bytes([method]) + min(quick, compress(_SLOW_LEVEL), key=len))
    return min((record for record in records if len(record) < size), key=len, default=None)
