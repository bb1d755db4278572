"""The settings of a chunked array, and the coding of one chunk. Both Zarr formats use them."""

import dataclasses
import functools
import math
import numbers
import os
import warnings
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from nll_jax.api import decode, load_params
from nll_jax.codec import arguments
from nll_jax.codec.pages import encode_pages
from nll_jax.errors import NllError
from nll_jax.format.document import Page
from nll_jax.format.model_store import DEFAULT_MODEL, shipped_names
from nll_jax.format.params import Params
from nll_jax.format.volume import MAX_AXES

_SETTINGS = ("tau", "effort", "model", "axes", "nodata", "stable", "pointwise")


@functools.cache
def params_for(model: str) -> Params:
    # The name comes from a store's metadata, so it may only ever lead to plain data.
    if model not in shipped_names() and not os.path.isfile(model):
        raise NllError(f"the model {model!r} is neither a shipped one nor a model file")
    return load_params(model)


def _json_tau(tau: Any) -> float:
    if np.ndim(tau):
        raise NllError(f"tau must be one number, because a chunk may hold any channels, not {tau}")
    (bound,) = arguments.checked_taus(tau)
    return int(bound) if bound.is_integer() and bound < 2**53 else bound


def _json_nodata(nodata: Any) -> float | None:
    """JSON has no NaN or infinity, and they are exact anyway."""
    value = arguments.plain_scalar(nodata)
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise NllError(f"the no-data value must be a number, not {nodata!r}")
    if isinstance(value, numbers.Integral):
        return int(value)
    return float(value) if math.isfinite(value) else None


@dataclasses.dataclass(frozen=True)
class ChunkSettings:
    """The options of `nll_jax.encode`, checked and in a form that JSON holds.

    Attributes:
        model: A shipped model's name, or the path of a model file that every reader can open.
    """

    tau: float = 0
    effort: int = 1
    model: str = DEFAULT_MODEL
    axes: str | None = None
    nodata: float | None = None
    stable: bool | None = None
    pointwise: float | None = None

    def __post_init__(self) -> None:
        letters = len(self.axes) if isinstance(self.axes, str) else 0
        checked = {
            "tau": _json_tau(self.tau),
            "effort": arguments.whole_number(self.effort, "effort"),
            "model": os.fspath(self.model),
            "axes": arguments.checked_axes(self.axes, letters),
            "nodata": _json_nodata(self.nodata),
            "stable": arguments.plain_scalar(self.stable),
            "pointwise": arguments.checked_pointwise(self.pointwise) or None,
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.effort not in (0, 1, 2, 3):
            raise NllError(f"effort must be 0, 1, 2 or 3, not {self.effort}")
        if letters > MAX_AXES:
            raise NllError(f"axes names at most {MAX_AXES} axes; leave it out for more")
        if not isinstance(self.stable, bool | None):
            raise NllError(f"stable must be True or False, not {self.stable!r}")

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self:
        if unknown := set(settings) - set(_SETTINGS):
            raise NllError(f"the codec has no setting {min(unknown)!r}; use {', '.join(_SETTINGS)}")
        return cls(**settings)

    def to_settings(self) -> dict[str, Any]:
        return {name: value for name in _SETTINGS if (value := getattr(self, name)) is not None}

    def fitted_to(self, dtype: np.dtype, dimensions: int) -> Self:
        """Checks the settings against an array, and leaves out `axes` if they are another's.

        xarray hands a stored array's codec on to its slices and stacks. The axes only help to
        compress, so those are written all the same.
        """
        arguments.check_dtype(dtype)
        arguments.checked_taus(self.tau, [dtype])
        arguments.checked_pointwise(self.pointwise, [dtype])
        arguments.checked_nodata(self.nodata, dtype)
        if self.axes is None or len(self.axes) == dimensions:
            return self
        warnings.warn(
            f"nll_jax ignores axes={self.axes!r}, because this array has {dimensions} axes",
            stacklevel=2,
        )
        return dataclasses.replace(self, axes=None)


def encode_exactly(
    settings: ChunkSettings, chunk: np.ndarray, metadata: Mapping[str, bytes] | None = None
) -> bytes:
    params, metadata = params_for(settings.model), metadata or {}
    if params.spec.kind == "layered":
        pages = [Page(image, metadata) for image in chunk.reshape(-1, *chunk.shape[-3:])]
    else:
        pages = [_page(settings, chunk, settings.nodata, metadata)]
    return encode_pages(params, pages, 0, effort=settings.effort)


def encode_chunk(
    settings: ChunkSettings,
    chunk: np.ndarray,
    *,
    stable: bool,
    fill: Any = None,
    unmovable: np.ndarray | None = None,
    metadata: Mapping[str, bytes] | None = None,
) -> bytes:
    """Keeps `fill`, the no-data value and the chunk's ends exact, and lets no sample become one.

    For integers, all of that and the bound hold whether their bits are read as signed or not.

    Args:
        unmovable: The samples that have used up their error, and so must not move.
    """
    tau = settings.tau if chunk.dtype.kind == "f" else math.floor(settings.tau)
    if not (tau or settings.pointwise) or chunk.dtype.kind == "b":
        return encode_exactly(settings, chunk, metadata)
    chunk = chunk.astype(chunk.dtype.newbyteorder("="), copy=False)
    # A file has one no-data value, which also places the grid of integers. So the choice between
    # two may not depend on the samples.
    values = (arguments.checked_nodata(value, chunk.dtype) for value in (fill, settings.nodata))
    known: list[float | None] = [value for value in values if value is not None]
    nodata, *kept = known or [None]
    # The attribute _Unsigned makes a reader take -1 for 255, and the user may name either.
    kept.append(_under_the_other_sign(settings.nodata, chunk.dtype))
    page = _page(settings, chunk, nodata, metadata or {})
    page = dataclasses.replace(page, kept=tuple(v for v in kept if v is not None and v != nodata))
    params = params_for(settings.model)
    options = {"keep_ends": True, "pointwise": settings.pointwise}
    if unmovable is None and params.spec.kind != "layered":
        return encode_pages(params, [page], tau, effort=settings.effort, stable=stable, **options)
    # The grid is the same at every effort, so the quickest finds the samples' points on it.
    quick = params_for(DEFAULT_MODEL)
    on_the_grid = encode_pages(quick, [page], tau, effort=0, stable=True, **options)
    rounded = decode(quick, on_the_grid).reshape(chunk.shape)
    if unmovable is not None:
        rounded = np.where(unmovable, chunk, rounded)
    return encode_exactly(settings, rounded, metadata)


def _page(
    settings: ChunkSettings, chunk: np.ndarray, nodata: float | None, metadata: Mapping[str, bytes]
) -> Page:
    if not 1 <= chunk.ndim <= MAX_AXES:
        chunk = chunk.reshape(-1, *chunk.shape[1 - MAX_AXES :])
    return Page(chunk, metadata, nodata=nodata, axes=settings.axes)


def _under_the_other_sign(value: float | None, dtype: np.dtype) -> int | None:
    """The sample with the bits of `value`, if `value` fits only the dtype of the other sign."""
    if dtype.kind not in "iu" or arguments.checked_nodata(value, dtype) is not None:
        return None
    other = np.dtype(f"{'u' if dtype.kind == 'i' else 'i'}{dtype.itemsize}")
    value = arguments.checked_nodata(value, other)
    return None if value is None else np.array(value, other).view(dtype).item()
