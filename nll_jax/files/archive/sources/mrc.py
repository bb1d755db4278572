"""MRC and CCP4 maps, images and stacks."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from nll_jax.errors import DamagedFileError
from nll_jax.extras import require
from nll_jax.files.archive.meaning import names
from nll_jax.files.archive.survey import Band, Edit, KeepWholeError, Survey
from nll_jax.files.io.mapping import blocks

_HEADER_BYTES = 1024
_MODES = (0, 1, 2, 6, 12)
_IMOD_FIELDS, _IMOD_STAMP, _IMOD_SIGNED = 152, 1146047817, 1


def _header(content: memoryview) -> np.recarray:
    """The header, in the byte order that makes its mode small, since many files lack the stamp."""
    layout = require("mrcfile.dtypes", "science").HEADER_DTYPE
    stamp = ">" if content[212] == 0x11 else "<"
    headers = (
        np.frombuffer(content[:_HEADER_BYTES], layout.newbyteorder(order)).view(np.recarray)[0]
        for order in (stamp, "<" if stamp == ">" else ">")
    )
    return min(headers, key=lambda header: not 0 <= header.mode < 2**8)


def locate(survey: Survey) -> None:
    utils, header = require("mrcfile.utils", "science"), _header(survey.content)
    if header.mode not in _MODES:
        raise KeepWholeError(f"its samples have mode {header.mode}")
    if header.nsymbt < 0:
        raise DamagedFileError("the MRC header's length is not valid")
    shape = utils.data_shape_from_header(header)
    dtype = utils.dtype_from_mode(header.mode).newbyteorder(header.dtype["mode"].byteorder)
    band = Band(why_likely_exact=names.of_description(b" ".join(header.label).decode("latin-1")))
    page = survey.add_page(shape, dtype, "TZYX"[-len(shape) :], bands=band)
    survey.add_hole(page, _HEADER_BYTES + int(header.nsymbt))
    survey.amend = functools.partial(_new_statistics, header)


def inspect(survey: Survey) -> None:
    """Bytes are unsigned to IMOD and to old programs, to which -1 and 0 differ by 255."""
    header, samples = _header(survey.content), survey.pages[0].samples
    stamp, flags = np.frombuffer(survey.content, header.dtype["mode"], 2, _IMOD_FIELDS)
    is_signed = flags & _IMOD_SIGNED if stamp == _IMOD_STAMP else header.nversion >= 20140
    if header.mode == 0 and not is_signed and samples.min() < 0:
        survey.keep_exact(0, "its bytes may be read as signed or as unsigned")


def _new_statistics(header: np.recarray, pages: Sequence[np.ndarray], _: int) -> list[Edit]:
    """Updates the statistics that the header gives. MRC2014 marks absent ones by order or sign."""
    (samples,) = pages
    spans = list(blocks(samples.shape))
    with np.errstate(all="ignore"):
        mean = sum(samples[span].sum(dtype=np.float64) for span in spans) / samples.size
        squares = sum(np.square(samples[span].astype(np.float64) - mean).sum() for span in spans)
    values: dict[str, float] = {}
    if header.dmin < header.dmax:
        values |= {"dmin": samples.min(), "dmax": samples.max()}
        if header.dmean >= header.dmin:
            values["dmean"] = mean
    if header.rms > 0:
        values["rms"] = math.sqrt(squares / samples.size)
    fields: Any = header.dtype.fields
    return [
        Edit(fields[name][1], 4, np.array(value, header.dtype[name]).tobytes())
        for name, value in values.items()
        if math.isfinite(value)
    ]
