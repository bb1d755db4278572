"""Holds an image file's headers to the limits before its samples are allocated."""

from nll_jax.errors import NllError
from nll_jax.format.document import Limits


class Budget:
    """Running totals over one file's pages."""

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self._pages = self._pixels = self._samples = 0

    def admit(self, height: int, width: int, channels: int, pages: int = 1) -> None:
        """Counts `pages` pages of this size, or refuses them."""
        if min(height, width, channels, pages) < 1:
            raise NllError(f"the image is empty: {width}x{height} pixels, {channels} channels")
        self._pages += pages
        self._pixels += pages * height * width
        self._samples += pages * height * width * channels
        self.limits.check("pages", self._pages)
        self.limits.check("channels", channels)
        self.limits.check("pixels", self._pixels)
        self.limits.check("samples", self._samples)
