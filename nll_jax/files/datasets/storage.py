"""Decides how each variable is to be stored: its bound, its chunks and its filter."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Literal

import numpy as np

from nll_jax.errors import NllError
from nll_jax.files.datasets import bounds
from nll_jax.files.datasets.bounds import Bound, Extent
from nll_jax.files.datasets.chunk_coding import ChunkCoding
from nll_jax.files.datasets.chunking import Chunks, choose_chunks
from nll_jax.files.datasets.conventions import Meaning, meaning_of, samples_for
from nll_jax.files.datasets.exactness import Exactness, Override
from nll_jax.files.datasets.model import Variable
from nll_jax.format.hdf5_filter import MOST_KEPT, FilterSettings
from nll_jax.format.volume import MAX_AXES

ALREADY_BOUNDED = "it already has a bound"

NO_BOUND = "no bound was asked for"
# HDF5's index of chunks takes over 2 kB, so it pays for no smaller variable.
_FEWEST_BYTES_TO_COMPRESS = 2**12


@dataclasses.dataclass(frozen=True)
class Request:
    """What the user asks for one variable.

    Attributes:
        tau: The bound in physical units, or as a share of the range if it is `relative`.
        named_by: Whether a rule with a bound matched the variable by its name or by a glob.
        adds_error: Whether a variable that has a bound may move again.
        packs_values: Whether the writer first rounds physical values to the stored integers.
    """

    tau: float = 0
    relative: bool = False
    pointwise: float = 0
    stable: bool = True
    effort: int = 1
    nodata: float | None = None
    named_by: Override | None = None
    adds_error: bool = False
    packs_values: bool = False
    is_plain: bool = False
    chunks: Chunks | None = None


@dataclasses.dataclass(frozen=True)
class Storage:
    """How one variable is stored.

    Attributes:
        chunks: None if the variable lies in one piece, with no filter.
        coding: None unless the variable is numeric.
        settings: What the filter does with later writes, if `method` is "nll".
        bound: The bound to record, which includes any that the variable already had.
        exact_because: Why its samples stay as they are; None if they may move.
    """

    variable: Variable
    method: Literal["nll", "deflate", "none"]
    chunks: tuple[int, ...] | None
    coding: ChunkCoding | None
    settings: FilterSettings | None
    bound: Bound
    exact_because: str | None


def why_not_bounded(
    variable: Variable, exactness: Exactness | None, request: Request
) -> str | None:
    """Why the request does not apply, as far as that shows without the variable's range."""
    if exactness and not (request.named_by and request.named_by <= exactness.override):
        return exactness.reason
    if 0 in variable.max_shape:
        return "it is empty"
    meaning = meaning_of(variable)
    if not request.adds_error and (earlier := bounds.recorded_bound(variable)):
        return f"{ALREADY_BOUNDED}, {earlier.describe(meaning.units)}"
    if request.pointwise and not _takes_pointwise(meaning):
        if request.named_by == Override.ITS_NAME:
            raise NllError(
                f"{variable.label} is stored as integers or packed, so it takes no pointwise "
                "bound; give it a tau"
            )
        if not request.tau:
            return "it is stored as integers or packed, and so takes no pointwise bound"
    return None if request.tau or request.pointwise else NO_BOUND


def _takes_pointwise(meaning: Meaning) -> bool:
    return meaning.dtype.kind == "f" and not meaning.is_packed


def _lossless_coding(variable: Variable, request: Request) -> ChunkCoding:

    meaning, dtype = meaning_of(variable), variable.dtype.newbyteorder("=")
    if request.nodata is not None:
        more = samples_for([request.nodata], dtype, meaning.dtype)
        meaning = dataclasses.replace(meaning, missing=(*meaning.missing, *more))
    # HDF5 fills with zeros unless it is told otherwise. That matters where a variable may grow.
    needs_fill = variable.max_shape != variable.shape
    fill = dtype.type(0) if variable.fill is None and needs_fill else variable.fill
    return ChunkCoding(meaning, effort=request.effort, stable=request.stable, fill=fill)


def _filter_settings(variable: Variable, coding: ChunkCoding) -> FilterSettings:
    """The filter's settings for later writes.

    Values that are off the stable grid would move again in a rewrite, so then rewrites are
    lossless.
    """
    kept = coding.kept(variable.dtype)
    if not (coding.may_move and coding.stable) or len(kept) > MOST_KEPT:
        earlier = (
            bounds.filter_settings(variable) if coding.stable and not coding.may_move else None
        )
        return earlier or FilterSettings(effort=coding.effort)
    is_limited = np.isfinite(np.array(coding.meaning.valid, float)).any()
    return FilterSettings(
        tau=coding.tau,
        effort=coding.effort,
        pointwise=coding.pointwise,
        kept=kept,
        valid_range=coding.meaning.valid if is_limited else None,
        other_sign=coding.meaning.dtype.kind != variable.dtype.kind,
    )


def _bounded(
    coding: ChunkCoding, request: Request, measure: Callable[[Meaning], Extent]
) -> tuple[ChunkCoding, Bound]:
    meaning = coding.meaning
    extent = functools.cache(functools.partial(measure, meaning))
    is_relative = request.relative and request.tau
    tau = bounds.share_of(extent(), meaning, request.tau) if is_relative else request.tau
    pointwise = request.pointwise if _takes_pointwise(meaning) else 0
    is_rounded = request.packs_values and meaning.dtype.kind != "f"
    stored = bounds.stored_tau(meaning, max(0, tau - is_rounded * abs(meaning.scale) / 2), extent)
    return dataclasses.replace(coding, tau=stored, pointwise=pointwise), Bound(tau, pointwise)


def plan_storage(
    variable: Variable,
    exactness: Exactness | None,
    request: Request,
    measure: Callable[[Meaning], Extent] | None = None,
) -> Storage:
    """A relative bound reads all the samples, unless there is another way to `measure` them."""
    why, bound = why_not_bounded(variable, exactness, request), bounds.recorded_bound(variable)
    coding = _lossless_coding(variable, request) if variable.is_numeric else None
    if coding and not why:
        measure = measure or functools.partial(bounds.measure_extent, variable)
        coding, added = _bounded(coding, request, measure)
        if coding.may_move:
            bound = bound.plus(added)
        elif added:
            why = f"its bound, {added.describe(coding.meaning.units)}, is finer than its steps"
        else:
            why = "it has no range to take a share of"
    may_grow = variable.max_shape != variable.shape
    is_small = variable.size * variable.dtype.itemsize < _FEWEST_BYTES_TO_COMPRESS
    # Only the places of strings lie in chunks, and netCDF allows no filter on those.
    holds_strings = variable.dtype.hasobject
    if not may_grow and why and (is_small or holds_strings or not variable.shape):
        return Storage(variable, "none", None, coding, None, bound, why)
    is_coordinate = exactness is not None and exactness.is_coordinate
    # A list of lengths is meant for the data, and not for coordinates with as many axes.
    asked = None if is_coordinate and isinstance(request.chunks, tuple) else request.chunks
    keeps_chunks = asked is None and (
        coding is None or bounds.filter_settings(variable) is not None
    )
    chunks = variable.chunks if keeps_chunks and variable.chunks else choose_chunks(variable, asked)
    if coding is None or request.is_plain or is_coordinate or len(chunks) > MAX_AXES:
        return Storage(
            variable, "none" if holds_strings else "deflate", chunks, coding, None, bound, why
        )
    return Storage(variable, "nll", chunks, coding, _filter_settings(variable, coding), bound, why)
