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
    recipe: Recipe | None = None  # For the encoder, in place of the effort's usual one.
    # bool, in the tile's shape: samples that take no symbol and come back as the model's guess.
    missing: np.ndarray | None = dataclasses.field(default=None, compare=False)
    style: Style = Style.PLAIN  # For the encoder; the decoder reads it from the payload.

    @property
    def useful_tau(self) -> int:
        """Any larger tau gives one bin too, and this keeps the arithmetic's ranges."""
        return min(self.tau, self.max_value)

    @property
    def chosen_recipe(self) -> Recipe | None:
        return self.recipe or RECIPES.get(self.effort)


@dataclasses.dataclass(frozen=True)
class Guide:
    """A tile's decoded lossy layer."""

    lossy_image: np.ndarray  # uint8 (h, w, 3).
    features: np.ndarray  # int16 (h, w, U), Q8.
