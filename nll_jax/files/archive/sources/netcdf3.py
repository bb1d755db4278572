"""The classic netCDF formats. A variable is one hole, or one for each of its records."""

import math

from nll_jax.files.archive.sources.variables import add_variable, is_worth_a_page
from nll_jax.files.archive.survey import Survey
from nll_jax.files.datasets import netcdf3
from nll_jax.files.io.mapping import ViewStream
from nll_jax.format.volume import whole_span


def locate(survey: Survey) -> None:
    header = netcdf3.read_header(ViewStream(survey.content))  # type: ignore[arg-type]
    for variable in header.placements:
        shape, dtype, attributes = variable.shape, variable.dtype, variable.attributes
        is_interleaved = shape and variable.strides[0] != dtype.itemsize * math.prod(shape[1:])
        if not is_worth_a_page(shape, dtype, shape[0] if is_interleaved else 1):
            continue
        names = (name for name in ("_FillValue", "missing_value") if name in attributes)
        fills = [attributes[name].numbers for name in names]
        page = add_variable(survey, variable.name, shape, dtype, fills)
        if not is_interleaved:
            survey.add_hole(page, variable.offset)
            continue
        for record in range(shape[0]):
            span = slice(record, record + 1), *whole_span(shape[1:])
            survey.add_hole(page, variable.offset + record * variable.strides[0], span)
