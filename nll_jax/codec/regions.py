"""Checks on the page and the region that a caller asks for."""

from typing import Any

from nll_jax.codec.arguments import whole_number
from nll_jax.errors import NllError
from nll_jax.format.sheet import Box
from nll_jax.format.volume import Span, whole_span


def checked_page_number(page: object, pages: int) -> int:
    page = whole_number(page, "page")
    if not 0 <= page < pages:
        raise NllError(f"there is no page {page}: the file has pages 0 to {pages - 1}")
    return page


def has_slices(region: object) -> bool:
    """Whether `region` is a slice for each axis, rather than (top, left, height, width)."""
    parts = region if isinstance(region, tuple | list) else [region]
    return any(isinstance(part, slice) for part in parts)


def checked_region(region: Any, shape: tuple[int, ...]) -> Span:
    """A slice for each axis. (top, left, height, width) stands for the first two."""
    whole = whole_span(shape)
    if region is None:
        return whole
    if has_slices(region):
        return _checked_slices(
            list(region) if isinstance(region, tuple | list) else [region], shape
        )
    try:
        box = Box(*(whole_number(value, "each part of region") for value in region))
    except TypeError:
        raise NllError(
            f"region must be a slice for each axis, or (top, left, height, width), not {region!r}"
        ) from None
    if len(shape) not in (2, 3):
        raise NllError(f"region needs a slice for each axis of an array of shape {shape}")
    if Box(0, 0, *shape[:2]).overlap(box) != box:
        raise NllError(
            f"the region (top, left, height, width) = {tuple(box)} is empty or reaches outside "
            f"the image, whose height is {shape[0]} and width {shape[1]}"
        )
    return *box.slices, *whole[2:]


def _checked_slices(parts: list[Any], shape: tuple[int, ...]) -> Span:
    if len(parts) > len(shape) or not all(isinstance(part, slice) for part in parts):
        raise NllError(
            f"region must be a slice for each axis of the shape {shape}, not {tuple(parts)}; "
            "for one index i, write slice(i, i + 1)"
        )
    span = []
    for part, length in zip([*parts, *whole_span(shape)[len(parts) :]], shape, strict=True):
        try:
            start, stop, step = part.indices(length)
        except (TypeError, ValueError):
            raise NllError(
                f"a region's slice must hold whole numbers, and {part} does not"
            ) from None
        if step != 1:
            raise NllError(f"the region's {part} has a step; decode without it, then take the step")
        if start >= stop:
            raise NllError(f"the region's {part} is empty on an axis of length {length}")
        span.append(slice(start, stop))
    return tuple(span)
