"""The fields of a compressed TIFF that change when its strips or tiles change length."""

import math

from nll_jax.files.archive.codings import coded_shape
from nll_jax.files.archive.survey import KeepWholeError, Survey
from nll_jax.files.formats.tiff import ifd
from nll_jax.files.formats.tiff.accounting import FRAME_BYTES, ByteAccounting, segment_tags
from nll_jax.files.formats.tiff.ifd import Tag
from nll_jax.format.layout import BARE, KEEPS_PARITY, REPEATS_END, Hole, Pointer


def _require_room(survey: Survey, coded: dict[int, Hole]) -> None:
    """A later compressor may do worse than today's, and its result must still fit the fields."""
    if len({pointer.position for pointer in survey.pointers}) < len(survey.pointers):
        raise KeepWholeError("its pages share a list of offsets or lengths")
    for pointer in survey.pointers:
        most = 1.5 * len(survey.content)
        if pointer.is_length:
            layout = survey.layouts[(hole := coded[pointer.anchor]).page]
            most = (
                1.5
                * math.prod(coded_shape(layout, hole.span))
                * (layout.bits / 8 or layout.dtype.itemsize)
            )
        if most + 2**10 >= 256**pointer.width:
            raise KeepWholeError("its offsets or lengths could outgrow their fields")


def add_pointers(survey: Survey, reader: ifd.Reader, pages: list[list[Tag]]) -> None:
    """Lets compressed holes change length, if every offset that this moves is known."""
    accounting = ByteAccounting(survey.content, reader, pages)
    if codes := accounting.tags_with_offsets():
        raise KeepWholeError(f"its tag {codes[0]} may point into the file")
    # GDAL leaves old tiles behind when it changes a file in place.
    if not accounting.is_geographic and (unexplained_bytes := accounting.unexplained_bytes()):
        raise KeepWholeError(f"{unexplained_bytes} of its bytes are not accounted for")
    is_big_endian = reader.dialect.order == ">"
    coded = {hole.offset: hole for hole in survey.holes if survey.layouts[hole.page].coding}
    links = set(reader.links)
    for offsets, lengths in map(segment_tags, pages):
        links.update((position, offsets.fields.step) for position in offsets.fields)
        for at, position in zip(offsets.values.tolist(), lengths.fields, strict=True):
            if at in coded:
                width = lengths.fields.step
                survey.pointers.append(Pointer(position, width, is_big_endian, at, True))
    survey.pointers += [Pointer(position, width, is_big_endian) for position, width in links]
    _require_room(survey, coded)
    starts = {hole.offset for hole in survey.holes}
    for index, hole in enumerate(survey.holes):
        if hole.offset not in coded:
            continue
        if accounting.has_frames:
            before = survey.content[hole.offset - FRAME_BYTES : hole.offset]
            last, after = (survey.content[hole.end + at :][:FRAME_BYTES] for at in (-4, 0))
            if int.from_bytes(before, "little") != hole.length or last != after:
                raise KeepWholeError("it was changed after it was cloud-optimised")
            leader = hole.offset - FRAME_BYTES
            survey.pointers.append(Pointer(leader, FRAME_BYTES, False, hole.offset, True))
            hole = hole._replace(length=hole.length + FRAME_BYTES, padding=REPEATS_END)
        else:
            # Directories and their values must stay at even offsets.
            is_last = hole.end not in starts and hole.end < len(survey.content)
            hole = hole._replace(padding=KEEPS_PARITY if is_last else BARE)
        survey.holes[index] = hole
