"""PBM, PGM, PPM and PAM: binary and ASCII, any maxval, any number of images in a file."""

import codecs
import re
from typing import NamedTuple

import numpy as np

from nll_jax.errors import DamagedFileError
from nll_jax.files import metadata as meta
from nll_jax.files.formats.budget import Budget
from nll_jax.format.document import Page

_COMMENT = re.compile(rb"#[ \t]?([^\r\n]*)")
_GAP = re.compile(rb"(?:\s|#[^\r\n]*+)*+")
_NUMBER = re.compile(_GAP.pattern + rb"(\d{1,18})(?=[\s#])")
_END_OF_HEADER = re.compile(rb"(?:#[^\r\n]*+)?\s")
_ASCII_SAMPLES = re.compile(rb"(?:[\d\s]++|#[^\r\n]*+)*+")
_MAGIC = re.compile(rb"P([1-7])(?=[\s#])")
_PAM_HEADER = re.compile(rb"(.*?)^ENDHDR[^\n]*\n", re.DOTALL | re.MULTILINE)
_TEXT_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _without_text_mark(data: bytes) -> bytes:
    """Undoes what an editor or a shell did to an ASCII image when it saved it as Unicode."""
    for mark, encoding in _TEXT_MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding, "replace").encode()
    return data


def recognises(head: bytes) -> bool:
    return _MAGIC.match(_without_text_mark(head).lstrip()) is not None


def _plain_header(data: bytes, at: int, kind: int) -> tuple[int, int, int, int]:
    """The width, the height, the maxval, and where the samples start."""
    numbers = []
    for name in ("width", "height", "maxval")[: 2 if kind in (1, 4) else 3]:
        if not (number := _NUMBER.match(data, at)):
            raise DamagedFileError(f"the Netpbm header's {name} is missing or not a whole number")
        numbers.append(int(number[1]))
        at = number.end()
    if not (end := _END_OF_HEADER.match(data, at)):
        raise DamagedFileError("the Netpbm file ends in its header")
    width, height, maximum = (*numbers, 1)[:3]
    return width, height, maximum, end.end()


def _ascii_samples(data: bytes, at: int, count: int, kind: int) -> tuple[np.ndarray, int]:
    end = _ASCII_SAMPLES.match(data, at).end()  # type: ignore[union-attr]
    if not _is_padding(data, end) and not _MAGIC.match(data, end):
        line = data.count(b"\n", 0, end) + 1
        found = data[end : end + 12].split()[0].decode(errors="replace")
        raise DamagedFileError(f"line {line} has {found!r} where only whole numbers may stand")
    text = _COMMENT.sub(b"", data[at:end]).strip()
    values: np.ndarray
    if kind == 1:
        values = np.frombuffer(b"".join(text.split()), np.uint8) - ord("0")
    else:
        # As floats, absurdly long numbers stay too large and cannot wrap into range.
        values = np.fromstring(text, np.float32, sep=" ") if text else np.empty(0)
    if len(values) != count:
        raise DamagedFileError(f"the header promises {count} samples, but there are {len(values)}")
    return values, end


def _binary_samples(data: bytes, at: int, count: int, dtype: str) -> tuple[np.ndarray, int]:
    end = at + count * np.dtype(dtype).itemsize
    if end > len(data):
        raise DamagedFileError("the Netpbm file is truncated")
    # A header that ends in CR LF would otherwise shift every sample by a byte.
    spare = len(data) - end
    if data[at - 1 : at + 1] == b"\r\n" and (spare == 1 or (spare and b"\r\n" in data[:at])):
        at, end = at + 1, end + 1
    return np.frombuffer(data, dtype, count, at), end


def _is_padding(data: bytes, at: int) -> bool:
    return not _MAGIC.match(data, at) and not data[at:].strip(b" \t\r\n\0\x1a")


class Header(NamedTuple):
    """`kind` is the digit after the P, and `end` is where the samples start."""

    kind: int
    height: int
    width: int
    channels: int
    maximum: int
    tuple_type: bytes
    end: int


def read_header(data: bytes, start: int) -> Header:
    if not (magic := _MAGIC.match(data, start)):
        raise DamagedFileError("the Netpbm file has more data than its header promises")
    kind, tuple_type = int(magic[1]), b""
    if kind == 7:
        if not (header := _PAM_HEADER.match(data, magic.end())):
            raise DamagedFileError("the PAM file ends in its header")
        fields = dict(re.findall(rb"^[ \t]*([A-Z]+)[ \t]+(\S+)", header[1], re.MULTILINE))
        width, height, channels, maximum = (
            int(fields.get(name, 0)) for name in (b"WIDTH", b"HEIGHT", b"DEPTH", b"MAXVAL")
        )
        tuple_type, at = fields.get(b"TUPLTYPE", b""), header.end()
    else:
        width, height, maximum, at = _plain_header(data, magic.end(), kind)
        channels = 3 if kind in (3, 6) else 1
    if not 1 <= maximum <= 65535:
        raise DamagedFileError(f"a Netpbm maxval is from 1 to 65535, not {maximum}")
    return Header(kind, height, width, channels, maximum, tuple_type, at)


def _read_image(data: bytes, start: int, budget: Budget) -> tuple[Page, int]:
    kind, height, width, channels, maximum, tuple_type, at = read_header(data, start)
    budget.admit(height, width, channels)

    count = height * width * channels
    if kind <= 3:
        values, end = _ascii_samples(data, at, count, kind)
    elif kind == 4:
        packed, end = _binary_samples(data, at, height * -(-width // 8), "u1")
        values = np.unpackbits(packed.reshape(height, -1), axis=1, count=width)
    else:
        values, end = _binary_samples(data, at, count, "u1" if maximum < 256 else ">u2")
    if values.max() > maximum:
        raise DamagedFileError(f"a sample is {values.max():.0f}, above the maxval of {maximum}")
    values = values.reshape(height, width, channels)
    dtype = np.uint8 if maximum < 256 else np.uint16
    samples = values == 0 if kind in (1, 4) else values.astype(dtype, copy=False)

    metadata = {}
    if comments := _COMMENT.findall(data, start, end if kind <= 3 else at):
        metadata[meta.COMMENT] = b"\n".join(comments)
    if tuple_type.startswith(b"CMYK"):
        metadata[meta.COLOUR] = meta.CMYK
    exact = (channels - 1,) if tuple_type.endswith(b"_ALPHA") else ()
    return meta.make_page(samples, metadata, maximum=maximum, exact_channels=exact), end


def read(data: bytes, budget: Budget) -> list[Page]:
    data = _without_text_mark(data)
    pages, at = [], 0
    while not _is_padding(data, at := _GAP.match(data, at).end()):  # type: ignore[union-attr]
        page, at = _read_image(data, at, budget)
        pages.append(page)
    return pages


def write(pages: list[Page]) -> bytes:
    pieces = []
    for page in pages:
        samples = meta.samples_black_at_zero(page)
        height, width = samples.shape[:2]
        comments = page.metadata.get(meta.COMMENT, b"").splitlines()
        header = b"".join(b"# %s\n" % line for line in comments) + b"%d %d\n" % (width, height)
        is_grey = meta.channel_count(samples) == 1
        if samples.dtype == bool and is_grey:
            pieces += [b"P4\n", header, np.packbits(~samples, axis=1).tobytes()]
        else:
            maximum = meta.maximum_of(page)
            raster = samples.astype("u1" if maximum < 256 else ">u2", copy=False).tobytes()
            pieces += [b"P5\n" if is_grey else b"P6\n", header, b"%d\n" % maximum, raster]
    return b"".join(pieces)
