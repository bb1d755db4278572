"""Sheets: one page, or a run of small pages that are alike, cut into a grid of tiles."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from nll_jax.format.value_map import ValueMap

# No tile is larger than these. The side is the most that WebP takes; tiles that a model codes are
# smaller.
MAX_STORED_TILE_SIDE = 2**14 - 1
MAX_STORED_TILE_PIXELS = 2**22


class Box(NamedTuple):
    """A rectangle of pixels."""

    top: int
    left: int
    height: int
    width: int

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.top + self.height), slice(self.left, self.left + self.width)

    def overlap(self, other: "Box") -> "Box | None":
        top, left = max(self.top, other.top), max(self.left, other.left)
        height = min(self.top + self.height, other.top + other.height) - top
        width = min(self.left + self.width, other.left + other.width) - left
        return Box(top, left, height, width) if height > 0 and width > 0 else None


@dataclasses.dataclass(frozen=True)
class Sheet:
    """The layout of `pages` pages of one shape, one below the other.

    Attributes:
        page_shape: (height, width) or (height, width, channels), as the caller gave it.
        nodata: A sample value, not a level.
    """

    page_shape: tuple[int, ...]
    dtype: np.dtype
    pages: int
    exact_channels: tuple[int, ...]
    nodata: int | None
    tile_shape: tuple[int, int]
    value_maps: tuple[ValueMap, ...] = ()

    @property
    def axes(self) -> str:
        return "YXC"[: len(self.page_shape)]

    def sizes(self) -> tuple[int, int, int, int]:
        """What the limits count: pages, height, width and channels."""
        return self.pages, self.page_shape[0], self.width, self.channels

    @property
    def height(self) -> int:
        return self.pages * self.page_shape[0]

    @property
    def width(self) -> int:
        return self.page_shape[1]

    @property
    def channels(self) -> int:
        return self.page_shape[2] if len(self.page_shape) == 3 else 1

    @property
    def tile_count(self) -> int:
        return -(-self.height // self.tile_shape[0]) * -(-self.width // self.tile_shape[1])

    @property
    def tile_samples(self) -> int:
        return self.tile_shape[0] * self.tile_shape[1] * self.channels

    def tiles(self) -> Iterator[Box]:
        """The tiles, row by row. Those at the bottom and on the right may be smaller."""
        height, width = self.tile_shape
        for top in range(0, self.height, height):
            for left in range(0, self.width, width):
                yield Box(top, left, min(height, self.height - top), min(width, self.width - left))

    def place(self, page: int, box: Box) -> Box:
        """Where a box of a page lies on the sheet."""
        height = self.page_shape[0]
        top = height - box.top - box.height if page % 2 else box.top
        return box._replace(top=page * height + top)


def upright(rows: np.ndarray, page: int) -> np.ndarray:
    """Turns over every second page of a sheet, so that like edges of neighbouring slices meet."""
    return rows[::-1] if page % 2 else rows


def join_pages(pages: Sequence[np.ndarray]) -> np.ndarray:
    """The samples of a sheet, (height, width, channels). A single page is not copied."""
    if len(pages) == 1:
        return np.atleast_3d(pages[0])
    return np.atleast_3d(np.concatenate([upright(page, i) for i, page in enumerate(pages)]))
