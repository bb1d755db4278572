"""A source in, its archive out. What is written has been restored and compared with the source."""

import dataclasses
import functools
import itertools
import shutil
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import IO

from nll_jax.engines.threads import run_all
from nll_jax.errors import DamagedFileError
from nll_jax.files.archive import judging, recording, restoring
from nll_jax.files.archive.bounds import scales_note
from nll_jax.files.archive.gzip_members import is_one_stream
from nll_jax.files.archive.recognition import DATASETS
from nll_jax.files.archive.skeleton import Skeleton
from nll_jax.files.archive.survey import KeepWholeError, Survey, valid_ends
from nll_jax.files.io.mapping import Scratch, content_of, is_large
from nll_jax.files.outline import bounds_by_page, check_stored_bytes
from nll_jax.format import byte_fields, container
from nll_jax.format.archive import UNCHANGED_NOTE, Description, Entry, read_description
from nll_jax.format.byte_fields import Buffer
from nll_jax.format.container import (
    ARCHIVE_SECTION,
    RECIPE_SECTION,
    SKELETON_SECTION,
    Container,
    Header,
)
from nll_jax.format.document import Limits, Page
from nll_jax.format.layout import Layout
from nll_jax.format.pieces import MAX_SKELETON_PIECE, Joined, pack_piece, unpack_piece

# These are the names of notes, besides `metadata.ORIGIN` and `metadata.FINGERPRINT`.
WHY_WHOLE_NOTE, SCALES_NOTE = "whole", "scales"
_PIECES_AT_ONCE = 8
# Storing a source whole adds about this much to its size.
_WHOLE_OVERHEAD_BYTES = 128
# A recipe is kept unasked if it adds at most this share to the file, or at most so many bytes.
_RECIPE_SHARE, _SHORT_RECIPE = 0.05, 64
_NO_PAGES = Header("predictive", bytes(container.MODEL_HASH_BYTES), 0, 1, (), (), (), ())

Encode = Callable[[list[Page], IO[bytes] | None], Iterable[bytes]]
Decode = Callable[[Container], list[Page]]


def _checked_piece(content: bytes) -> bytes:
    piece = pack_piece(content)
    if unpack_piece(piece, int) != content:
        raise DamagedFileError("compressed bytes did not expand to what they were made from")
    return piece


def _assemble(
    out: IO[bytes],
    description: Description,
    skeleton: Iterable[Buffer],
    coded: Container | None,
    scratch: Scratch,
    record: Callable[[int], bytes | None] | None = None,
) -> None:
    """Writes the file `coded`, if there is one, with the archive's sections after its own.

    `record` is told the file's size without a recipe, and may give one.
    """
    header = coded.header if coded else _NO_PAGES
    numbers = itertools.count()
    sections = list(header.sections)

    def put(stream: IO[bytes], chunk: Buffer) -> int:
        number = next(numbers)
        return (
            stream.write(chunk) + stream.write(byte_fields.checksum(chunk, number)) if chunk else 0
        )

    with scratch.stream(description.skeleton_bytes) as waiting:
        if coded:
            for tile in range(len(header.front_lengths)):
                put(waiting, coded.front(tile))
            for index in range(len(header.sections)):
                put(waiting, coded.section(index))
        sections.append((ARCHIVE_SECTION, put(waiting, description.to_section())))
        contents = iter(functools.partial(Joined(skeleton).read, MAX_SKELETON_PIECE), b"")
        while batch := list(itertools.islice(contents, _PIECES_AT_ONCE)):
            pieces = run_all(_checked_piece, batch, _PIECES_AT_ONCE)
            sections += [(SKELETON_SECTION, put(waiting, piece)) for piece in pieces]
        start = dataclasses.replace(header, sections=tuple(sections)).to_bytes()
        if record and (recipe := record(len(start) + waiting.tell() + sum(header.tile_lengths))):
            sections.append((RECIPE_SECTION, put(waiting, recipe)))
            start = dataclasses.replace(header, sections=tuple(sections)).to_bytes()
        out.write(start)
        waiting.seek(0)
        shutil.copyfileobj(waiting, out, MAX_SKELETON_PIECE)
    for tile, length in enumerate(header.tile_lengths):
        put(out, coded.tile(tile) if coded and length else b"")


def write_whole(
    out: IO[bytes],
    source: memoryview,
    entry: Entry,
    notes: Mapping[str, bytes],
    limits: Limits,
    scratch: Scratch,
) -> None:
    limits.check("samples", len(source))
    _assemble(
        out, Description(entry, notes, len(source), zlib.crc32(source)), [source], None, scratch
    )


def _with_original_range(layout: Layout, original: Page, decoded: Page) -> Layout:
    """`layout`, with the original's range added if the decoded samples leave that range."""
    before, after = (valid_ends(page.samples, decoded.nodata) for page in (original, decoded))
    if before and after and not before[0] <= after[0] <= after[1] <= before[1]:
        return dataclasses.replace(layout, ends=before)
    return layout


def _describe(
    skeleton: Skeleton, entry: Entry, layouts: Sequence[Layout], pages: Sequence[Page]
) -> Description:
    description = skeleton.describe(entry)
    check = 0
    for run in () if description.is_coded else restoring.content(description, skeleton, pages):
        check = zlib.crc32(run, check)
    return dataclasses.replace(description, layouts=layouts, check=check)


def _recipe(source: memoryview, survey: Survey, is_needed: bool, file_bytes: int) -> bytes | None:
    if not is_needed:
        # The section's checksum, kind and length count too.
        most = max(int(_RECIPE_SHARE * file_bytes), _SHORT_RECIPE) - byte_fields.CHECKSUM_BYTES
        return recording.record(
            source, survey, most - len(byte_fields.varints(RECIPE_SECTION, most))
        )
    if (recipe := recording.record(source, survey, len(source) + _WHOLE_OVERHEAD_BYTES)) is None:
        raise KeepWholeError("its compressed bytes cannot be made again")
    return recipe


def _whole_bytes(
    source: memoryview, description: Description, survey: Survey, scratch: Scratch
) -> int:
    with scratch.stream(len(source)) as stream:
        write_whole(stream, source, description.entry, description.notes, survey.limits, scratch)
        return stream.tell()


def write_surveyed(
    out: IO[bytes],
    source: memoryview,
    survey: Survey,
    entry: Entry,
    notes: Mapping[str, bytes],
    encode: Encode,
    decode: Decode,
    scratch: Scratch,
    same_bytes: bool = False,
) -> None:
    """Writes the archive of a surveyed source.

    Any NllError means that `out` is of no use, and that the source should be stored whole.

    A deflated source none of whose samples changes gets a recipe, if that costs little. With
    `same_bytes` it gets one at any cost, and a source whose bytes would differ is refused.
    """
    is_compressed = recording.is_compressed(survey)
    unrecorded = recording.why_unrecorded(survey) if is_compressed else None
    # Other programs index the members of such a file, so it comes back as it was or not at all.
    has_members = bool(survey.gzip_members) and not is_one_stream(source, survey.gzip_members)
    same_bytes |= has_members or survey.origin in DATASETS
    if same_bytes and unrecorded:
        raise KeepWholeError(unrecorded)
    size = sum(page.samples.nbytes for page in survey.pages)
    with scratch.stream(size) as stream:
        with scratch.stream(size) as spill:
            stream.writelines(encode(survey.pages, spill if is_large(survey.pages) else None))
        coded = Container(content_of(stream), survey.limits)
    coded_bytes = judging.coded_bytes(coded)
    if coded_bytes > len(source) + _WHOLE_OVERHEAD_BYTES:
        raise KeepWholeError("coding its samples saves nothing")
    pages, layouts = decode(coded), survey.layouts
    if coded.header.tau:
        layouts = list(map(_with_original_range, layouts, survey.pages, pages))
        restoring.hold_in_range(pages, layouts)
    skeleton = Skeleton(survey, pages, coded_bytes)
    if scales := scales_note(survey, bounds_by_page(coded)):
        notes = {**notes, SCALES_NOTE: scales}
    if same_bytes and skeleton.is_changed:
        raise KeepWholeError(
            "it has more than one gzip stream" if has_members else "its samples would change"
        )
    if coded.header.tau and not (skeleton.is_changed or is_compressed):
        notes = {**notes, UNCHANGED_NOTE: b""}
    description = dataclasses.replace(_describe(skeleton, entry, layouts, pages), notes=notes)
    is_recorded = is_compressed and not (unrecorded or skeleton.is_changed)
    record = functools.partial(_recipe, source, survey, same_bytes) if is_recorded else None
    _assemble(out, description, skeleton, coded, scratch, record)
    if out.tell() > len(source) + _WHOLE_OVERHEAD_BYTES or (
        same_bytes and out.tell() > _whole_bytes(source, description, survey, scratch)
    ):
        raise KeepWholeError("coding its samples saves nothing")

    written = Container(content_of(out), survey.limits)
    check_stored_bytes(written)
    verdict = judging.judge(written, read_description(written), pages, source, scratch, survey)
    if verdict.faults:
        raise KeepWholeError(f"it would not come back: {verdict.faults[0]}")
