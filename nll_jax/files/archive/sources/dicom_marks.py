"""Marks a DICOM object whose samples have changed, as PS3.3 C.7.6.1.1.5 asks."""

import dataclasses
import hashlib
import struct
import uuid
from collections.abc import Sequence
from typing import Any

import numpy as np

from nll_jax.errors import NllError
from nll_jax.extras import require
from nll_jax.files.archive.survey import Edit
from nll_jax.files.formats.budget import Budget
from nll_jax.files.formats.tiff import ifd
from nll_jax.files.formats.tiff.accounting import segment_tags
from nll_jax.files.formats.tiff.tiff_reader import directories_of
from nll_jax.files.io.mapping import ViewStream, blocks
from nll_jax.format.byte_fields import little_endian
from nll_jax.format.document import Limits

_STORED_UID, _IMAGE_TYPE, _UID = 0x00020003, 0x00080008, 0x00080018
_LOSSY, _RATIO, _METHOD = 0x00282110, 0x00282112, 0x00282114
_FIRST_PIXEL_TAG = 0x7FE00008
_PREAMBLE_END = 132
_OUR_METHOD = b"NLL_JAX"


@dataclasses.dataclass(frozen=True)
class DataSet:
    """The top-level elements before the pixel data.

    Attributes:
        spans: Of each element, by its tag, with its header.
        end: Where the pixel data's element starts.
        tiff_fields: If the file is a TIFF too, the position and width of each of its offsets.
    """

    content: memoryview
    is_implicit: bool
    is_little: bool
    spans: dict[int, slice]
    end: int
    tiff_fields: set[tuple[int, int]]

    @classmethod
    def read(cls, content: memoryview, is_implicit: bool, is_little: bool) -> "DataSet":
        elements = require("pydicom.filereader", "science").data_element_generator
        stream, spans = ViewStream(content), {}
        at = _PREAMBLE_END if content[128:_PREAMBLE_END] == b"DICM" else 0
        for encoding, stops in (
            ((False, True), lambda tag, *_: tag >> 16 != 2),
            ((is_implicit, is_little), lambda tag, *_: tag >= _FIRST_PIXEL_TAG),
        ):
            stream.seek(at)
            for element in elements(stream, *encoding, stop_when=stops, defer_size=2**10):
                spans[int(element.tag)] = slice(at, at := stream.tell())
        return cls(content, is_implicit, is_little, spans, at, _tiff_fields(content))

    def _encoding(self, tag: int) -> tuple[bool, str]:
        is_meta = tag >> 16 == 2
        return self.is_implicit and not is_meta, "<" if self.is_little or is_meta else ">"

    def text(self, tag: int) -> bytes:
        """The value of an element whose header is short; empty if it is absent."""
        return bytes(self.content[self.spans.get(tag, slice(0))][8:]).rstrip(b"\0 ")

    def setting(self, tag: int, vr: bytes, value: bytes) -> Edit:
        """Replaces an element, or puts it in its place."""
        value += (b"\0" if vr == b"UI" else b" ") * (len(value) % 2)
        is_implicit, order = self._encoding(tag)
        head = struct.pack(order + "HH", *divmod(tag, 2**16))
        head += b"" if is_implicit else vr
        head += struct.pack(order + ("I" if is_implicit else "H"), len(value))
        after = min((span.start for t, span in self.spans.items() if t > tag), default=self.end)
        span = self.spans.get(tag, slice(after, after))
        return Edit(span.start, span.stop - span.start, head + value)

    def with_lengths(self, edits: dict[int, Edit]) -> list[Edit]:
        """The edits of these tags, and those of the lengths and offsets that they change."""
        found = [edits[tag] for tag in sorted(edits)]
        growth = {tag: len(edit.content) - edit.length for tag, edit in edits.items()}
        for group in {tag >> 16 << 16 for tag in edits} & set(self.spans):
            at, order = self.spans[group].stop - 4, self._encoding(group)[1]
            (length,) = struct.unpack_from(order + "I", self.content, at)
            length += sum(size for tag, size in growth.items() if tag >> 16 << 16 == group)
            found.append(Edit(at, 4, struct.pack(order + "I", length % 2**32)))
        byte_order: Any = "big" if self.content[:2] == b"MM" else "little"
        for at, width in self.tiff_fields:
            offset = int.from_bytes(self.content[at : at + width], byte_order)
            offset += sum(growth[tag] for tag, edit in edits.items() if edit.offset < offset)
            found.append(Edit(at, width, offset.to_bytes(width, byte_order)))
        return found


def _tiff_fields(content: memoryview) -> set[tuple[int, int]]:
    try:
        reader = ifd.Reader(content)
        pages = [tags for _, tags, _ in directories_of(reader, Budget(Limits()))]
        offsets = [segment_tags(tags)[0].fields for tags in pages]
    except NllError:
        return set()
    return reader.links | {(at, each.step) for each in offsets for at in each} if pages else set()


def lossy_marks(elements: DataSet, pages: Sequence[np.ndarray], coded_bytes: int) -> list[Edit]:
    """The new UID follows from the header and the samples, so that a second run gives the same."""
    (samples,) = pages
    digest = hashlib.sha256(elements.content[: elements.end])
    for span in blocks(samples.shape):
        digest.update(little_endian(samples[span]))
    uid = b"2.25.%d" % uuid.UUID(bytes=digest.digest()[:16], version=4).int

    def appended(tag: int, value: bytes) -> bytes:
        return b"\\".join(filter(None, [elements.text(tag), value]))

    values = {
        _UID: (b"UI", uid),
        _LOSSY: (b"CS", b"01"),
        _RATIO: (b"DS", appended(_RATIO, b"%.2f" % (samples.nbytes / coded_bytes))),
        _METHOD: (b"CS", appended(_METHOD, _OUR_METHOD)),
    }
    if _STORED_UID in elements.spans:
        values[_STORED_UID] = b"UI", uid
    if kinds := elements.text(_IMAGE_TYPE):
        values[_IMAGE_TYPE] = b"CS", b"\\".join([b"DERIVED", *kinds.split(b"\\")[1:]])
    return elements.with_lengths({tag: elements.setting(tag, *values[tag]) for tag in values})
