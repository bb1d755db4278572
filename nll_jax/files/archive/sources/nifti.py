"""NIfTI-1 and NIfTI-2 in one file."""

import re
from typing import Any

import numpy as np

from nll_jax.errors import DamagedFileError
from nll_jax.extras import require
from nll_jax.files.archive.meaning import names
from nll_jax.files.archive.survey import ALPHA, Band, KeepWholeError, Survey
from nll_jax.format.volume import DTYPES

# Codes from 2006 to 2018 are FSL's, and 3007 is CIFTI's.
_INTENTS = {
    **dict.fromkeys((1002, 1003, 3007), "labels"),
    **dict.fromkeys((1009, 2002), "indices of vertices"),
    **dict.fromkeys((1004, 1008, 1010), "coordinates or transforms"),
    # ITK and ANTs give their warps the plain intent of vectors.
    **dict.fromkeys((1006, 1007, 2006), "vectors, as a warp's are"),
    **dict.fromkeys((2007, 2008, 2009, 2016, 2017, 2018), "a distortion field"),
}
# Connectome Workbench and AFNI put these words in an extension that names a volume's labels.
_LABEL_TABLES = re.compile(rb"<LabelTable|VALUE_LABEL_DTABLE|ATLAS_LABEL_TABLE")


def _guess(header: Any, content: memoryview) -> str | None:
    if intent := _INTENTS.get(int(header["intent_code"])):
        return f"its NIfTI intent is {intent}"
    if _LABEL_TABLES.search(content[: header.get_data_offset()]):
        return "its header has a table of labels"
    name, *texts = (
        header[field].item().decode("latin-1") for field in ("intent_name", "descrip", "aux_file")
    )
    return names.of_array(name) or names.of_description(" ".join(texts))


def locate(survey: Survey) -> None:
    nibabel = require("nibabel", "science")
    kind = nibabel.Nifti2Header if survey.content[4:8] == b"n+2\0" else nibabel.Nifti1Header
    header = kind(bytes(survey.content[: kind.sizeof_hdr]), check=False)
    shape, dtype = header.get_data_shape()[::-1], header.get_data_dtype()
    if header.get_data_offset() < kind.sizeof_hdr:
        raise KeepWholeError("its header does not say where its samples start")
    if not 1 <= len(shape) <= 7:
        raise DamagedFileError("the NIfTI header's dimensions are not valid")
    axes, band = "WVUTZYX"[-len(shape) :], Band(why_likely_exact=_guess(header, survey.content))
    bands = [band.scaled(float(header["scl_slope"]), float(header["scl_inter"]))]
    if dtype.names:
        # The slope does not apply to colours.
        bands = [band] * 3 + [Band(why_exact=ALPHA)] * (len(dtype) == 4)
        shape, axes = (*shape, len(dtype)), axes + "C"
        dtype = np.dtype("u1")
    elif dtype.kind == "c":
        # A bound on each part would not bound the distance in the complex plane.
        bands = [Band(why_exact="its samples are complex")] * 2
        shape, axes = (*shape, 2), axes + "C"
        dtype = np.dtype(f"{dtype.byteorder}f{dtype.itemsize // 2}")
    if dtype.str[1:] not in DTYPES:
        raise KeepWholeError(f"its samples are {dtype.name}")
    # A surface's or a connectome's values lie along other axes than the first two.
    has_plane = "C" in axes or 1 not in shape[-2:]
    page = survey.add_page(shape, dtype, axes if has_plane else None, bands=bands)
    survey.add_hole(page, header.get_data_offset())
