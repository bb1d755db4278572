"""How an adaptive model codes a tile. The encoder chooses, and the tile says so. No JAX."""

import enum
import math

MAX_STACK_SAMPLES = 2**24


class Style(enum.IntFlag):
    """The first byte of an adaptive model's payload. Other models have only `PLAIN`."""

    PLAIN = 0
    STACK = 1  # The stack network, one layer after another.
    LIGHT_LEARNING = 2  # At effort 1, the output layers learn from some fronts.
    COLOUR_MEMORY = 4

    def wavefront_shape(self, shape: tuple[int, ...]) -> tuple[int, int, int]:
        """A tile as the wavefront sees it. A stack's layers lie one below another."""
        height, width, channels = shape
        return (channels * height, width, 1) if Style.STACK in self else (height, width, channels)


def fits(style: int, shape: tuple[int, ...], max_value: int, tau: int, effort: int) -> bool:
    """Whether a (height, width, channels) tile may have this style."""
    if style >= 2 * Style.COLOUR_MEMORY or (style & Style.LIGHT_LEARNING and effort > 1):
        return False
    if style & Style.COLOUR_MEMORY:
        return not style & Style.STACK and tau == 0 and max_value <= 255
    return not style & Style.STACK or math.prod(shape) <= MAX_STACK_SAMPLES
