"""Small pieces of an image, and of its error, to look at."""

from __future__ import annotations

import dataclasses

import matplotlib
import numpy as np

CROPPED_IMAGES = 3
_SIDE = 80
ERROR_COLOURS = matplotlib.colormaps["magma"]


@dataclasses.dataclass(frozen=True, eq=False)
class Crop:
    """A window on an image's first page, with the original's samples there (h, w, c)."""

    top: int
    left: int
    original: np.ndarray

    @classmethod
    def busiest(cls, page: np.ndarray) -> Crop:
        """Picks, from a grid, the window with the most variation, where codecs differ most."""
        samples = np.atleast_3d(page)

        def window(corner: tuple[int, int]) -> np.ndarray:
            return samples[corner[0] : corner[0] + _SIDE, corner[1] : corner[1] + _SIDE]

        tops, lefts = (range(0, max(side - _SIDE, 0) + 1, _SIDE) for side in page.shape[:2])
        corner = max(((t, x) for t in tops for x in lefts), key=lambda c: float(window(c).std()))
        return cls(*corner, window(corner).copy())

    def cut(self, page: np.ndarray) -> np.ndarray:
        height, width = self.original.shape[:2]
        return np.atleast_3d(page)[self.top : self.top + height, self.left : self.left + width]

    def picture(self, samples: np.ndarray) -> np.ndarray:
        """Returns uint8 RGB. Samples that are not 8-bit are stretched over the original's range."""
        shown = samples[:, :, :3] if samples.shape[2] >= 3 else samples[:, :, [0, 0, 0]]
        if shown.dtype == np.uint8:
            return np.ascontiguousarray(shown)
        low, high = int(self.original.min()), int(self.original.max())
        stretched = (shown.astype(np.float64) - low) * 255 / max(high - low, 1)
        return np.ascontiguousarray(stretched.clip(0, 255).round().astype(np.uint8))

    def error(self, samples: np.ndarray) -> np.ndarray:
        """Returns each pixel's largest error over the channels."""
        return np.abs(np.subtract(samples, self.original, dtype=np.int32)).max(axis=2)


def colour_errors(error: np.ndarray, full_scale: int) -> np.ndarray:
    """Returns uint8 RGB, from black for no error to the brightest colour at `full_scale`."""
    return np.ascontiguousarray(ERROR_COLOURS(error / full_scale, bytes=True)[:, :, :3])
