"""What a caller asks of the encoder."""

import dataclasses
from collections.abc import Callable

from nll_jax.format.document import Limits, Page

# A progress callback is told the number of samples in each finished tile, from any thread.
Progress = Callable[[int], object]


@dataclasses.dataclass(frozen=True)
class Settings:
    """The options of one call to the encoder. `nll_jax.encode` describes most of them.

    Attributes:
        taus: The bounds: one for all channels, or one for each.
        stable: None means true for floats and false for integers.
        fallback: Whether a classic method may replace the model where it is smaller.
        keep_ends: Whether each page's least and greatest sample come back exact, and all others
            strictly between. That keeps a fill value at either end without knowing it. Integers
            are split by their top bit, and each half is treated so.
        tile_shape: The shape of format 3's tiles, in place of the encoder's choice.
    """

    taus: tuple[float, ...]
    effort: int = 1
    coder: str = "auto"
    limits: Limits = Limits()
    relative: bool = False
    stable: bool | None = None
    pointwise: float = 0
    fallback: bool = True
    keep_ends: bool = False
    progress: Progress | None = None
    tile_shape: tuple[int, ...] = ()

    def for_page(self, page: Page) -> "Settings":
        """These settings with the page's own tolerance, if it has one."""
        return dataclasses.replace(self, **vars(page.tolerance)) if page.tolerance else self
