"""Changes elements of a DICOM file, and with them every length and offset that they affect."""

import collections
import struct
from typing import Any

from nll_jax.errors import NllError
from nll_jax.files.archive.sources import dicom_elements
from nll_jax.files.archive.sources.dicom_elements import LONG_FORMS, Element
from nll_jax.files.archive.survey import Edit
from nll_jax.files.formats.budget import Budget
from nll_jax.files.formats.tiff import ifd
from nll_jax.files.formats.tiff.accounting import segment_tags
from nll_jax.files.formats.tiff.tiff_reader import directories_of
from nll_jax.format.document import Limits


class Header:
    """All the elements before the pixel data of the top-level data set.

    Attributes:
        end: Where the pixel data's element starts.
        top: The top-level elements, by their tags.
        after: The tags of the top-level elements from the pixel data on.
        tiff_fields: If the file is a TIFF too, the position and width of each of its offsets.
    """

    def __init__(self, content: memoryview) -> None:
        self.content, self.end, self.after = content, len(content), set[int]()
        self.elements, start = dicom_elements.file_meta(content)
        self._is_implicit = not dicom_elements.has_vr(content, start)
        for element in dicom_elements.data_set(content, start):
            if not element.parent and (self.after or element.tag >= dicom_elements.SAMPLES[0]):
                self.end = min(self.end, element.at)
                self.after.add(element.tag)
            elif not self.after:
                self.elements.append(element)
        # Children are filed by where their parent starts, or under None at the top level.
        self._children: dict[int | None, dict[int, Element]] = collections.defaultdict(dict)
        for element in self.elements:
            self._children[element.parent and element.parent.at].setdefault(element.tag, element)
        self.top = self._children[None]
        self.tiff_fields = _tiff_fields(content)

    def children(self, parent: Element | None) -> dict[int, Element]:
        """The children by their tags, so that a sequence gives only its first item."""
        return self._children[parent and parent.at]

    def text(self, tag: int) -> bytes:
        """The value of a top-level element; empty if it is absent."""
        return self.top[tag].value(self.content) if tag in self.top else b""

    def _edit_for(self, parent: Element | None, tag: int, vr: bytes, value: bytes) -> Edit:
        """Replaces an element, or puts it in its place."""
        value += (b"\0" if vr == b"UI" else b" ") * (len(value) % 2)
        siblings = self.children(parent)
        later = min((each.at for t, each in siblings.items() if t > tag), default=None)
        if old := siblings.get(tag):
            at, end, model = old.at, old.end or old.start, old
        else:
            model = siblings[max(siblings)] if siblings else parent or self.elements[-1]
            # A new element with no later sibling follows the last element that the item holds.
            at = end = later or (self._end_of(parent) if parent else self.end)
        head = struct.pack(model.order + "HH", *divmod(tag, 2**16))
        if not model.vr and (siblings or self._is_implicit):
            head += struct.pack(model.order + "I", len(value))
        elif vr in LONG_FORMS:
            head += vr + struct.pack(model.order + "xxI", len(value))
        else:
            head += vr + struct.pack(model.order + "H", len(value))
        return Edit(at, end - at, head + value)

    def _end_of(self, parent: Element) -> int:
        """The end of `parent`'s value, before any delimiter."""
        if parent.end is not None:
            return parent.end
        held = (each for each in self.elements if each.parent is parent)
        last = max(held, key=lambda each: each.at, default=None)
        return self._end_of(last) + 8 * (last.end is None) if last else parent.start

    def edits(self, values: dict[tuple[Element | None, int], tuple[bytes, bytes]]) -> list[Edit]:
        """Sets each tag of an item, or of the top level, to a VR and a value."""
        found: list[Edit] = []
        growth: collections.Counter[tuple[int, str]] = collections.Counter()
        for (parent, tag), (vr, value) in sorted(values.items(), key=lambda pair: pair[0][1]):
            found.append(edit := self._edit_for(parent, tag, vr, value))
            for field in self._lengths_around(parent, tag):
                growth[field] += len(edit.content) - edit.length
        moves = list(found)
        for (at, order), change in growth.items():
            (length,) = struct.unpack_from(order + "I", self.content, at)
            found.append(Edit(at, 4, struct.pack(order + "I", (length + change) % 2**32)))
        byte_order: Any = "big" if self.content[:2] == b"MM" else "little"
        for at, width in self.tiff_fields:
            offset = int.from_bytes(self.content[at : at + width], byte_order)
            offset += sum(len(e.content) - e.length for e in moves if e.offset < offset)
            found.append(Edit(at, width, offset.to_bytes(width, byte_order)))
        return found

    def _lengths_around(self, parent: Element | None, tag: int) -> list[tuple[int, str]]:
        """The position and byte order of each group's, item's and sequence's length."""
        found = []
        for holder in (parent, *parent.ancestors(), None) if parent else (None,):
            group = self.children(holder).get(tag >> 16 << 16)
            if group and group.end == group.start + 4:
                found.append((group.start, group.order))
            if holder and holder.end is not None:
                found.append((holder.start - 4, holder.order))
            tag = holder.tag if holder else tag
        return found


def _tiff_fields(content: memoryview) -> set[tuple[int, int]]:
    try:
        reader = ifd.Reader(content)
        pages = [tags for _, tags, _ in directories_of(reader, Budget(Limits()))]
        offsets = [segment_tags(tags)[0].fields for tags in pages]
    except NllError:
        return set()
    return reader.links | {(at, each.step) for each in offsets for at in each} if pages else set()
