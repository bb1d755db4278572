"""A reader of format 3, written from docs/spec/format-3.md alone.

It trusts its input, and notes in `seen` each construct that it meets. The model's payloads, which
tests/engines holds to their own pages, go to the engine.
"""

import itertools
import math
import zlib
from fractions import Fraction

import numpy as np

from nll_jax.engines import tiles
from nll_jax.engines.settings import TileSettings
from nll_jax.format.byte_fields import Reader
from tests.format.reference.fast import decode_fast
from tests.format.reference.labels import decode_labels, read_repeats
from tests.format.reference.smooth import decode_smooth

DTYPES = ("b1", "u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8")


def signed(reader):
    field = reader.varint()
    return -(field + 1) // 2 if field % 2 else field // 2


def real(reader):
    whole = signed(reader)
    return math.ldexp(whole, signed(reader)) if whole else 0.0


def fixed(reader, width):
    return int.from_bytes(reader.take(width), "little")


def listed(reader, width):
    count = reader.varint()
    return decode_labels(reader.sized(), (1, 1, count), width).ravel().tolist() if count else []


def rising(reader, width):
    values = itertools.accumulate([fixed(reader, width), *listed(reader, width)])
    return [value % 256**width for value in values]


def flipped(value, dtype, to_rank):
    """From bits to a rank, or back."""
    top = 1 << 8 * dtype.itemsize - 1
    if dtype.kind == "f" and bool(value & top) == to_rank:
        return value ^ 2 * top - 1
    return value ^ top if dtype.kind in "if" else value


def rank_of_float(value, dtype):
    with np.errstate(over="ignore"):
        return flipped(int(np.array(value).astype(dtype).view(f"u{dtype.itemsize}")), dtype, True)


def grid_point(number, u, m, dtype):
    info, left = np.finfo(dtype), abs(number)
    p, last = info.nmant, max(0, info.maxexp - 1 - info.nmant - u)
    for k in range(last + 1):
        units = 2 * (m >> k + 1) + 1 if k else m
        points = -(-(2 ** (p + (k == 0))) // units)
        if left < points or k == last:
            size = (2**p * (k > 0) + left * units) * Fraction(2) ** (u + k)
            return math.copysign(min(size, Fraction(float(info.max))), number)
        left -= points


def geometric_point(number, step, shift, dtype):
    largest = float(np.finfo(dtype).max)
    t = ((abs(number) + shift + 2**63) % 2**64 - 2**63) * step
    if not -1074 <= t < 1024:
        return math.copysign(largest if t > 0 else 0, number)
    w = math.floor(t)
    f = t - w
    power = f * (f * (f * (79 / 1024) + 236 / 1024) + 709 / 1024) + 1
    return math.copysign(min(power * 2.0**w, largest), number)


def read_grid(reader, is_geometric, dtype):
    step, shift, even = 0, 0, math.inf
    if is_geometric:
        step, shift, even = real(reader), signed(reader), reader.varint()
    if even:
        u, (m, s), f = signed(reader), divmod(reader.varint(), 2), reader.varint()
        first = -f - 1 if s else f
    else:
        first = signed(reader)

    def point(code):
        number = (first + code + 2**63) % 2**64 - 2**63
        if abs(number) > even:
            return geometric_point(number, step, shift, dtype)
        return grid_point(number, u, m, dtype) if number else 0.0

    return lambda code: rank_of_float(point(code), dtype)


def read_map(reader, kind, dtype):
    """A function from a code to a rank."""
    width = dtype.itemsize
    if kind == 0:
        first, stride = fixed(reader, width), reader.varint()
        return lambda code: (first + code * stride) % 256**width
    if kind in (1, 5):
        return read_grid(reader, kind == 5, dtype)
    if kind == 2:
        return rising(reader, width).__getitem__
    start, spacing, factor = real(reader), real(reader), real(reader)
    if kind == 3:
        return lambda code: rank_of_float((float(code) * spacing + start) * factor, dtype)
    return lambda code: rank_of_float((float(code) * spacing + start) / factor, dtype)


class File:
    def __init__(self, data, params):
        self.params, self.seen, self.pages = params, set(), []
        self.reader = reader = Reader(data)
        assert reader.take(5) == b"\x89NLL\3"
        fields = Reader(reader.sized())
        assert zlib.crc32(data[: reader.position]) == fixed(reader, 4)
        if fields.varint():
            if not fields.varint():
                fields.sized()
            assert fields.take(4) == params.digest[:4]
        volumes = [self.read_volume(fields) for _ in range(fields.varint())]
        self.chunks = 0
        for _ in range(fields.varint()):
            fields.varint()
            self.chunk(fields.varint())
        for axes, shape, sides, dtype, groups in volumes:
            self.pages.append(page := np.empty(shape, dtype))
            for corner in itertools.product(*map(range, [0] * len(shape), shape, sides)):
                span = tuple(slice(at, at + side) for at, side in zip(corner, sides, strict=True))
                own = groups[span[axes.index("C")]] if len(groups) > 1 else None
                self.read_tile(self.chunk(fields.varint()), page[span], axes, own)
        fields.finish()
        reader.finish()

    def chunk(self, length):
        content = self.reader.take(length - 4)
        assert zlib.crc32(content, self.chunks) == fixed(self.reader, 4)
        self.chunks += 1
        return content

    def read_volume(self, fields):
        flags, layout = fields.byte(), fields.byte()
        self.seen |= {f"layout bit {bit}" for bit in range(3, 8) if layout >> bit & 1}
        dtype, count = np.dtype(DTYPES[flags % 16]), layout % 8 + 1
        axes = str(fields.take(count), "ascii") if layout & 8 else "SWVUTZYX"[-count:]
        shape = [fields.varint() for _ in axes]
        sides = [fields.varint() for _ in axes] if layout & 16 else shape
        channels = shape[axes.index("C")] if "C" in axes else 1
        bounds = [real(fields) for _ in range(channels if layout & 32 else 1)]
        if layout & 128:
            real(fields)
            bounds = [(bound, real(fields)) for bound in bounds]
        fields.take(dtype.itemsize if flags & 32 else 0)
        return axes, shape, sides, dtype, range(len(bounds)) if layout & 64 else bounds

    def read_tile(self, chunk, tile, axes, groups):
        """Channels that are alike in `groups` share a part."""
        for letter in "YC":
            if letter not in axes:
                tile, axes = tile[None], letter + axes
        tile = np.moveaxis(tile, [axes.index(letter) for letter in "CYX"], [-3, -2, -1])
        parts = {}
        for channel, group in enumerate(groups or [0] * tile.shape[-3]):
            parts.setdefault(group, []).append(channel)
        reader, crc = Reader(chunk[:-4]), 0
        for index, channels in enumerate(parts.values(), 1):
            record = Reader(reader.rest() if index == len(parts) else reader.sized())
            shape = math.prod(tile.shape[:-3]) * len(channels), *tile.shape[-2:]
            bits = self.read_part(record, shape, len(channels), tile.dtype)
            crc = zlib.crc32(bits.tobytes(), crc)
            tile[..., channels, :, :] = bits.view(tile.dtype).reshape(
                *tile.shape[:-3], -1, *shape[1:]
            )
        assert crc == int.from_bytes(chunk[-4:], "little")

    def read_part(self, reader, shape, channels, dtype):
        first = reader.byte()
        self.seen.add(f"part {min(first, 128)}")
        if first == 0:
            return decode_labels(reader.rest(), shape, dtype.itemsize)
        if first >= 128:
            bits = self.read_coded(reader, first, shape, dtype)
            return np.array(bits, f"<u{dtype.itemsize}").reshape(shape)
        sources = read_repeats(reader, shape)
        inner = distinct = tuple(max(places) + 1 for places in sources)
        if channels == 1 and shape[1] > 1 and 1 in distinct[1:]:
            inner = 1, distinct[0], distinct[1] * distinct[2]
            self.seen.add("repeats that leave a line")
        return self.read_part(reader, inner, 1, dtype).reshape(distinct)[np.ix_(*sources)].copy()

    def read_coded(self, reader, first, shape, dtype):
        self.seen |= {
            f"map {first % 8}",
            *(f"bit {bit}" for bit in range(3, 7) if first >> bit & 1),
        }
        width = dtype.itemsize
        rank_of, top, slack = read_map(reader, first % 8, dtype), reader.varint(), reader.varint()
        classes, common, rare = np.zeros(shape, int), [], []
        if first & 8:
            common = [fixed(reader, width) for _ in range(reader.varint())]
            rare = listed(reader, width)
            classes = decode_labels(reader.sized(), shape, 1)
        b = reader.varint() if first & 16 else 0
        lows = listed(reader, next(n for n in (1, 2, 4, 8) if 8 * n >= b)) if b else []
        corrections = listed(reader, width) if first & 32 else []
        variants, code = {}, 0
        for _ in range(reader.varint() if first & 64 else 0):
            code += reader.varint()
            variants.setdefault(code, []).append(fixed(reader, width))
        choices = listed(reader, 1) if first & 64 else []
        self.seen |= {name for name, found in [("rare", rare), ("choices", choices)] if found}
        codes = self.read_codes(reader, top, slack, classes != 0) if top else np.zeros(shape, int)
        moves = dict(zip(np.unique(codes[classes == 0]).tolist(), corrections, strict=False))
        rare, lows, choices = iter(rare), iter(lows), iter(choices)

        def sample(kind, code):
            if kind:
                return common[kind - 1] if kind <= len(common) else next(rare)
            if code in variants:
                return variants[code][next(choices) if len(variants[code]) > 1 else 0]
            z = moves.get(code, 0)
            rank = rank_of(code << b | next(lows) if b else code)
            return flipped((rank + (-(z + 1) // 2 if z % 2 else z // 2)) % 256**width, dtype, False)

        return list(map(sample, classes.ravel().tolist(), codes.ravel().tolist()))

    def read_codes(self, reader, top, slack, missing):
        first, shape = reader.byte(), missing.shape
        self.seen.add(f"codes {first}")
        if first == 0:
            return np.minimum(self.read_model(reader, top, slack, missing), top)
        if first == 1:
            return decode_fast(reader.rest(), missing)
        if first == 2:
            return decode_smooth(reader.rest(), shape, top, slack, missing)
        if first == 3:
            return decode_labels(reader.rest(), shape, 2)
        if first == 16:
            return np.full(shape, reader.varint())
        if first == 17:
            roles, layers = np.array([reader.varint() for _ in missing]), []
            inner = iter(
                [] if roles.all() else self.read_codes(reader, top, slack, missing[roles == 0])
            )
            for role in roles:
                constant = np.full(shape[1:], role // 2)
                layers.append(constant if role % 2 else layers[-role // 2] if role else next(inner))
            return np.array(layers)
        if first == 18:
            stride = reader.varint()
            return self.read_codes(reader, top // stride, slack // stride, missing) * stride
        lists = (
            [rising(reader, 2) for _ in missing] if first == 20 else [rising(reader, 2)] * shape[0]
        )
        inner = self.read_codes(reader, max(1, max(map(len, lists)) - 1), 0, missing)
        return np.array([np.take(*pair, mode="clip") for pair in zip(lists, inner, strict=True)])

    def read_model(self, reader, top, slack, missing):
        style, effort = divmod(reader.byte(), 4)
        layers, rows, columns = missing.shape
        if rows == 1:
            self.seen.add("folded")
            missing = np.pad(missing, ((0, 0), (0, 0), (0, -columns % 8)), "edge").reshape(
                layers, -1, 8
            )
        missing = np.moveaxis(missing, 0, 2)
        largest = 1 if (top, slack) == (1, 0) else max(top, 255)
        settings = TileSettings(largest, slack, effort, missing=missing if missing.any() else None)
        payload = bytes([style] * self.params.spec.adaptive) + reader.rest()
        tile = tiles.decode_tile(self.params, payload, missing.shape, settings, None, 0)
        return (
            np.moveaxis(tile, 2, 0)
            .reshape(layers, -1)[:, : rows * columns]
            .reshape(layers, rows, -1)
        )
