"""The models as the wavefront sees them: each gives a mixture for each of its slots, in turn."""

import dataclasses
from collections.abc import Callable, Hashable, Mapping
from typing import Any, ClassVar, NamedTuple, Protocol

import jax
import jax.numpy as jnp

from nll_jax.arithmetic.distribution import Distribution
from nll_jax.arithmetic.fixed_point import clip
from nll_jax.arithmetic.int8_layers import FixedArithmetic
from nll_jax.arithmetic.mixture import Mixture
from nll_jax.arithmetic.xla_hints import joined, stacked
from nll_jax.engines.xla.recent_fronts import History
from nll_jax.models.context import surroundings
from nll_jax.models.context.surroundings import Context, GuideWindow, Pixel, Place, Window
from nll_jax.models.lossy_spec import PaperHeadsSpec
from nll_jax.models.spec import SLOPE, NetworkSpec


class Coded(NamedTuple):
    """One sample in each lane, once coded. Arrays are (lanes,)."""

    value: jax.Array
    error: jax.Array  # Q4: the value less the mixture's mean.
    lowest: jax.Array  # The lowest value of its bin.
    coded: jax.Array  # Whether the lane had a sample to code.
    distribution: Distribution


class Front(NamedTuple):
    """One step of the walk."""

    time: jax.Array
    place: Place  # Its rows count through all the layers of a stack.
    busy: jax.Array
    guide: GuideWindow | None
    lanes: jax.Array
    delay: jax.Array  # The pitch less slope * lanes.
    layer_height: jax.Array


class Seen(NamedTuple):
    """What a network needs to predict a front again."""

    features: Any  # int8 (features, LANES).
    guide_features: Any  # Likewise, or None.
    numbers: Any  # int32 (4 * slots, LANES).


class Head(NamedTuple):
    """A slot's last layer, with the Q4 values that turn it into means."""

    output: jax.Array
    contrast: jax.Array
    levers: jax.Array


class Code(Protocol):
    def __call__(self, slot: int, mixture: Mixture, filler: jax.Array | None = None) -> Coded:
        """Codes one slot. A missing sample becomes the filler, or else the rounded mean."""


Weights = Mapping[str, jax.Array]
Recall = Callable[[int, Mixture], Coded]


class Predictor(Hashable, Protocol):
    """What the wavefront needs of a model. It is hashable, since each one is compiled once."""

    slope: ClassVar[int]
    order: ClassVar[tuple[int, ...]]  # The colour in each slot.

    def start(self, pixels: int) -> Any:
        """The empty history of a tile."""

    def code_front(
        self, weights: Weights, history: Any, front: Front, code: Code
    ) -> tuple[Any, Seen | None]:
        """Codes one wavefront; returns the new history, and what there is to learn from."""


class Learnable(Predictor, Protocol):
    def predict_again(
        self, weights: Weights, seen: Seen, recall: Recall, arithmetic: FixedArithmetic
    ) -> list[Head]:
        """Runs the network on a front that has been coded."""


@dataclasses.dataclass(frozen=True)
class ContextPredictor:
    """A context network, which codes up to three channels of a pixel."""

    spec: NetworkSpec
    slope: ClassVar[int] = SLOPE
    order: ClassVar[tuple[int, ...]] = surroundings.CHANNEL_ORDER

    def start(self, pixels: int) -> History:
        return History.empty()

    def code_front(
        self, weights: Weights, history: History, front: Front, code: Code
    ) -> tuple[History, Seen]:
        fields = zip(Window._fields, surroundings.window_offsets(self.spec), strict=True)
        window = Window(*(history.read(front.time, *field, self.slope) for field in fields))
        context = surroundings.describe(window, front.place, front.guide)
        pixel = self._run(weights, context, code, FixedArithmetic())
        new = Window(pixel.planes, pixel.errors, surroundings.next_activity(context, pixel.errors))
        numbers = joined([context.base, context.contrast, context.gain, pixel.anchors])
        seen = Seen(context.features, context.guide_features, numbers)
        return history.write(front.time, new, front.lanes, front.delay), seen

    def predict_again(
        self, weights: Weights, seen: Seen, recall: Recall, arithmetic: FixedArithmetic
    ) -> list[Head]:
        base, contrast, gain, anchors = jnp.split(seen.numbers, 4)
        # With the anchors given, the network reads neither the differences nor the activity.
        unread = base
        context = Context(
            seen.features, unread, seen.guide_features, None, base, contrast, gain, unread
        )
        pixel = self._run(weights, context, recall, arithmetic, anchors)
        return [Head(x, contrast[i], pixel.errors[:i]) for i, x in enumerate(pixel.outputs)]

    def _run(
        self,
        weights: Weights,
        context: Context,
        code: Recall,
        arithmetic: FixedArithmetic,
        anchors: jax.Array | None = None,
    ) -> Pixel:
        # The network is imported here because a cached program needs no Flax, which is slow to
        # import.
        from nll_jax.models.context.network import ContextNetwork

        def resolve(slot: int, mixture: Mixture) -> tuple[jax.Array, jax.Array]:
            coded = code(slot, mixture)
            return coded.value, coded.error

        return ContextNetwork(self.spec, arithmetic).run(weights, context, resolve, anchors)


@dataclasses.dataclass(frozen=True)
class PaperHeads:
    """The paper's masked convolution and heads, on the quantised residual."""

    spec: PaperHeadsSpec
    # The paper's 5x5 mask sees two columns ahead in the row above.
    slope: ClassVar[int] = 3
    order: ClassVar[tuple[int, ...]] = (0, 1, 2)

    def start(self, pixels: int) -> History:
        return History.empty()

    def code_front(
        self, weights: Weights, history: History, front: Front, code: Code
    ) -> tuple[History, None]:
        from nll_jax.models.paper import paper_heads

        guide, place = front.guide, front.place
        assert guide is not None
        offsets = tuple(paper_heads.OFFSETS)
        around = history.read(front.time, "values", offsets, self.slope)
        around = jnp.where(surroundings.inside(offsets, place), around, 0)
        arrays = {f"paper/{name}": weight for name, weight in weights.items()}
        heads = paper_heads.fixed_mixture(
            self.spec, arrays, around.transpose(2, 0, 1), guide.features.T, place.tau[0]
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
        new = Window(values, jnp.zeros_like(values), jnp.zeros_like(values))
        return history.write(front.time, new, front.lanes, front.delay), None


def _to_bits(nats: jax.Array) -> jax.Array:
    """Multiplies by log2(e), in fixed point."""
    return clip(nats, -(2**18), 2**18) * 5909 + 2048 >> 12
