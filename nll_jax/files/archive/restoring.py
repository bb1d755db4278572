"""A description, a skeleton and samples in; the source's bytes out."""

import bisect
import dataclasses
import math
import os
import struct
import zlib
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, Any

import numpy as np

from nll_jax.engines.native import deflate_recipe
from nll_jax.errors import DamagedFileError
from nll_jax.files.formats.bits import pack_rows
from nll_jax.files.io.mapping import blocks
from nll_jax.format.archive import Description
from nll_jax.format.byte_fields import Buffer
from nll_jax.format.document import Limits, Page
from nll_jax.format.layout import KEEPS_PARITY, REPEATS_END, Hole, Layout
from nll_jax.format.pieces import Joined

_GZIP_STEP = 2**22


def held_in_range(samples: np.ndarray, layout: Layout, nodata: float | None) -> np.ndarray:
    """Clips samples to the source's range, which only brings them nearer to their originals."""
    if layout.ends is None:
        return samples
    low, high = np.array(layout.ends, samples.dtype)
    may_move = np.isfinite(samples)
    if nodata is not None:
        may_move &= samples != samples.dtype.type(nodata)
    raised = np.where(may_move & (samples < low), low, samples)
    return np.where(may_move & (samples > high), high, raised)


def hold_in_range(pages: Sequence[Page], layouts: Iterable[Layout]) -> None:
    """`held_in_range`, in place."""
    for page, layout in zip(pages, layouts, strict=True):
        for span in blocks(page.samples.shape) if layout.ends else ():
            page.samples[span] = held_in_range(page.samples[span], layout, page.nodata)


def _take_exactly(skeleton: Joined, count: int) -> Iterator[memoryview]:
    for run in skeleton.take(count):
        count -= len(run)
        yield run
    if count:
        raise DamagedFileError("the archive's skeleton is too short for its holes")


def _uncompressed(hole: Hole, layout: Layout, page: Page, skeleton: Joined) -> Iterator[Buffer]:
    stored = layout.as_stored(page.samples[hole.span])
    by_rows, is_first = bool(layout.bits or hole.padding), True
    for span in blocks(stored.shape, layout.row_axes * by_rows):
        block = held_in_range(stored[span], layout, page.nodata)
        rows = block.reshape(-1, math.prod(block.shape[-layout.row_axes :]))
        rows = pack_rows(rows, layout.bits) if layout.bits else rows.astype(layout.dtype)
        for row in rows if hole.padding else [rows]:
            yield from _take_exactly(skeleton, 0 if is_first else hole.padding)
            yield row.tobytes()
            is_first = False


def bare_samples(hole: Hole, layout: Layout, page: Page) -> bytes:
    """A compressed hole's rows, as they would lie in an uncompressed one."""
    return b"".join(_uncompressed(hole._replace(padding=0), layout, page, Joined(())))


def content(
    description: Description,
    skeleton: Iterable[Buffer],
    pages: Sequence[Page],
    follower: deflate_recipe.Follower | None = None,
) -> Iterator[Buffer]:
    """The bytes of a source, before any gzip. Compressed holes need a `follower`."""
    joined, end = Joined(skeleton), 0
    for hole in description.holes:
        yield from _take_exactly(joined, hole.offset - end)
        layout, page = description.layouts[hole.page], pages[hole.page]
        if follower and layout.coding:
            yield follower.hole(hole, layout, bare_samples(hole, layout, page))
        else:
            yield from _uncompressed(hole, layout, page, joined)
        end = hole.end
    yield from joined.take(description.skeleton_bytes + 1)


@dataclasses.dataclass
class _Moves:
    """Where the source's bytes lie once its compressed holes have their new lengths."""

    offsets: list[int] = dataclasses.field(default_factory=list)
    growth: list[int] = dataclasses.field(default_factory=lambda: [0])
    lengths: dict[int, int] = dataclasses.field(default_factory=dict)

    def new(self, offset: int) -> int:
        return offset + self.growth[bisect.bisect_left(self.offsets, offset)]


def _write_coded(
    description: Description, skeleton: Joined, pages: Sequence[Page], out: IO[bytes]
) -> _Moves:
    from nll_jax.files.archive import codings

    moves, end = _Moves(), 0
    for hole in description.holes:
        layout, page = description.layouts[hole.page], pages[hole.page]
        out.writelines(_take_exactly(skeleton, hole.offset - end))
        end = hole.end
        if not layout.coding:
            out.writelines(_uncompressed(hole, layout, page, skeleton))
            continue
        box = held_in_range(layout.as_stored(page.samples[hole.span]), layout, page.nodata)
        moves.lengths[hole.offset] = out.write(data := codings.compress(box, layout, hole))
        if hole.padding == REPEATS_END:
            out.write(data[-4:])
        elif hole.padding == KEEPS_PARITY:
            out.write(bytes((out.tell() - end) % 2))
        moves.offsets.append(hole.offset)
        moves.growth.append(out.tell() - end)
    out.writelines(skeleton.take(description.skeleton_bytes + 1))
    return moves


def _update_pointers(description: Description, moves: _Moves, out: IO[bytes]) -> None:
    size = out.tell()
    for position, width, is_big_endian, anchor, is_length in description.pointers:
        order: Any = "big" if is_big_endian else "little"
        if not 0 <= (at := moves.new(position)) <= size - width:
            raise DamagedFileError("a pointer lies outside the restored file")
        out.seek(at)
        old = int.from_bytes(out.read(width), order)
        new = (
            moves.lengths.get(anchor, -1)
            if is_length
            else moves.new(anchor + old) - moves.new(anchor)
        )
        if not 0 <= new < 256**width:
            raise DamagedFileError("an offset or a length no longer fits its field")
        out.seek(at)
        out.write(new.to_bytes(width, order))
    out.seek(0, os.SEEK_END)


def checked(
    runs: Iterable[Buffer], check: int | None, length: int | None = None
) -> Iterator[Buffer]:
    found = size = 0
    for run in runs:
        found, size = zlib.crc32(run, found), size + len(run)
        yield run
    if check not in (None, found) or length not in (None, size):
        raise DamagedFileError("the checksum of the restored bytes differs")


def _gzipped(runs: Iterable[Buffer], header: bytes) -> Iterator[bytes]:
    deflater, check, length = zlib.compressobj(wbits=-15), 0, 0
    yield header
    for run in runs:
        check, length = zlib.crc32(run, check), length + len(run)
        yield deflater.compress(run)
    yield deflater.flush() + struct.pack("<II", check, length % 2**32)


def _rebuilt(
    description: Description,
    section: Buffer,
    skeleton: Iterable[Buffer],
    pages: Sequence[Page],
    limits: Limits,
) -> Iterator[Buffer]:
    with deflate_recipe.Follower(section, limits.max_samples) as follower:
        runs = content(description, skeleton, pages, follower)
        if not description.gzip_header:
            yield from runs
            return
        yield description.gzip_header
        joined, left = Joined(checked(runs, description.check)), description.source_bytes
        while run := joined.read(_GZIP_STEP):
            yield follower.gzip(run, left)
            left -= len(run)


def certain_bytes(
    description: Description, skeleton: Iterable[Buffer], pages: Sequence[Page], limits: Limits
) -> Iterator[Buffer] | None:
    """The restored file, checked as it ends; or None if a compressor has a say in its bytes."""
    if (sums := description.restored_sums) is None:
        return None
    if description.recipe:
        runs = _rebuilt(description, description.recipe(), skeleton, pages, limits)
        return checked(runs, sums[1], sums[0])
    return checked(content(description, skeleton, pages), description.check)


def write(
    description: Description,
    skeleton: Iterable[Buffer],
    pages: Sequence[Page],
    out: IO[bytes],
    limits: Limits,
    *,
    is_checked: bool = True,
) -> None:
    """Restores a source into an empty stream that can seek and be read.

    Without `is_checked`, the samples need not be the archive's own, so no recipe is followed.
    """
    if is_checked and (runs := certain_bytes(description, skeleton, pages, limits)):
        out.writelines(runs)
        return
    if description.is_coded:
        from nll_jax.files.archive import codings

        coded = (hole for hole in description.holes if description.layouts[hole.page].coding)
        shapes = (codings.coded_shape(description.layouts[h.page], h.span) for h in coded)
        limits.check("samples", sum(map(math.prod, shapes)))
        limits.check("samples", max((hole.length for hole in description.holes), default=0) // 16)
        _update_pointers(description, _write_coded(description, Joined(skeleton), pages, out), out)
        return
    runs = checked(content(description, skeleton, pages), description.check if is_checked else None)
    out.writelines(_gzipped(runs, description.gzip_header) if description.gzip_header else runs)
