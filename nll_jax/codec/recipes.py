"""How a tile's network learns. The encoder chooses, and the tile says what it chose. No JAX."""

from typing import Any, NamedTuple

MAX_REPLAYS = 7


class Recipe(NamedTuple):
    """One byte each."""

    first_rate: Any
    last_rate: Any
    pull: Any  # Towards the model's own weights, in 2**-12 a step.
    replays: Any  # Earlier wavefronts trained on after each new one; none below effort 3.


RECIPES = {2: Recipe(105, 40, 3, 0), 3: Recipe(65, 26, 3, 0)}
# Replay overfits an ordinary photograph, but pays where there is much to learn. Effort 3 tries it
# on a tile that learning has already made smaller than this share of its size at effort 1.
EAGER_RECIPE = Recipe(60, 20, 2, 2)
EAGER_BELOW = 0.85
