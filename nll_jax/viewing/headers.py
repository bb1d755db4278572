"""What an image's or a scientific format's header says of how to show its samples."""

import dataclasses
import struct
from typing import IO, cast

import numpy as np

from nll_jax.errors import DamagedFileError, NllError
from nll_jax.files.archive.survey import INDICES, Band, Survey
from nll_jax.files.io.mapping import ViewStream
from nll_jax.files.quiet import ignoring_warnings
from nll_jax.viewing.description import Axis, Meaning, Scale

_UPWARDS, _GREY = ("nii", "fits", "mrc"), ("nii", "mrc", "png", "bmp", "pnm")
_AXIS_NAMES = {"X": "x", "Y": "y", "Z": "Slice", "T": "Time"}


def _opaque(colours: np.ndarray) -> list[list[int]]:
    return [[*colour, 255] for colour in colours.tolist()]


def _png_palette(content: memoryview) -> list[list[int]]:
    """A PNG's palette, read no further than the samples, which an archive's skeleton lacks."""
    at, chunks = 8, dict[bytes, bytes]()
    while (kind := bytes(content[at + 4 : at + 8])).isalpha() and kind != b"IDAT":
        length = int.from_bytes(content[at : at + 4])
        chunks[kind], at = bytes(content[at + 8 : at + 8 + length]), at + 12 + length
    if chunks[b"IHDR"][9] != 3:
        return []
    palette = _opaque(np.frombuffer(chunks[b"PLTE"], np.uint8).reshape(-1, 3))
    for colour, alpha in zip(palette, chunks.get(b"tRNS", b""), strict=False):
        colour[3] = alpha
    return palette


def _bmp_palette(content: memoryview) -> list[list[int]]:
    start, header_bytes = struct.unpack_from("<II", content, 10)
    entries = np.frombuffer(content[14 + header_bytes : start], np.uint8)
    return _opaque(entries[: len(entries) // 4 * 4].reshape(-1, 4)[:256, 2::-1])


def _tiff_meaning(survey: Survey, number: int, meaning: Meaning) -> Meaning:
    import tifffile

    start = next(hole.offset for hole in survey.holes if hole.page == number)
    with tifffile.TiffFile(cast(IO[bytes], ViewStream(survey.content)), name="source") as file:
        found = next((page for page in file.pages if start in page.dataoffsets), None)
        if found is None:
            return meaning
        first, palette = found.keyframe or found.aspage(), []
        if first.colormap is not None:
            colours = np.asarray(first.colormap).T
            palette = _opaque(colours >> 8 if colours.max() > 255 else colours)
        is_grey = not (first.is_geotiff or meaning.scales[0].units or first.sampleformat == 3)
        return dataclasses.replace(
            meaning, palette=palette, is_inverted=first.photometric == 0, is_grey=is_grey
        )


def scale_of(band: Band) -> Scale:
    # The scale of luma and chroma bounds an error, and gives no value.
    if band.is_rounded:
        return Scale()
    slope = -band.scale if band.is_reversed else band.scale
    return Scale(band.units or "", slope, -band.zero * slope)


def _stated(survey: Survey, number: int) -> Meaning:
    if survey.origin == "dcm":
        from nll_jax.viewing import dicom

        return dicom.meaning_of(survey.content)
    if survey.origin == "png":
        return Meaning(palette=_png_palette(survey.content), is_grey=True)
    bands = survey.bands[number]
    is_indexed = survey.origin == "bmp" and bands[0].why_exact == INDICES
    meaning = Meaning(
        scales=[scale_of(band) for band in bands],
        palette=_bmp_palette(survey.content) if is_indexed else (),
        # A page keeps a 32-bit BMP's channels as they lie.
        colours=(2, 1, 0) if survey.origin == "bmp" and len(bands) == 4 else (0, 1, 2),
        is_upwards=survey.origin in _UPWARDS,
        is_grey=survey.origin in _GREY,
    )
    return _tiff_meaning(survey, number, meaning) if survey.origin == "tif" else meaning


def meaning_of(survey: Survey, number: int) -> Meaning:
    """How to show one page. Its samples are not needed."""
    try:
        with ignoring_warnings():
            meaning = _stated(survey, number)
    except NllError:
        raise
    except Exception as error:
        # The formats' libraries report bad input with exceptions of every class.
        raise DamagedFileError(f"its header cannot be read: {error}") from error
    page, names = survey.pages[number], [band.name or "" for band in survey.bands[number]]
    is_named = any(name not in ("", f"band {at + 1}") for at, name in enumerate(names))
    axes = [
        Axis("Band", labels=names * is_named)
        if letter == "C"
        else Axis(_AXIS_NAMES.get(letter, f"Slice {letter}"))
        for letter in page.axes or ""
    ]
    if survey.origin != "dcm" and survey.layouts and (bits := survey.layouts[number].bits):
        meaning = dataclasses.replace(meaning, window=(0, 2**bits - 1))
    # A kept zero is a background, which is data.
    missing = [value for value in page.kept if value]
    return dataclasses.replace(meaning, axes=axes, missing=missing)
