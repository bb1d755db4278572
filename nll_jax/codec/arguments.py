"""Checks on what callers pass in. Each refusal says what to do instead."""

import dataclasses
import math
import numbers
import sys
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from nll_jax.codec.settings import Settings
from nll_jax.engines.native.structs import MAX_KEPT
from nll_jax.engines.tiles import check_coder
from nll_jax.errors import NllError
from nll_jax.format.container import checked_limits
from nll_jax.format.document import Page
from nll_jax.format.levels import top_level
from nll_jax.format.params import Params
from nll_jax.format.volume import DTYPES, MAX_AXES, axes_fault, axis_length

_IMAGE_DTYPES = ("bool", "uint8", "uint16", "int16")


def check_model(params: object, coder: object) -> None:
    if not isinstance(params, Params):
        raise NllError(
            f"the first argument must come from load_params(), not be {type(params).__name__}"
        )
    check_coder(params, coder)


def whole_number(value: Any, name: str) -> int:
    """`value` as an int. A float is taken if it is whole, and a bool never."""
    if type(value) is int:
        return value
    number = plain_scalar(value)
    if isinstance(number, float) and number.is_integer():
        return int(number)
    if isinstance(number, bool) or not isinstance(number, numbers.Integral):
        raise NllError(f"{name} must be a whole number, not {value!r}")
    return int(number)


def checked_effort(params: Params, effort: object) -> int:
    effort = whole_number(effort, "effort")
    # Effort 0 has no network, so it cannot give a layered model's preview.
    efforts = (0,) * (params.spec.kind == "predictive") + params.spec.efforts
    if effort not in efforts:
        offered = " or ".join(map(str, efforts))
        raise NllError(f"the model {params.name!r} has no effort {effort}; use effort {offered}")
    return effort


def rounded_down(number: Fraction) -> float:
    """The greatest finite float64 that is at most `number`."""
    nearest = float(min(number, Fraction(sys.float_info.max)))
    return nearest if nearest <= number else math.nextafter(nearest, -math.inf)


def plain_scalar(value: Any) -> Any:
    """A NumPy scalar as Python's own; anything else as it is."""
    return value.item() if getattr(value, "shape", None) == () else value


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def checked_taus(tau: Any, dtypes: Sequence[np.dtype] = ()) -> tuple[float, ...]:
    """The bounds as floats: one, or one for each channel.

    If `dtypes` are given, the bounds are absolute, and must not exceed the range of an image.
    """
    # The usual bounds need none of the checks below, which take as long as a small array does.
    if type(tau) in (int, float) and 0 <= tau <= 255:
        return (tau + 0.0,)
    is_list = isinstance(tau, list | tuple) or getattr(tau, "ndim", 0) == 1
    most = math.inf
    if dtypes and all(dtype.name in _IMAGE_DTYPES for dtype in dtypes):
        # Masks count as 8-bit here, so that one tau serves a folder of mixed images.
        most = max(255, *map(top_level, dtypes))
    advice = "give the largest error allowed, in the samples' own units, from 0 (lossless) "
    advice += "up" if most == math.inf else f"to {most}"
    taus = list(map(plain_scalar, tau if is_list else [tau]))
    for each in taus or [tau]:
        if not _is_number(each):
            raise NllError(f"tau must be a number, or one for each channel, not {tau!r}; {advice}")
        if not 0 <= each <= most or each == math.inf:
            raise NllError(f"tau cannot be {each}; {advice}")
    return tuple(rounded_down(Fraction(*each.as_integer_ratio())) for each in taus)


def checked_pointwise(pointwise: Any, dtypes: Sequence[np.dtype] = ()) -> float:
    """The share as a float, or 0 for none. With `dtypes`, they must all be floats."""
    share = 0 if pointwise is None else plain_scalar(pointwise)
    if not _is_number(share) or not 0 <= share < 1:
        raise NllError(
            f"pointwise cannot be {pointwise!r}; give the largest error as a share of each value, "
            "from 0 to below 1, such as 0.01 for 1%"
        )
    for dtype in (dtype for dtype in dtypes if share and dtype.kind != "f"):
        raise NllError(
            f"pointwise needs floats, and these samples are {dtype.name}; give them a tau, "
            "or convert them with .astype(np.float32)"
        )
    return rounded_down(Fraction(*share.as_integer_ratio())) if share else 0.0


def checked_settings(
    params: Params, pages: Sequence[Page], tau: Any, options: Mapping[str, Any]
) -> Settings:
    settings = Settings((), **options)
    for name, allowed in (("relative", ()), ("stable", (None,))):
        value = plain_scalar(getattr(settings, name))
        if not isinstance(value, bool) and value not in allowed:
            raise NllError(f"{name} must be True or False, not {value!r}")
    dtypes = [] if settings.relative else [page.samples.dtype for page in pages]
    return dataclasses.replace(
        settings,
        taus=checked_taus(tau, dtypes),
        effort=checked_effort(params, settings.effort),
        limits=checked_limits(settings.limits),
        stable=plain_scalar(settings.stable),
        pointwise=checked_pointwise(
            settings.pointwise, [page.samples.dtype for page in pages if not page.tolerance]
        ),
    )


def is_image(samples: np.ndarray) -> bool:
    """Whether format 1 can hold these samples."""
    return samples.dtype.name in _IMAGE_DTYPES and samples.ndim in (2, 3)


def checked_axes(axes: object, dimensions: int) -> str | None:
    if axes is None:
        return None
    fault = axes_fault(axes.upper(), dimensions) if isinstance(axes, str) else "it is no string"
    if fault or not isinstance(axes, str):
        raise NllError(
            f"axes cannot be {axes!r}: {fault}. Y and X are the plane, C is channels, and any "
            "other letter counts slices, as in 'TYX'"
        )
    return axes.upper()


def checked_nodata(nodata: Any, dtype: np.dtype) -> float | None:
    """`nodata` as a sample of the dtype; None if none can be it, or if it is exact anyway."""
    if nodata is None:
        return None
    value = plain_scalar(nodata)
    if dtype.kind != "f":
        if isinstance(value, float) and not math.isfinite(value):
            return None
        value = whole_number(value, "the no-data value of integers")
        low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
        return value if low <= value <= high else None
    if not _is_number(value):
        raise NllError(f"the no-data value must be a number, not {nodata!r}")
    with np.errstate(over="ignore", under="ignore"):
        rounded = float(dtype.type(value)) if abs(value) <= sys.float_info.max else math.inf
    return rounded if math.isfinite(rounded) else None


def page_of(image: object) -> Page:
    """The page that `encode` makes of an array or a Pillow image."""
    # No object is a Pillow image unless Pillow has been imported.
    pillow = sys.modules.get("PIL.Image")
    if pillow is not None and isinstance(image, pillow.Image):
        from nll_jax.codec.pillow_input import page_from_pillow

        return page_from_pillow(image)
    return Page(_as_array(image))


def checked_page(page: Page) -> Page:
    """`page` with a NumPy array, sorted exact channels, and no-data only if it can occur."""
    if not isinstance(page, Page):
        raise NllError(f"a page must be a Page, not {type(page).__name__}")
    samples = _as_array(page.samples)
    _check_samples(samples)
    axes = checked_axes(page.axes, samples.ndim)
    channels = axis_length(samples.shape, axes or "YXC"[: samples.ndim], "C")
    exact = sorted({whole_number(channel, "an exact channel") for channel in page.exact_channels})
    if exact and not 0 <= exact[0] <= exact[-1] < channels:
        raise NllError(f"the exact channels {exact} are not all among the image's {channels}")
    nodata = checked_nodata(page.nodata, samples.dtype)
    kept = {checked_nodata(value, samples.dtype) for value in page.kept} - {None, nodata}
    if len(kept) > MAX_KEPT:
        raise NllError(f"at most {MAX_KEPT} values can be kept beside no-data, not {len(kept)}")
    fields: dict[str, Any] = {
        "exact_channels": tuple(exact),
        "nodata": nodata,
        "axes": axes,
        "kept": tuple(kept),
    }
    return dataclasses.replace(
        page, samples=samples, metadata=_checked_metadata(page.metadata), **fields
    )


def check_suits_model(params: Params, page: Page, tau: float, suits_format_1: bool = True) -> None:
    if params.spec.kind != "layered":
        return
    samples = page.samples
    if samples.dtype != np.uint8 or samples.shape[2:] != (3,):
        raise NllError(
            f"the model {params.name!r} takes only 8-bit RGB, not {samples.dtype.name} of shape "
            f"{samples.shape}; use the default model, 'adaptive'"
        )
    if not suits_format_1:
        raise NllError(
            f"the model {params.name!r} takes one absolute tau, the axes YXC and no `stable`; "
            "use the default model, 'adaptive'"
        )
    if tau >= 1 and (page.exact_channels or page.nodata is not None):
        raise NllError(
            f"the model {params.name!r} cannot keep no-data or exact channels above tau 0; "
            "use the default model, 'adaptive'"
        )


def _as_array(image: Any) -> np.ndarray:
    if isinstance(image, str | bytes) or hasattr(image, "__fspath__"):
        raise NllError(
            "expected an array or a Pillow image, not a file's name or content; "
            "read the image first, or use the command `nll encode`"
        )
    if hasattr(image, "mask") and np.ma.is_masked(image):
        raise NllError("a masked array's mask would be lost; pass img.filled(value) instead")
    try:
        return np.asarray(image)
    except (TypeError, ValueError, RuntimeError) as error:
        raise NllError(f"cannot make an array of {type(image).__name__}: {error}") from None


def check_dtype(dtype: np.dtype) -> None:
    if dtype.str[1:] in DTYPES:
        return
    advice = "pass an array of one of those types, or a Pillow image"
    if dtype.kind == "c":
        advice = "code the real and imaginary parts as two channels"
    elif dtype.names:
        advice = "code each field by itself"
    elif "float" in dtype.name:
        advice = "convert with .astype(np.float32) or .astype(np.float64)"
    raise NllError(
        f"samples must be bool, integers of 8 to 64 bits, float16, float32 or float64, not "
        f"{'a structured dtype' if dtype.names else dtype.name}; {advice}"
    )


def _check_samples(samples: np.ndarray) -> None:
    check_dtype(samples.dtype)
    if not 1 <= samples.ndim <= MAX_AXES:
        raise NllError(
            f"the shape must have 1 to {MAX_AXES} axes, not be {samples.shape}; reshape it"
        )
    if samples.size == 0:
        raise NllError(f"the image of shape {samples.shape} is empty; give at least one sample")


def _checked_metadata(metadata: Mapping[str, bytes]) -> dict[str, bytes]:
    for name, value in metadata.items():
        if not isinstance(name, str) or not isinstance(value, bytes | bytearray | memoryview):
            raise NllError(f"metadata maps names to bytes, and the entry {name!r} does not")
        try:
            name.encode()
        except UnicodeEncodeError:
            raise NllError(f"the metadata name {name!r} is not valid Unicode") from None
    return {name: bytes(value) for name, value in metadata.items()}
