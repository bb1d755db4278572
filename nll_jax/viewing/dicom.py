"""What a DICOM header says of how to show its image, and of its place in a series."""

import contextlib
import io
from typing import IO, Any

import numpy as np

from nll_jax.extras import require
from nll_jax.files.archive.sources.dicom_meaning import number
from nll_jax.files.quiet import ignoring_warnings
from nll_jax.viewing.description import Meaning, Scale

_SHOWN = ("Modality", "SeriesDescription", "BodyPartExamined", "SliceThickness", "PixelSpacing")
_MOST_HEADER_BYTES = 2**26


def read_header(stream: IO[bytes]) -> Any:
    with ignoring_warnings():
        return require("pydicom", "science").dcmread(stream, stop_before_pixels=True, force=True)


def _holders(header: Any, sequence: str) -> list[Any]:
    """An enhanced image has such attributes in its functional groups, and others at the top."""
    groups = (
        *(header.get("SharedFunctionalGroupsSequence") or ()),
        *(header.get("PerFrameFunctionalGroupsSequence") or ()),
    )
    return [item for group in groups for item in group.get(sequence) or ()] or [header]


def scale_of(header: Any) -> Scale:
    """Stored units, unless one line gives the real values of every frame."""
    if slope := number(header, "DoseGridScaling"):
        return Scale(str(header.get("DoseUnits") or ""), slope)
    usual = "HU" if header.get("Modality") == "CT" else header.get("Units")
    scales = set()
    for holder in _holders(header, "PixelValueTransformationSequence"):
        slope, offset = number(holder, "RescaleSlope"), number(holder, "RescaleIntercept", 0)
        if not slope or not np.isfinite([slope, offset]).all():
            return Scale()
        # "US" is the Rescale Type for a unit that is unspecified.
        units = str(holder.get("RescaleType") or usual or "")
        scales.add(Scale("" if units == "US" else units, slope, offset))
    return scales.pop() if len(scales) == 1 else Scale()


def _window(header: Any) -> tuple[float, float] | None:
    holder = _holders(header, "FrameVOILUTSequence")[0]
    with contextlib.suppress(TypeError, ValueError, IndexError):
        level, width = (float(np.ravel(holder.get(k))[0]) for k in ("WindowCenter", "WindowWidth"))
        if width > 0 and np.isfinite([level, width]).all():
            return level - width / 2, level + width / 2
    return None


def _palette(header: Any) -> list[list[int]]:
    from pydicom.pixels import apply_color_lut

    indices = np.arange(2 ** min(16, header.BitsStored), dtype=np.uint16)
    colours = apply_color_lut(indices, header)
    colours = colours >> 8 if colours.max() > 255 else colours
    return [[*colour, 255][:4] for colour in colours.tolist()]


def meaning_of(content: memoryview) -> Meaning:
    header = read_header(io.BytesIO(content[:_MOST_HEADER_BYTES]))
    colour, scale = header.get("PhotometricInterpretation"), scale_of(header)
    # A window is in real values, so it is of no use where those are not known.
    is_stored = scale == Scale() and any(
        key in header for key in ("ModalityLUTSequence", "PerFrameFunctionalGroupsSequence")
    )
    return Meaning(
        scales=[scale],
        palette=_palette(header) if colour == "PALETTE COLOR" else (),
        is_inverted=colour == "MONOCHROME1",
        is_grey=True,
        window=None if is_stored else _window(header),
        attributes=[(key, str(header.get(key))) for key in _SHOWN if header.get(key)],
    )


def place_of(header: Any) -> tuple[float, float]:
    """Sorts the images of a series along the normal of their plane, and then by their numbers."""
    depth = 0.0
    with contextlib.suppress(TypeError, ValueError, AttributeError):
        across, down = np.array(header.ImageOrientationPatient, float).reshape(2, 3)
        depth = float(np.cross(across, down) @ np.array(header.ImagePositionPatient, float))
    return depth, number(header, "InstanceNumber", 0)
