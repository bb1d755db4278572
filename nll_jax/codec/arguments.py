"""Checks on what callers pass in. Each refusal says what to do instead."""

import numbers
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nll_jax.engines.tiles import check_coder
from nll_jax.errors import NllError
from nll_jax.format.document import Page
from nll_jax.format.levels import top_level, zero_level
from nll_jax.format.params import Params
from nll_jax.format.sheet import Box

_DTYPES = ("bool", "uint8", "uint16", "int16")


def check_model(params: object, coder: object) -> None:
    if not isinstance(params, Params):
        raise NllError(
            f"the first argument must come from load_params(), not be {type(params).__name__}"
        )
    check_coder(params, coder)


def whole_number(value: Any, name: str) -> int:
    """`value` as an int. A float is taken if it is whole, and a bool never."""
    number = value.item() if getattr(value, "shape", None) == () else value
    if isinstance(number, float) and number.is_integer():
        return int(number)
    if isinstance(number, bool) or not isinstance(number, numbers.Integral):
        raise NllError(f"{name} must be a whole number, not {value!r}")
    return int(number)


def checked_effort(params: Params, effort: object) -> int:
    effort = whole_number(effort, "effort")
    if effort not in params.spec.efforts:
        offered = " or ".join(map(str, params.spec.efforts))
        raise NllError(f"the model {params.name!r} has no effort {effort}; use effort {offered}")
    return effort


def checked_tau(tau: object, pages: Sequence[Page]) -> int:
    # Masks count as 8-bit here, so that one tau serves a folder of mixed images.
    most = max(255, *(top_level(page.samples.dtype) for page in pages))
    advice = (
        f"give the largest error allowed, in the samples' own units, from 0 (lossless) to {most}"
    )
    try:
        tau = whole_number(tau, "tau")
    except NllError as error:
        raise NllError(f"{error}; {advice}") from None
    if not 0 <= tau <= most:
        raise NllError(f"tau cannot be {tau}; {advice}")
    return tau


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
    channels = np.atleast_3d(samples).shape[2]
    exact = sorted({whole_number(channel, "an exact channel") for channel in page.exact_channels})
    if exact and not 0 <= exact[0] <= exact[-1] < channels:
        raise NllError(f"the exact channels {exact} are not all among the image's {channels}")
    nodata = None if page.nodata is None else whole_number(page.nodata, "the no-data value")
    if nodata is not None and not 0 <= nodata + zero_level(samples.dtype) <= top_level(
        samples.dtype
    ):
        nodata = None
    return Page(samples, _checked_metadata(page.metadata), tuple(exact), nodata)


def check_suits_model(params: Params, page: Page, tau: int) -> None:
    if params.spec.kind != "layered":
        return
    samples = page.samples
    if samples.dtype != np.uint8 or samples.shape[2:] != (3,):
        raise NllError(
            f"the model {params.name!r} takes only 8-bit RGB, not {samples.dtype.name} of shape "
            f"{samples.shape}; use the default model, 'predictive'"
        )
    if tau and (page.exact_channels or page.nodata is not None):
        raise NllError(
            f"the model {params.name!r} cannot keep no-data or exact channels above tau 0; "
            "use the default model, 'predictive'"
        )


def checked_page_number(page: object, pages: int) -> int:
    page = whole_number(page, "page")
    if not 0 <= page < pages:
        raise NllError(f"there is no page {page}: the file has pages 0 to {pages - 1}")
    return page


def checked_region(region: Any, height: int, width: int) -> Box:
    whole = Box(0, 0, height, width)
    if region is None:
        return whole
    try:
        box = Box(*(whole_number(value, "each part of region") for value in region))
    except TypeError:
        raise NllError(f"region must be (top, left, height, width), not {region!r}") from None
    if whole.overlap(box) != box:
        raise NllError(
            f"the region (top, left, height, width) = {tuple(box)} is empty or reaches outside "
            f"the image, whose height is {height} and width {width}"
        )
    return box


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


def _check_samples(samples: np.ndarray) -> None:
    dtype = samples.dtype
    if dtype.name not in _DTYPES:
        if "float" in dtype.name:
            advice = "scale and round to the precision you need, then use .astype(np.uint16)"
        elif dtype.kind in "iu":
            advice = "if the values fit, convert with .astype(np.uint16) or .astype(np.int16)"
        else:
            advice = "pass an array of one of those types, or a Pillow image"
        raise NllError(f"samples must be {', '.join(_DTYPES)}, not {dtype.name}; {advice}")
    if samples.ndim not in (2, 3):
        raise NllError(
            f"the shape must be (height, width) or (height, width, channels), not {samples.shape}; "
            "reshape it, or encode a batch one image at a time"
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
