"""How an image is cut into tiles, and a tile into lanes and steps. No JAX."""

import dataclasses

import numpy as np

from nll_jax.models.spec import REACH

MAX_TILE_SIDE = 2048
MAX_TILE_PIXELS = MAX_TILE_SIDE**2
LANES = 128
MIN_LANES = REACH  # With so many, a context never reaches past the band of rows just above.
# Tiles start on multiples of this, which keeps JPEG and mosaic grids in phase with the context
# and the lossy layer's chunks full.
_ALIGNMENT = 128
# A lane costs about two bytes, so small tiles get few.
_SAMPLES_TO_REPAY_A_LANE = 1024
# Smaller fronts mean more steps of learning: 0.2% in size, for a few per cent in native time.
_ADAPTIVE_LANES = 64
# Part of a vector of lanes takes the native engine as long as the whole.
_LANES_A_VECTOR = 8


def _ceil(a: int, b: int) -> int:
    return -(-a // b)


def _even_cut(length: int, parts: int) -> int:
    return min(length, _ceil(_ceil(length, parts), _ALIGNMENT) * _ALIGNMENT)


def even_share(length: int, most: int) -> int:
    """The side of the fewest equal pieces, none above `most`, that cover `length`."""
    return _ceil(length, _ceil(length, max(1, most)))


def tile_shape(height: int, width: int, effort: int) -> tuple[int, int]:
    """The encoder's choice of tile.

    At effort 1 tiles only cost their borders, so they are small and, where there are few, even
    in number to share between cores. Higher efforts learn afresh in each, so theirs are large.
    """
    side, pixels = (1024, 2**18) if effort == 1 else (MAX_TILE_SIDE, 3 * 2**20)
    tile_width = _even_cut(width, _ceil(width, side))
    rows = max(_ceil(height * tile_width, pixels), _ceil(height, MAX_TILE_SIDE))
    if effort == 1 and height * width > 2**17 and rows * _ceil(width, tile_width) % 2:
        rows += 1
    return _even_cut(height, rows), tile_width


def choose_lanes(height: int, width: int, channels: int, slope: int, adaptive: bool = False) -> int:
    """As many lanes as stay busy and repay their bytes, in equal bands of rows.

    JAX also runs without libnll, so native/methods/model has the same choice, and both must agree.
    """
    repaid = height * width * channels // _SAMPLES_TO_REPAY_A_LANE
    most = min(
        _ADAPTIVE_LANES if adaptive else LANES,
        width // slope,
        _ceil(repaid, _LANES_A_VECTOR) * _LANES_A_VECTOR,
    )
    return max(MIN_LANES, _ceil(height, _ceil(height, max(most, 1))))


@dataclasses.dataclass(frozen=True)
class Schedule:
    """When each pixel of a tile is coded.

    Lane l codes rows l, l + lanes, ..., starting `slope` steps after the lane above and going
    straight on from one row to its next. So the wavefront winds down the tile as a helix, and
    lanes idle only at its start and end.
    """

    height: int
    width: int
    lanes: int
    slope: int

    @property
    def pitch(self) -> int:
        """Steps from the start of a lane's row to the start of its next."""
        return max(self.width, self.slope * self.lanes)

    @property
    def steps(self) -> int:
        band, lane = divmod(self.height - 1, self.lanes)
        return band * self.pitch + self.slope * lane + self.width

    @property
    def busy_lanes(self) -> int:
        return min(self.lanes, self.height)

    def empty(self, channels: int, dtype: type, multiple: int) -> np.ndarray:
        """Zeros of shape (steps, channels, LANES), the steps rounded up to a multiple."""
        span = _ceil(self.height, self.lanes) * self.pitch + self.slope * self.lanes
        return np.zeros((_ceil(span, multiple) * multiple, channels, LANES), dtype)

    def bands(self, skewed: np.ndarray) -> np.ndarray:
        """A view of (steps, channels, LANES) as (bands, lanes, width, channels)."""
        step, channel, lane = skewed.strides
        shape = _ceil(self.height, self.lanes), self.lanes, self.width, skewed.shape[1]
        strides = self.pitch * step, self.slope * step + lane, step, channel
        return np.lib.stride_tricks.as_strided(skewed, shape, strides)

    def skew(self, image: np.ndarray, dtype: type, multiple: int) -> np.ndarray:
        """(height, width, channels) to (steps, channels, LANES)."""
        skewed = self.empty(image.shape[2], dtype, multiple)
        for index, band in enumerate(self.bands(skewed)):
            rows = image[index * self.lanes : (index + 1) * self.lanes]
            band[: len(rows)] = rows
        return skewed

    def unskew(self, skewed: np.ndarray) -> np.ndarray:
        return self.bands(skewed).reshape(-1, self.width, skewed.shape[1])[: self.height]
