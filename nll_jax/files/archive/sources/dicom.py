"""DICOM. Its one page is the pixel data of the top-level data set."""

import functools
import struct
from typing import Any

import numpy as np

from nll_jax.errors import DamagedFileError
from nll_jax.extras import require
from nll_jax.files.archive import dicom_codings
from nll_jax.files.archive.sources import dicom_marks, dicom_meaning
from nll_jax.files.archive.sources.dicom_editing import Header
from nll_jax.files.archive.sources.dicom_meaning import number
from nll_jax.files.archive.survey import Band, KeepWholeError, Survey, valid_ends
from nll_jax.files.io.mapping import ViewStream
from nll_jax.format.layout import Hole, Pointer
from nll_jax.format.volume import whole_span

_PIXEL_DATA, _FLOATS, _DOUBLES = 0x7FE00010, 0x7FE00008, 0x7FE00009
_GROUP_LENGTH, _OFFSET_TABLE, _LENGTH_TABLE, _TOTAL_LENGTH = range(0x7FE00000, 0x7FE00004)
_ITEM, _END_OF_ITEMS = b"\xfe\xff\x00\xe0", b"\xfe\xff\xdd\xe0"
_ITEM_HEADER, _UNDEFINED_LENGTH = 8, 2**32 - 1
_NATIVE = ("1.2.840.10008.1.2", "1.2.840.10008.1.2.1", "1.2.840.10008.1.2.2")
_SIZES = ("Rows", "Columns", "SamplesPerPixel", "BitsAllocated")


def _read(survey: Survey) -> tuple[Any, int]:
    """The data set up to its pixel data, and where that starts."""
    stream = ViewStream(survey.content)
    pydicom = require("pydicom", "science")
    return pydicom.dcmread(stream, stop_before_pixels=True, force=True), stream.tell()


def _padding_value(dataset: Any, keyword: str, dtype: np.dtype) -> float | None:
    """The padding attribute `keyword` as a sample. Its VR is often the wrong one of US and SS."""
    if dtype.kind == "f":
        return number(dataset, ("Float" if dtype.itemsize == 4 else "DoubleFloat") + keyword)
    value = dataset.get(keyword)
    if isinstance(value, bytes):
        value = int.from_bytes(value, "big" if dtype.str[0] == ">" else "little") if value else None
    if not isinstance(value, int):
        return None
    return (value + 2**15) % 2**16 - 2**15 if dtype.kind == "i" else value % 2**16


def locate(survey: Survey) -> None:
    content = survey.content
    dataset, start = _read(survey)
    syntax = dataset.file_meta.get("TransferSyntaxUID") or _NATIVE[0]
    if syntax not in (*_NATIVE, *dicom_codings.SYNTAXES):
        raise KeepWholeError(f"its transfer syntax is {getattr(syntax, 'name', syntax)}")
    if start >= len(content) or not all(dataset.get(keyword) for keyword in _SIZES):
        raise KeepWholeError("it has no image")
    is_implicit, is_little = dataset.original_encoding
    order = "<" if is_little else ">"
    group, element = struct.unpack_from(order + "HH", content, start)
    data_start = start + (8 if is_implicit else 12)
    (length,) = struct.unpack_from(order + "I", content, data_start - 4)
    floats = {_PIXEL_DATA: "", _FLOATS: "f4", _DOUBLES: "f8"}[group << 16 | element]
    colour = dataset.get("PhotometricInterpretation", "")
    if dataset.BitsAllocated not in (8, 16, 32, 64) or "_42" in colour:
        raise KeepWholeError("its samples are bits, or are subsampled")
    integers = f"{'i' if dataset.get('PixelRepresentation') else 'u'}{dataset.BitsAllocated // 8}"
    dtype = np.dtype(order + (floats or integers))
    frames, channels = int(number(dataset, "NumberOfFrames") or 1), dataset.SamplesPerPixel
    sizes = {"Z": frames, "Y": dataset.Rows, "X": dataset.Columns, "C": channels}
    sizes = {axis: size for axis, size in sizes.items() if size != 1 or axis in "YX"}
    axes, is_native = "".join(sizes), syntax in _NATIVE
    if is_native == (length == _UNDEFINED_LENGTH):
        raise DamagedFileError("the DICOM pixel data does not suit its transfer syntax")
    is_planar = is_native and channels > 1 and dataset.get("PlanarConfiguration") == 1
    runs = [] if is_native else _frames(content, data_start, frames)
    page = survey.add_page(
        sizes.values(),
        dtype,
        axes,
        nodata=_padding_value(dataset, "PixelPaddingValue", dtype),
        order=tuple(axes.index(a) for a in ("ZCYX" if is_planar else "ZYXC") if a in axes),
        row_axes=1 + (channels > 1 and not is_planar),
        coding="" if is_native else dicom_codings.coding_of(syntax, _join(content, runs[0]), dtype),
    )
    elements = Header(content)
    if elements.end != start:
        raise KeepWholeError("readers could disagree about where its pixel data starts")
    survey.amend = functools.partial(dicom_marks.lossy_marks, elements)
    survey.amend_of_version_2 = functools.partial(dicom_marks.marks_of_version_2, elements)
    if is_native:
        if survey.add_hole(page, data_start) > data_start + length:
            raise DamagedFileError("the DICOM pixel data is shorter than its image")
    elif elements.tiff_fields or _TOTAL_LENGTH in elements.top:
        raise KeepWholeError("other parts of it point into its compressed frames")
    else:
        _add_frames(survey, runs, data_start, elements)


def _join(content: memoryview, fragments: list[slice]) -> bytes:
    return b"".join(content[fragment] for fragment in fragments)


def _frames(content: memoryview, start: int, count: int) -> list[list[slice]]:
    """Where the values of each frame's fragments lie."""
    items = []
    while content[start : start + 4] == _ITEM:
        length = int.from_bytes(content[start + 4 : start + _ITEM_HEADER], "little")
        items.append(slice(start + _ITEM_HEADER, start := start + _ITEM_HEADER + length))
    if content[start : start + 4] != _END_OF_ITEMS or len(items) <= count:
        raise DamagedFileError("the DICOM file is truncated: some of its frames are missing")
    table, *fragments = items
    if len(fragments) == count:
        return [[fragment] for fragment in fragments]
    starts = {0, *np.frombuffer(content[table], "<u4").tolist()}
    frames: list[list[slice]] = []
    for fragment in fragments:
        is_first = fragment.start - fragments[0].start in starts
        if is_first or (
            len(starts) < count and content[fragment][:2] in (b"\xff\xd8", b"\xff\x4f")
        ):
            frames.append([])
        frames[-1].append(fragment)
    if len(frames) != count:
        raise KeepWholeError("its fragments cannot be told apart into frames")
    return frames


def _add_frames(survey: Survey, frames: list[list[slice]], start: int, elements: Header) -> None:
    """Each frame is a hole, and comes back as one fragment."""
    content, layout = survey.content, survey.layouts[0]
    whole = whole_span(survey.pages[0].samples.shape)
    shape = survey.pages[0].samples.shape[len(frames) > 1 :]

    def decode(fragments: list[slice]) -> np.ndarray:
        return dicom_codings.decode(_join(content, fragments), layout, shape)

    for index, fragments in enumerate(frames):
        span = (slice(index, index + 1), *whole[1:]) if len(frames) > 1 else whole
        at = fragments[0].start
        hole = Hole(at, fragments[-1].stop - at, 0, span)
        survey.add_coded_hole(hole, functools.partial(decode, fragments))
        survey.pointers.append(Pointer(at - 4, 4, False, at, True))
    first = frames[0][0].start - _ITEM_HEADER
    survey.pointers += [
        Pointer(at, 4, False, first) for at in range(start + _ITEM_HEADER, first, 4)
    ]
    if _GROUP_LENGTH in elements.top:
        end = elements.top[_GROUP_LENGTH].start + 4
        survey.pointers.append(Pointer(end - 4, 4, False, end))
    for tag in {_OFFSET_TABLE, _LENGTH_TABLE} & set(elements.top):
        table = elements.top[tag]
        for at, fragments in zip(range(table.start, table.end or 0, 8), frames, strict=True):
            is_length = tag == _LENGTH_TABLE
            anchor = fragments[0].start if is_length else first
            survey.pointers.append(Pointer(at, 8, False, anchor, is_length))


def inspect(survey: Survey) -> None:
    """Says what the samples mean, which also depends on the bits and the range that they use."""
    dataset, page = _read(survey)[0], survey.pages[0]
    dtype, ends = page.samples.dtype, valid_ends(page.samples, page.nodata) or (0, 0)
    try:
        band = dicom_meaning.band_of(dataset, Header(survey.content), ends)
    except MemoryError:
        raise
    except Exception:
        # pydicom parses a value when it is first used, and fails with exceptions of every class.
        band = Band(why_exact="some of its attributes cannot be read")
    survey.describe(0, band)
    if _padding_value(dataset, "PixelPaddingRangeLimit", dtype) not in (None, page.nodata):
        survey.keep_exact(0, "a whole range of its values is padding")
    elif dtype.kind != "f":
        bits = dataset.get("BitsStored") or 8 * dtype.itemsize
        low = -(2 ** (bits - 1)) if dtype.kind == "i" else 0
        if (
            dataset.get("HighBit", bits - 1) != bits - 1
            or not low <= ends[0] <= ends[1] < low + 2**bits
        ):
            survey.keep_exact(0, "it has other bits set than the lowest ones that are stored")
