"""The models as the wavefront sees them: each gives three mixtures a pixel, in turn."""

import dataclasses
from collections.abc import Callable, Hashable, Mapping
from typing import Any, ClassVar, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from nll_jax.arithmetic.distribution import Distribution
from nll_jax.arithmetic.fixed_point import clip
from nll_jax.arithmetic.int8_layers import FixedArithmetic
from nll_jax.arithmetic.mixture import Mixture
from nll_jax.arithmetic.xla_hints import stacked
from nll_jax.engines.recipes import Recipe
from nll_jax.models.context import surroundings
from nll_jax.models.context.surroundings import Context, GuideWindow, Pixel, Place, Window
from nll_jax.models.lossy_spec import PaperHeadsSpec
from nll_jax.models.spec import SLOPE, NetworkSpec, Offsets


class Coded(NamedTuple):
    """One sample in each lane, once coded. Arrays are (lanes,)."""

    value: jax.Array
    error: jax.Array  # Q4: the value less the mixture's mean.
    lowest: jax.Array  # The lowest value of its bin.
    coded: jax.Array  # Whether the lane had a sample to code.
    distribution: Distribution


Read = Callable[[str, Offsets], jax.Array]
Code = Callable[[int, Mixture], Coded]


class Predictor(Hashable, Protocol):
    """Hashable, since each distinct one is compiled once."""

    slope: ClassVar[int]
    order: ClassVar[tuple[int, int, int]]  # The colour in each slot.

    def start(self, weights: Mapping[str, np.ndarray], recipe: Recipe | None) -> Any:
        """The state at the start of a tile."""

    def code_front(
        self, state: Any, read: Read, place: Place, guide: GuideWindow | None, code: Code
    ) -> tuple[Window, Any]:
        """Codes one wavefront; returns what later ones may read of it, and the new state."""


@dataclasses.dataclass(frozen=True)
class FixedNetwork:
    """A context network whose weights stay as they are."""

    spec: NetworkSpec
    slope: ClassVar[int] = SLOPE
    order: ClassVar[tuple[int, int, int]] = surroundings.CHANNEL_ORDER

    def start(self, weights: Mapping[str, np.ndarray], recipe: Recipe | None) -> Any:
        return dict(weights)

    def code_front(
        self, state: Any, read: Read, place: Place, guide: GuideWindow | None, code: Code
    ) -> tuple[Window, Any]:
        seen = self.look(read, place, guide)
        pixel, _ = self.run(state, seen, code, FixedArithmetic())
        return self.written(seen, pixel), state

    def look(self, read: Read, place: Place, guide: GuideWindow | None) -> Context:
        fields = zip(Window._fields, surroundings.window_offsets(self.spec), strict=True)
        return surroundings.describe(Window(*(read(*field) for field in fields)), place, guide)

    def run(
        self,
        weights: Mapping[str, jax.Array],
        seen: Context,
        code: Code,
        arithmetic: FixedArithmetic,
        anchors: jax.Array | None = None,
    ) -> tuple[Pixel, list[Coded]]:
        # Imported here because a cached program needs no Flax, which is slow to import.
        from nll_jax.models.context.network import ContextNetwork

        done = []

        def resolve(slot: int, mixture: Mixture) -> tuple[jax.Array, jax.Array]:
            done.append(code(slot, mixture))
            return done[-1].value, done[-1].error

        return ContextNetwork(self.spec, arithmetic).run(weights, seen, resolve, anchors), done

    @staticmethod
    def written(seen: Context, pixel: Pixel) -> Window:
        return Window(pixel.planes, pixel.errors, surroundings.next_activity(seen, pixel.errors))


@dataclasses.dataclass(frozen=True)
class PaperHeads:
    """The paper's masked convolution and heads, on the quantised residual."""

    spec: PaperHeadsSpec
    # Its 5x5 mask sees two columns ahead in the row above.
    slope: ClassVar[int] = 3
    order: ClassVar[tuple[int, int, int]] = (0, 1, 2)

    def start(self, weights: Mapping[str, np.ndarray], recipe: Recipe | None) -> Any:
        return {f"paper/{name}": weight for name, weight in weights.items()}

    def code_front(
        self, state: Any, read: Read, place: Place, guide: GuideWindow | None, code: Code
    ) -> tuple[Window, Any]:
        from nll_jax.models.paper import paper_heads

        assert guide is not None
        offsets = tuple(paper_heads.OFFSETS)
        around = jnp.where(surroundings.inside(offsets, place), read("values", offsets), 0)
        heads = paper_heads.fixed_mixture(
            self.spec, state, around.transpose(2, 0, 1), guide.features.T, place.tau[0]
        )
        logits, means, log_scales, coefficients = (x.transpose(1, 2, 0) for x in heads)
        bases = guide.samples[surroundings.GUIDE_CENTRE]
        residuals: list[jax.Array] = []
        for slot, rows in enumerate(((), (0,), (1, 2))):
            mean = means[slot] + (bases[slot] << 8)
            for row, residual in zip(rows, residuals, strict=True):
                mean += coefficients[row] * residual
            mixture = Mixture(_to_bits(logits[slot]), mean, _to_bits(log_scales[slot]))
            residuals.append(code(slot, mixture.limited()).value - bases[slot])
        values = stacked(residuals)
        return Window(values, jnp.zeros_like(values), jnp.zeros_like(values)), state


def _to_bits(nats: jax.Array) -> jax.Array:
    """Times log2(e)."""
    return clip(nats, -(2**18), 2**18) * 5909 + 2048 >> 12
