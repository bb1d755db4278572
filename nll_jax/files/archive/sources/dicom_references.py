"""The instances that a DICOM object refers to, which must keep their UIDs.

No list of attributes could be complete, so every UID counts, wherever it lies: in a sequence, in a
private element or inside a text. Those of studies, series and frames of reference are among them
and do no harm, since they name no instance. They never change, so what refers to a whole series
stays valid. This needs no library, and reads what it can of a damaged file.
"""

import contextlib
import re
import struct
import zlib
from collections.abc import Iterator
from typing import NamedTuple

from nll_jax.files.archive import recognition

_STORED_UID, _SYNTAX, _OWN_UID = 0x00020003, 0x00020010, 0x00080018
_ITEM, _ITEM_END, _SEQUENCE_END = 0xFFFEE000, 0xFFFEE00D, 0xFFFEE0DD
_UNDEFINED_LENGTH, _PREAMBLE_END = 2**32 - 1, 132
_SAMPLES = (0x7FE00008, 0x7FE00009, 0x7FE00010, 0x54001010, 0x56000020)
_LONG_FORMS = frozenset(b"OB OD OF OL OV OW SQ SV UC UN UR UT UV".split())
_NUMBERS = frozenset(b"AT DS FD FL IS OD OF OL OV OW SL SS SV UL US UV".split())
_DEFLATED = (b"1.2.840.10008.1.2.1.99", b"1.2.840.10008.1.2.4.95", b"1.2.840.10008.1.2.4.205")
_UID = re.compile(rb"(?<![0-9])[0-9]{1,64}(?:\.[0-9]{1,64}){2,32}")
_OF_THE_STANDARD = "1.2.840.10008."
# References come before the samples, and no header is this long.
_MOST_INFLATED_BYTES, _STEP = 2**28, 2**16


class Element(NamedTuple):
    """One that is no sequence. `vr` is empty if it is implicit, and `depth` is 0 at the top."""

    tag: int
    vr: bytes
    depth: int
    start: int
    end: int


def elements(content: memoryview, at: int, order: str) -> Iterator[Element]:
    """Every element from `at` on, at any depth. What cannot be parsed comes last, with tag 0."""
    # For each open sequence or item: where it ends, and how the elements around it are encoded.
    around: list[tuple[int | None, bool, str]] = []
    is_implicit = not _has_vr(content, at)
    while at + 8 <= len(content):
        if around and around[-1][0] is not None and at >= around[-1][0]:
            _, is_implicit, order = around.pop()
            continue
        group, number, length = struct.unpack_from(order + "HHI", content, at)
        tag, vr, start = group << 16 | number, b"", at + 8
        if group != 0xFFFE and not is_implicit and _has_vr(content, at):
            vr = bytes(content[at + 4 : start])[:2]
            if vr in _LONG_FORMS:
                start += 4
                length = int.from_bytes(
                    content[at + 8 : start], "big" if order == ">" else "little"
                )
            else:
                (length,) = struct.unpack_from(order + "H", content, at + 6)
        end = None if length == _UNDEFINED_LENGTH else start + length
        if tag in (_ITEM_END, _SEQUENCE_END):
            if around and around[-1][0] is None:
                _, is_implicit, order = around.pop()
        elif tag in _SAMPLES and end is None:
            while content[start : start + 4] == b"\xfe\xff\x00\xe0":
                start += 8 + int.from_bytes(content[start + 4 : start + 8], "little")
            start += 8
        elif tag == _ITEM or vr == b"SQ" or end is None or _hides_items(content, tag, start, end):
            around.append((end, is_implicit, order))
            if vr not in (b"", b"SQ"):
                is_implicit, order = not _has_vr(content, start + 8), "<"
        elif end > len(content) and tag not in _SAMPLES:
            break
        else:
            yield Element(tag, vr, len(around) // 2, start, end)
            start = end
        at = start
    if at < len(content):
        yield Element(0, b"", len(around) // 2, at, len(content))


def _has_vr(content: memoryview, at: int) -> bool:
    letters = bytes(content[at + 4 : at + 6])
    return letters.isalpha() and letters.isupper()


def _hides_items(content: memoryview, tag: int, start: int, end: int) -> bool:
    """Whether a value of unknown representation is a sequence."""
    is_item = end - start >= 8 and content[start : start + 4] == b"\xfe\xff\x00\xe0"
    return is_item and tag not in _SAMPLES


def _inflated(content: memoryview, window: int) -> memoryview:
    found, inflater = bytearray(), zlib.decompressobj(window)
    with contextlib.suppress(zlib.error):
        for at in range(0, len(content), _STEP):
            data = bytes(content[at : at + _STEP])
            while data and len(found) < _MOST_INFLATED_BYTES:
                found += inflater.decompress(data)
                # A gzip file may be several streams.
                data = inflater.unused_data if window > 0 else b""
                inflater = zlib.decompressobj(window) if inflater.eof and window > 0 else inflater
            if len(found) >= _MOST_INFLATED_BYTES or inflater.eof:
                break
    return memoryview(found)


def _value(content: memoryview, element: Element) -> bytes:
    return bytes(content[element.start : element.end][:256]).strip(b"\0 ")


def references(content: memoryview) -> tuple[str | None, frozenset[str]]:
    """A file's own SOP Instance UID, and the UIDs that it mentions. Any other file has neither.

    Its own is among those only if a standard attribute refers to it.
    """
    if recognition.recognise(bytes(content[: recognition.HEAD_BYTES])) != "dcm":
        return None, frozenset()
    if content[: len(recognition.GZIP)] == recognition.GZIP:
        content = _inflated(content, 31)
    at = _PREAMBLE_END if content[128:_PREAMBLE_END] == b"DICM" else 0
    stated = {}
    if content[at : at + 2] == b"\x02\0":
        for element in elements(content, at, "<"):
            stated[element.tag], at = _value(content, element), element.end
            if content[at : at + 2] != b"\x02\0":
                break
    if stated.get(_SYNTAX) in _DEFLATED:
        content, at = _inflated(content[at:], -15), 0
    # The first group's number is small, which tells the byte order even without a transfer syntax.
    order = ">" if bytes(content[at : at + 1]) < bytes(content[at + 1 : at + 2]) else "<"
    own, standard, private = stated.get(_STORED_UID), set[bytes](), set[bytes]()
    for element in elements(content, at, order):
        if element.tag == _OWN_UID and not element.depth:
            own = _value(content, element)
        elif element.tag not in _SAMPLES and element.vr not in _NUMBERS:
            is_standard = element.tag and not element.tag >> 16 & 1 and element.vr in (b"", b"UI")
            found = standard if is_standard else private
            found.update(_UID.findall(content[element.start : element.end]))
            if element.vr == b"UI":
                found.update(_value(content, element).split(b"\\"))
    uids = (uid.decode("latin-1") for uid in standard | (private - {own}) if uid)
    return (
        own.decode("latin-1") if own else None,
        frozenset(uid for uid in uids if not uid.startswith(_OF_THE_STANDARD)),
    )
