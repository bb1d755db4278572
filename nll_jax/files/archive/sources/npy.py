"""NumPy's .npy files."""

from nll_jax.files.archive.survey import Survey
from nll_jax.files.formats import npy


def locate(survey: Survey) -> None:
    shape, is_fortran, dtype, start = npy.read_header(survey.content)
    order = tuple(range(len(shape)))[:: -1 if is_fortran else 1]
    survey.add_hole(survey.add_page(shape, dtype, None, order=order), start)
