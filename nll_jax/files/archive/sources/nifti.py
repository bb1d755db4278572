"""NIfTI-1 and NIfTI-2 in one file."""

import numpy as np

from nll_jax.errors import DamagedFileError
from nll_jax.extras import require
from nll_jax.files.archive.survey import KeepWholeError, Survey, names_classes
from nll_jax.format.volume import DTYPES

# The intents label, NeuroNames, node index and triangle, and CIFTI's dense labels.
_CLASS_INTENTS = (1002, 1003, 1009, 2002, 3007)


def locate(survey: Survey) -> None:
    nibabel = require("nibabel", "science")
    kind = nibabel.Nifti2Header if survey.content[4:8] == b"n+2\0" else nibabel.Nifti1Header
    header = kind(bytes(survey.content[: kind.sizeof_hdr]), check=False)
    shape, dtype = header.get_data_shape()[::-1], header.get_data_dtype()
    if header.get_data_offset() < kind.sizeof_hdr:
        raise KeepWholeError("its header does not say where its samples start")
    if not 1 <= len(shape) <= 7:
        raise DamagedFileError("the NIfTI header's dimensions are not valid")
    axes, exact = "WVUTZYX"[-len(shape) :], []
    if dtype.names:
        shape, axes, exact = (*shape, len(dtype)), axes + "C", [3] * (len(dtype) == 4)
        dtype = np.dtype("u1")
    elif dtype.kind == "c":
        # A bound on each part would not bound the distance in the complex plane.
        shape, axes, exact = (*shape, 2), axes + "C", [0, 1]
        dtype = np.dtype(f"{dtype.byteorder}f{dtype.itemsize // 2}")
    if dtype.str[1:] not in DTYPES:
        raise KeepWholeError(f"its samples are {dtype.name}")
    # A surface's or a connectome's values lie along other axes than the first two.
    has_plane = "C" in axes or 1 not in shape[-2:]
    page = survey.add_page(
        shape, dtype, axes if has_plane else None, exact=exact, scale=float(header["scl_slope"])
    )
    words = b" ".join(header[field].item() for field in ("intent_name", "descrip"))
    if header["intent_code"] in _CLASS_INTENTS or names_classes(words.decode("latin-1")):
        survey.keep_exact(page)
    survey.add_hole(page, header.get_data_offset())
