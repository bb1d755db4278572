"""What every engine is told about a tile. No JAX."""

import dataclasses

import numpy as np

from nll_jax.engines.recipes import RECIPES, Recipe
from nll_jax.engines.styles import Style


@dataclasses.dataclass(frozen=True)
class TileSettings:
    max_value: int
    tau: int
    effort: int
    coder: str = "auto"
    recipe: Recipe | None = None  # The encoder uses this in place of the effort's usual recipe.
    # This mask, in the tile's shape, marks samples that take no symbol and come back as the model's
    # guess.
    missing: np.ndarray | None = dataclasses.field(default=None, compare=False)
    style: Style = Style.PLAIN  # Only the encoder is told; the decoder reads the payload.

    @property
    def useful_tau(self) -> int:
        """tau, capped where one bin covers every value, so that no sum overflows."""
        return min(self.tau, self.max_value)

    @property
    def chosen_recipe(self) -> Recipe | None:
        return self.recipe or RECIPES.get(self.effort)


@dataclasses.dataclass(frozen=True)
class Guide:
    """A tile's decoded lossy layer."""

    lossy_image: np.ndarray  # uint8 (h, w, 3).
    features: np.ndarray  # int16 (h, w, U), Q8.
