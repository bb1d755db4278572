"""What a DICOM object's attributes say of its samples: their units, and whether they may move."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from nll_jax.files.archive.meaning import names
from nll_jax.files.archive.sources import dicom_marks
from nll_jax.files.archive.sources.dicom_editing import Header
from nll_jax.files.archive.survey import INDICES, LUMA_AND_CHROMA, Band

_MEASURED = ("MONOCHROME1", "MONOCHROME2", "RGB", "YBR_FULL", "YBR_RCT")
# The SOP classes, after STORAGE, that may lawfully be marked as lossy and derived. Enhanced US
# volumes and ophthalmic photographs would have to name a source image that no longer exists, and
# intravascular OCT would have to drop attributes.
MARKABLE = (
    *("1", "1.1", "1.1.1", "1.2", "1.2.1", "1.3", "1.3.1"),  # CR, DX, mammography, intra-oral
    *("2", "2.1", "2.2", "4", "4.1", "4.3", "4.4"),  # CT, MR
    *("3.1", "6.1", "7", "7.2", "7.3", "7.4"),  # Ultrasound, secondary capture
    *("12.1", "12.1.1", "12.2", "12.2.1"),  # Angiography, fluoroscopy
    *("13.1.1", "13.1.2", "13.1.3", "13.1.4", "13.1.5"),  # 3-D X-ray, breast projections
    *("20", "128", "128.1", "130", "30", "481.1", "481.2"),  # NM, PET, parametric maps, RT
    *("77.1.1", "77.1.2", "77.1.3", "77.1.4", "77.1.6", "77.1.7"),  # Visible light
    "77.1.5.4",  # Ophthalmic tomography
)
_SIGNATURES = {0x4FFE0001, 0xFFFAFFFA, 0x04000500}
_OVERLAY_GROUPS = range(0x6000, 0x6020, 2)
_PULSE_SEQUENCE = (
    *("PulseSequenceName", "MRAcquisitionType", "EchoPulseSequence", "MultipleSpinEcho"),
    *("MultiPlanarExcitation", "PhaseContrast", "TimeOfFlightContrast", "SaturationRecovery"),
    *("SteadyStatePulseSequence", "EchoPlanarPulseSequence", "SpectrallySelectedSuppression"),
    *("OversamplingPhase", "GeometryOfKSpaceTraversal", "SegmentedKSpaceTraversal"),
    "NumberOfKSpaceTrajectories",
)


def number(dataset: Any, keyword: str, default: float | None = None) -> Any:
    try:
        value = dataset.get(keyword)
        return default if value in (None, "") else float(value)
    except (TypeError, ValueError):
        return default


def _why_exact(dataset: Any, header: Header, kind: str) -> str | None:
    colour = dataset.get("PhotometricInterpretation", "")
    ratios, methods = dicom_marks.history(header)
    overlays = (g << 16 for g in _OVERLAY_GROUPS if g << 16 | 0x0102 in header.top)
    regions = dataset.get("SequenceOfUltrasoundRegions") or ()
    faults = {
        "it is a segmentation": dataset.get("Modality") == "SEG" or kind.startswith("66"),
        INDICES: colour == "PALETTE COLOR",
        f"its photometric interpretation is {colour or 'missing'}": colour not in _MEASURED,
        "some of its values are indices into a supplemental palette": colour.startswith("MONO")
        and (
            "RedPaletteColorLookupTableDescriptor" in dataset
            or dataset.get("PixelPresentation") in ("COLOR", "MIXED")
        ),
        "an overlay lies in its samples' bits": any(g | 0x3000 not in header.top for g in overlays),
        "its samples pack several components": any(
            "PixelComponentOrganization" in region for region in regions
        ),
        "its SOP class is not one that can be marked as lossy": kind not in MARKABLE,
        "it is signed, or has encrypted attributes": _SIGNATURES & {*header.top, *header.after},
        "it is one part of a concatenation, whose parts must agree": "ConcatenationUID" in dataset,
        "its lossy history cannot be continued": len(ratios) != len(methods),
    }
    return next((why for why, holds in faults.items() if holds), None)


def _why_likely_exact(dataset: Any, kind: str) -> str | None:
    is_original = "DERIVED" not in str(dataset.get("ImageType"))
    if kind in ("4.1", "4.3") and is_original and any(key in dataset for key in _PULSE_SEQUENCE):
        return "dciodvfy rejects an enhanced MR image's pulse sequence once the image is derived"
    if dataset.get("DVHSequence") or dataset.get("HistogramSequence"):
        return "it holds a histogram of its samples"
    return names.of_description(f"{dataset.get('SeriesDescription')} {dataset.get('ImageType')}")


def _holders(dataset: Any) -> Iterator[Any]:
    """The data set, and every item that may say how stored values become real ones."""
    yield dataset
    for keyword in ("SharedFunctionalGroupsSequence", "PerFrameFunctionalGroupsSequence"):
        for group in dataset.get(keyword) or ():
            yield group
            yield from group.get("PixelValueTransformationSequence") or ()


def _largest_step(table: Any, order: str = "<") -> float:
    """A look-up table's largest step; infinite if its entries have no order, as classes have."""
    if isinstance(table, bytes):
        table = np.frombuffer(table, order + "u2", len(table) // 2)
    steps = np.diff(np.atleast_1d(np.asarray(table, float)))
    is_monotonic = len(steps) and (steps.min() >= 0 or steps.max() <= 0)
    return float(np.abs(steps).max()) if is_monotonic else math.inf


def _slopes(dataset: Any, ends: tuple[float, float]) -> Iterator[tuple[float, str]]:
    """The slope and the unit of each way to real values. `ends` is the samples' range."""
    if scaling := number(dataset, "DoseGridScaling"):
        yield scaling, dataset.get("DoseUnits", "")
    for holder in _holders(dataset):
        if slope := number(holder, "RescaleSlope"):
            unit = "HU" if dataset.get("Modality") == "CT" else dataset.get("Units", "")
            yield slope, holder.get("RescaleType") or unit
        for table in holder.get("ModalityLUTSequence") or ():
            order = "<" if dataset.original_encoding[1] else ">"
            yield _largest_step(table.get("LUTData", ()), order), table.get("ModalityLUTType", "")
        for mapping in holder.get("RealWorldValueMappingSequence") or ():
            first, last = (
                number(mapping, key, number(mapping, "DoubleFloat" + key, default))
                for key, default in (
                    ("RealWorldValueFirstValueMapped", -math.inf),
                    ("RealWorldValueLastValueMapped", math.inf),
                )
            )
            unit = (mapping.get("MeasurementUnitsCodeSequence") or [{}])[0].get("CodeValue", "")
            if ends[0] < first <= ends[1] or ends[0] <= last < ends[1]:
                # A sample could move into this piece of the map, or out of it.
                yield math.inf, unit
            elif "RealWorldValueLUTData" in mapping:
                yield _largest_step(mapping.RealWorldValueLUTData), unit
            elif slope := number(mapping, "RealWorldValueSlope"):
                yield slope, unit


def band_of(dataset: Any, header: Header, ends: tuple[float, float]) -> Band:
    """The band that serves all the channels of an image whose valid samples have this range."""
    kind = str(dataset.get("SOPClassUID", "")).removeprefix(dicom_marks.STORAGE)
    reasons = _why_exact(dataset, header, kind), _why_likely_exact(dataset, kind)
    if dataset.get("PhotometricInterpretation") == "YBR_FULL":
        return LUMA_AND_CHROMA.with_reasons(*reasons)
    slope, unit = max(_slopes(dataset, ends), key=lambda pair: abs(pair[0]), default=(1, ""))
    if math.isinf(slope):
        why = "its values are mapped to real ones in pieces, or with no order"
        reasons = reasons[0] or why, reasons[1]
    # "US" is the Rescale Type for a unit that is unspecified.
    band = Band(units=None if unit in ("", "US", None) else str(unit))
    intercept = number(dataset, "RescaleIntercept", 0) * (slope == number(dataset, "RescaleSlope"))
    return band.scaled(slope, intercept).with_reasons(*reasons)
