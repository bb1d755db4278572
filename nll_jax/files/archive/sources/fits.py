"""FITS. Each image HDU is a page; tables stay in the skeleton."""

import functools
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from nll_jax.extras import require
from nll_jax.files.archive.meaning import names
from nll_jax.files.archive.survey import Band, Edit, KeepWholeError, Survey
from nll_jax.files.io.mapping import ViewStream, blocks
from nll_jax.format.volume import MAX_AXES

_BLOCK, _CARD, _STEP = 2880, 80, 2**22
_DTYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
# Names of HDUs are often run together, as in BADPIXMASK and PIXELDQ.
_BIT_MASKS = re.compile(r"MASK|FLAG|QUAL|BPM|SEG|DQ", re.IGNORECASE)
_NAMES = ("EXTNAME", "EXTTYPE", "HDUNAME", "HDUCLAS1", "HDUCLAS2")
_KINDS = ("BTYPE", "FILETYPE", "REFTYPE", "PRODTYPE", "ESO PRO CATG")
_DESCRIPTIONS = ("OBJECT", "IMAGETYP", "BUNIT")
# By these cards one HDU names another as its flags, its coordinates or its distortion.
_POINTERS = re.compile(r"QUALDATA|PS\d+_0[A-Z]?")
_COORDINATE_UNITS = re.compile(
    r"(log\w*\W*)?(angstroms?|aa|nm|nanomet(er|re)s?|um|microns?|micromet(er|re)s?|mjd|jd)\)?",
    re.IGNORECASE,
)
_ALL_ONES = 2**32 - 1
_PUNCTUATION = frozenset(b":;<=>?@[\\]^_`")


class _ImageHdu(NamedTuple):
    """An image HDU: where its header and its data start, and the filling after the data."""

    start: int
    data_start: int
    filling: bytes


def _band(header: Any, index: int, pointed_at: set[str]) -> Band:
    name = str(header.get("EXTNAME") or "").strip() or (f"HDU {index}" if index else "PRIMARY")
    units = str(header.get("BUNIT") or "").strip()
    own_names = [str(header.get(key, "")) for key in _NAMES]
    guesses: list[Any] = [
        *(names.of_array(each) for each in own_names),
        *(f"its name, {each}, says flags" for each in own_names if _BIT_MASKS.search(each)),
        *(names.of_array(str(header.get(key, ""))) for key in _KINDS),
        names.of_description(" ".join(str(header.get(key, "")) for key in _DESCRIPTIONS)),
        _COORDINATE_UNITS.fullmatch(units) and f"its unit, {units}, is that of a coordinate",
        name.upper() in pointed_at and "another HDU names it as its flags or its coordinates",
    ]
    band = Band(name, units=units or None, why_likely_exact=next(filter(None, guesses), None))
    return band.scaled(header.get("BSCALE"), header.get("BZERO"))


def _headers(content: memoryview) -> Iterator[tuple[Any, list[int], int, int, int]]:
    """Each HDU's header, the shape of its image if it has one, and its start, data and end."""
    fits, stream, start = require("astropy.io.fits", "science"), ViewStream(content), 0
    while not start or content[start : start + 9] == b"XTENSION=":
        stream.seek(start)
        header = fits.Header.fromfile(stream)
        data_start = stream.tell()
        shape = [header[f"NAXIS{axis}"] for axis in range(header["NAXIS"], 0, -1)]
        is_groups = bool(shape and header.get("GROUPS") and not shape[-1])
        count = math.prod(shape[:-1] if is_groups else shape or [0]) + header.get("PCOUNT", 0)
        size = max(0, abs(header["BITPIX"]) // 8 * header.get("GCOUNT", 1) * count)
        end = data_start + size + -size % _BLOCK
        is_image = header.get("XTENSION", "IMAGE") == "IMAGE" and size and not is_groups
        yield header, shape if is_image and len(shape) <= MAX_AXES else [], start, data_start, end
        start = end


def locate(survey: Survey) -> None:
    content, units = survey.content, []
    found = list(_headers(content))
    pointed_at = {
        str(header[key]).strip().upper()
        for header, *_ in found
        for key in header
        if _POINTERS.fullmatch(key)
    }
    for index, (header, shape, start, data_start, end) in enumerate(found):
        if not shape:
            continue
        blank = header.get("BLANK")
        page = survey.add_page(
            shape,
            _DTYPES[header["BITPIX"]],
            "SWVUTZYX"[-len(shape) :],
            bands=_band(header, index, pointed_at),
            nodata=blank if isinstance(blank, int) and header["BITPIX"] > 0 else None,
        )
        data_end = survey.add_hole(page, data_start)
        if not _has_right_checksums(header, content[start:data_start], content[data_start:end]):
            survey.keep_exact(page, "its checksum is false, and a new one would hide that")
        units.append(_ImageHdu(start, data_start, bytes(content[data_end:end])))
    if not units and any(header.get("ZIMAGE") for header, *_ in found):
        raise KeepWholeError("its images are compressed in tiles")
    survey.amend = functools.partial(_new_checksums, survey.content, units)


def _sum(runs: Iterable[bytes | bytearray | memoryview], total: int = 0) -> int:
    """The ones' complement sum of the big-endian 32-bit words that the runs make together."""
    rest = b""
    for run in runs:
        run = rest + bytes(run)
        total += int(np.frombuffer(run, ">u4", len(run) // 4).sum(dtype=np.uint64))
        rest = run[len(run) - len(run) % 4 :]
    total += int.from_bytes(rest.ljust(4, b"\0"))
    return total and (total - 1) % _ALL_ONES + 1


def _data_sum(data: memoryview) -> int:
    return _sum(data[at : at + _STEP] for at in range(0, len(data), _STEP))


def _has_right_checksums(header: Any, header_bytes: memoryview, data: memoryview) -> bool:
    """Whether the checksums that an HDU has are right."""
    if "DATASUM" not in header and "CHECKSUM" not in header:
        return True
    total = _data_sum(data)
    return str(header.get("DATASUM", total)).strip().lstrip("0") == str(total).lstrip("0") and (
        "CHECKSUM" not in header or _sum([header_bytes], total) == _ALL_ONES
    )


def _as_text(value: int) -> bytes:
    """The FITS standard's sixteen characters that add `value` to a sum, in place of zeros."""
    text = bytearray(16)
    for index, byte in enumerate(value.to_bytes(4)):
        quarters = [ord("0") + byte // 4 + byte % 4 * (not place) for place in range(4)]
        for pair in (0, 2):
            while _PUNCTUATION & set(quarters[pair : pair + 2]):
                quarters[pair] += 1
                quarters[pair + 1] -= 1
        text[index::4] = quarters
    return bytes(text[-1:] + text[:-1])


def _set_card(header: bytearray, keyword: bytes, value: bytes) -> None:
    """Gives a card, if there is one, another string. Its comment stays."""
    for at in range(0, len(header), _CARD):
        card = bytes(header[at : at + _CARD])
        if card.startswith(keyword.ljust(8) + b"="):
            _, slash, comment = card.partition(b"/")
            start = b"%-8s= '%-8s'" % (keyword, value)
            new = start.ljust(card.find(b"/") - 1) + b" " + slash + comment
            header[at : at + _CARD] = new.ljust(_CARD)[:_CARD]


def _new_checksums(
    content: memoryview, units: list[_ImageHdu], pages: Sequence[np.ndarray], _: int
) -> list[Edit]:
    edits = []
    for unit, samples in zip(units, pages, strict=True):
        header = bytearray(content[unit.start : unit.data_start])
        if b"CHECKSUM=" not in header and b"DATASUM =" not in header:
            continue
        big_endian = samples.dtype.newbyteorder(">")
        spans = list(blocks(samples.shape))
        total = _sum(
            samples[span].astype(big_endian).tobytes() if span else unit.filling
            for span in [*spans, ()]
        )
        if total == _data_sum(content[unit.data_start :][: samples.nbytes + len(unit.filling)]):
            continue
        _set_card(header, b"DATASUM", b"%d" % total)
        _set_card(header, b"CHECKSUM", b"0" * 16)
        _set_card(header, b"CHECKSUM", _as_text(_ALL_ONES - _sum([header], total)))
        edits.append(Edit(unit.start, len(header), bytes(header)))
    return edits
