"""A stack network as the wavefront sees it: one slot, down one layer after another."""

import dataclasses
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from nll_jax.arithmetic import least_squares
from nll_jax.arithmetic.fixed_point import clip, look_up
from nll_jax.arithmetic.int8_layers import FixedArithmetic
from nll_jax.arithmetic.mixture import Mixture
from nll_jax.arithmetic.xla_hints import computed, joined
from nll_jax.engines.xla.predictors import Code, Front, Head, Recall, Seen, Weights
from nll_jax.models.spec import SLOPE, StackSpec
from nll_jax.models.stack import surroundings
from nll_jax.models.stack.surroundings import (
    FLAT_REGRESSORS,
    REGRESSORS,
    NetworkInputs,
    Place,
    Traces,
)


class StackHistory(NamedTuple):
    traces: Any  # int32 (fields of `Traces`, capacity), by row and column.
    fit: least_squares.Fit


@dataclasses.dataclass(frozen=True)
class StackPredictor:
    spec: StackSpec
    slope: ClassVar[int] = SLOPE
    order: ClassVar[tuple[int, ...]] = (0,)

    def start(self, pixels: int) -> StackHistory:
        # Each capacity is compiled anew, so there are few.
        capacity = 4 ** max(9, ((pixels - 1).bit_length() + 1) // 2)
        traces = np.zeros((len(Traces._fields), capacity), np.int32)
        return StackHistory(traces, least_squares.start(REGRESSORS))

    def code_front(
        self, weights: Weights, history: StackHistory, front: Front, code: Code
    ) -> tuple[StackHistory, Seen]:
        capacity = history.traces.shape[1]
        row, column = (jnp.where(front.busy, x, 0) for x in front.place[:2])
        height, width, tau = front.layer_height, front.place.width, front.place.tau
        layer, row_of_layer = computed((lax.div(row, height), lax.rem(row, height)))
        place = Place(layer, row_of_layer, column, height, width, tau, front.place.max_value)
        here = computed(row * width + column)

        def read(field: str, offsets: surroundings.Offsets) -> jax.Array:
            back, dy, dx = np.array(offsets, np.int32).T[:, :, None]
            places = clip(here + (dy - back * height) * width + dx, 0, capacity - 1)
            return look_up(history.traces.ravel(), Traces._fields.index(field) * capacity + places)

        context = surroundings.describe(read, place, history.fit.weights[..., None])
        inputs = context.inputs
        sample = code(0, self._run(weights, inputs, FixedArithmetic())[0], context.filler)
        error = jnp.where(sample.coded, sample.error, 0)
        new = surroundings.traces(context, sample.value, error, ~sample.coded)
        places = jnp.where(front.busy, here, capacity)
        traces = history.traces.at[:, places].set(computed(jnp.stack(new)), mode="drop")

        def observe() -> least_squares.Fit:
            equations = jnp.where(sample.coded, surroundings.equations(context, new, tau), 0)
            return least_squares.observe(history.fit, equations, FLAT_REGRESSORS)

        fit = lax.cond(front.time % least_squares.FRONT_STRIDE == 0, observe, lambda: history.fit)
        numbers = joined([inputs.anchor[None], inputs.scale[None], inputs.levers])
        return StackHistory(traces, fit), Seen(inputs.features, None, numbers)

    def predict_again(
        self, weights: Weights, seen: Seen, recall: Recall, arithmetic: FixedArithmetic
    ) -> list[Head]:
        inputs = NetworkInputs(seen.features, seen.numbers[0], seen.numbers[1], seen.numbers[2:])
        mixture, output = self._run(weights, inputs, arithmetic)
        recall(0, mixture)
        return [Head(output, inputs.scale, inputs.levers)]

    def _run(
        self, weights: Weights, inputs: NetworkInputs, arithmetic: FixedArithmetic
    ) -> tuple[Mixture, jax.Array]:
        # The network is imported here because a cached program needs no Flax, which is slow to
        # import.
        from nll_jax.models.stack.network import StackNetwork

        mixture, output = StackNetwork(self.spec, arithmetic).run(weights, inputs)
        return computed(mixture), output
