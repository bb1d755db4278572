"""How a tile's network learns. The encoder chooses, and the tile says what it chose. No JAX."""

from typing import Any, NamedTuple

MAX_REPLAYS = 7
MAX_CERTAINTY = 30


class Recipe(NamedTuple):
    """The rates and replays with which a tile's network learns. Each field is stored as a byte."""

    first_rate: Any
    last_rate: Any
    pull: Any  # The weights drift back to the model's own by this many 2**-12 a step.
    replays: Any  # Earlier wavefronts trained on after each new one; none below effort 3.
    certainty: Any = 6  # A pixel likelier than 1 - 2**-certainty is not learned from.


RECIPES = {2: Recipe(105, 40, 3, 0), 3: Recipe(65, 26, 3, 0)}
EAGER_RECIPE = Recipe(60, 20, 2, 2)
# This recipe is part of the format, since at effort 1 a tile has no field for one.
LIGHT_RECIPE = Recipe(160, 60, 3, 0)


def further_recipes(effort: int, samples: int, fixed_size: int, learned_size: int) -> list[Recipe]:
    """What else is worth a try, given a tile's bytes at effort 1 and with the usual recipe."""
    if effort == 1:
        return []
    recipes = []
    # In a mask or a drawing, nearly every pixel is nearly certain and they are much of the cost.
    if 8 * fixed_size < samples / 4:
        recipes.append(RECIPES[effort]._replace(certainty=9))
    # Replay overfits an ordinary photograph, but pays where there is much to learn.
    if effort == 3 and learned_size < 0.85 * fixed_size:
        recipes.append(EAGER_RECIPE)
    return recipes
