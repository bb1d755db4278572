"""Finds the elements of a DICOM file at every depth, with the places of their bytes.

pydicom does not say where a nested element or its sequence's length lies, which an edit must know.
"""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from nll_jax.format.stream_view import StreamView

ITEM, _ITEM_END, _SEQUENCE_END = 0xFFFEE000, 0xFFFEE00D, 0xFFFEE0DD
SAMPLES = (0x7FE00008, 0x7FE00009, 0x7FE00010)
LONG_FORMS = frozenset(b"OB OD OF OL OV OW SQ SV UC UN UR UT UV".split())
UNPARSED = 2**32 - 1
# Only headers are sliced, so that a StreamView never reads the pixel data.
Content = memoryview | StreamView
_ITEM_BYTES = b"\xfe\xff\x00\xe0"
_UNDEFINED_LENGTH, _PREAMBLE_END = 2**32 - 1, 132


class Element(NamedTuple):
    """An element, a sequence or an item.

    Attributes:
        vr: The value representation; empty if that is implicit.
        order: Its byte order, as `struct` names it.
        at: Where its header starts. Its value runs from `start` to `end`.
        end: None if a delimiter ends the element.
        parent: The sequence or item that holds it.
    """

    tag: int
    vr: bytes
    order: str
    at: int
    start: int
    end: int | None
    parent: "Element | None"
    has_children: bool = False

    def value(self, content: Content) -> bytes:
        """The element's value, without its padding."""
        return bytes(content[self.start : self.end or self.start]).rstrip(b"\0 ")

    def ancestors(self) -> Iterator["Element"]:
        """The items and sequences around this element, from the nearest outwards."""
        element = self
        while element.parent:
            yield (element := element.parent)


def has_vr(content: Content, at: int) -> bool:
    letters = bytes(content[at + 4 : at + 6])
    return letters.isalpha() and letters.isupper()


def file_meta(content: Content) -> tuple[list[Element], int]:
    """The elements of group 2, and where the data set starts."""
    at, found = _PREAMBLE_END if content[128:_PREAMBLE_END] == b"DICM" else 0, []
    for element in _walk(content, at, "<"):
        if element.tag >> 16 != 2 or element.has_children or element.end is None:
            break
        found.append(element)
        at = element.end
    return found, at


def data_set(content: Content, at: int) -> Iterator[Element]:
    """Every element from `at` on. What cannot be parsed comes last, with the tag UNPARSED."""
    # The first group's number is small, which tells the byte order even with no transfer syntax.
    is_big_endian = bytes(content[at : at + 1]) < bytes(content[at + 1 : at + 2])
    return _walk(content, at, ">" if is_big_endian else "<")


def _walk(content: Content, at: int, order: str) -> Iterator[Element]:
    parent: Element | None = None
    # Whether VRs are implicit and the byte order, for the data set and for each open parent.
    encodings = [(not has_vr(content, at), order)]
    while at + 8 <= len(content):
        if parent and parent.end is not None and at >= parent.end:
            parent = parent.parent
            encodings.pop()
            continue
        is_implicit, order = encodings[-1]
        group, number, length = struct.unpack_from(order + "HHI", head := content[at : at + 12])
        tag, vr, start = group << 16 | number, b"", at + 8
        if group != 0xFFFE and not is_implicit and has_vr(head, 0):
            vr = bytes(head[4:6])
            start += 4 * (vr in LONG_FORMS)
            if start > len(content):
                break
            form, place = ("I", 8) if vr in LONG_FORMS else ("H", 6)
            (length,) = struct.unpack_from(order + form, head, place)
        end = None if length == _UNDEFINED_LENGTH else start + length
        # A sequence of unknown representation shows itself only by its first item.
        hides_items = length >= 8 and content[start : start + 4] == _ITEM_BYTES
        if tag in (_ITEM_END, _SEQUENCE_END):
            if parent and parent.end is None:
                parent = parent.parent
                encodings.pop()
        elif tag in SAMPLES:
            yield Element(tag, vr, order, at, start, end, parent)
            start = _end_of_fragments(content, start) if end is None else end
        elif tag == ITEM or vr == b"SQ" or end is None or hides_items:
            yield (parent := Element(tag, vr, order, at, start, end, parent, has_children=True))
            is_unknown = vr not in (b"", b"SQ")
            encodings.append((not has_vr(content, start + 8), "<") if is_unknown else encodings[-1])
        elif end > len(content):
            break
        else:
            yield Element(tag, vr, order, at, start, end, parent)
            start = end
        at = start
    if at < len(content):
        yield Element(UNPARSED, b"", order, at, at, len(content), parent)


def _end_of_fragments(content: Content, at: int) -> int:
    while content[at : at + 4] == _ITEM_BYTES:
        at += 8 + int.from_bytes(content[at + 4 : at + 8], "little")
    return at + 8
