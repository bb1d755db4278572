"""Cuts the holes out of a surveyed source, and makes the changes that its format requires."""

import bisect
import dataclasses
import itertools
import struct
from collections.abc import Iterator, Sequence

import numpy as np

from nll_jax.files.archive.survey import Amend, Edit, KeepWholeError, Survey
from nll_jax.files.io.mapping import blocks
from nll_jax.format.archive import Description, Entry
from nll_jax.format.byte_fields import Buffer, little_endian
from nll_jax.format.document import Page
from nll_jax.format.layout import Hole


def _differ(ours: np.ndarray, theirs: np.ndarray) -> bool:
    return any(little_endian(ours[at]) != little_endian(theirs[at]) for at in blocks(ours.shape))


def _amended(
    survey: Survey, amend: Amend, arrays: list[np.ndarray], coded_bytes: int
) -> list[Edit]:
    try:
        edits = sorted(amend(arrays, coded_bytes), key=lambda edit: edit.offset)
    except (OverflowError, ValueError, struct.error) as error:
        raise KeepWholeError(f"its header cannot be brought up to date: {error}") from None
    parts = sorted((p.offset, p.offset + p.length) for each in (edits, survey.holes) for p in each)
    if any(end > start for (_, end), (start, _) in itertools.pairwise(parts)):
        raise KeepWholeError("the fields that must change with its samples overlap")
    return edits


class Skeleton:
    """The bytes of a source outside its holes, given in runs.

    They are amended for samples that come back as `restored`, and that were coded in `coded_bytes`.
    """

    def __init__(self, survey: Survey, restored: Sequence[Page] = (), coded_bytes: int = 0) -> None:
        self._survey = survey
        self._edits: list[Edit] = []
        arrays = [page.samples for page in restored]
        self.is_changed = any(map(_differ, arrays, (page.samples for page in survey.pages)))
        if survey.amend and self.is_changed:
            self._edits = _amended(survey, survey.amend, arrays, coded_bytes)

    def __iter__(self) -> Iterator[Buffer]:
        content, end = self._survey.content, 0
        parts: list[Edit | Hole] = [*self._edits, *self._survey.holes]
        for part in sorted(parts, key=lambda part: part.offset):
            yield content[end : part.offset]
            end = part.offset + part.length
            if isinstance(part, Edit):
                yield part.content
            elif part.padding and not (layout := self._survey.layouts[part.page]).coding:
                size = layout.rows(part.span)[1]
                starts = range(part.offset + size, end, size + part.padding)
                yield b"".join(content[start : start + part.padding] for start in starts)
        yield content[end:]

    def describe(self, entry: Entry) -> Description:
        """The archive's description, still without its notes and its checksum."""
        survey, offsets = self._survey, [edit.offset for edit in self._edits]
        growth = [0, *itertools.accumulate(len(e.content) - e.length for e in self._edits)]

        def moved(offset: int) -> int:
            return offset + growth[bisect.bisect_left(offsets, offset)]

        holes = [hole._replace(offset=moved(hole.offset)) for hole in survey.holes]
        pointers = [
            pointer._replace(position=moved(pointer.position), anchor=moved(pointer.anchor))
            for pointer in sorted(survey.pointers)
        ]
        bare = Description(entry, {}, 0, 0, survey.gzip_header, survey.layouts, holes, pointers)
        length = len(survey.content) + growth[-1] - bare.source_bytes
        return dataclasses.replace(bare, skeleton_bytes=length)
