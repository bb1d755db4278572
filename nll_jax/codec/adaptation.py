"""Learning while coding: encoder and decoder take the same integer steps on what is coded.

After each wavefront the network trains on a few earlier ones, drawn from a ring, and then on the
one just coded. It codes with a running average of the weights that it learns.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from nll_jax.arithmetic import descent, gradients
from nll_jax.arithmetic.distribution import Distribution
from nll_jax.arithmetic.fixed_point import clip
from nll_jax.arithmetic.fusion import computed, joined
from nll_jax.arithmetic.mixture import Mixture
from nll_jax.arithmetic.narrow import FixedArithmetic
from nll_jax.codec.geometry import LANES
from nll_jax.codec.predictors import Code, Coded, FixedNetwork, Read
from nll_jax.models.context import Context, GuideWindow, Place, Window
from nll_jax.models.spec import RECIPES

_RING = 2048


class Lessons(NamedTuple):
    """All that is needed to train on a wavefront again; in the state, rings of them."""

    features: jax.Array  # int8 (features, LANES).
    guide_features: jax.Array | None
    # int32 (8 * 3, LANES): base, contrast, gain, anchors, and each slot's value, error, lowest
    # and coded.
    numbers: jax.Array


class Learner(NamedTuple):
    constant: dict[str, Any]  # Biases and filter taps, which gain nothing from learning.
    descent: descent.State
    average: dict[str, Any]  # The kernels to code with, in the scale of `descent`'s.
    lessons: Lessons
    fronts: Any
    pixels: Any
    recipe: Any


@dataclasses.dataclass(frozen=True)
class LearningNetwork(FixedNetwork):
    effort: int

    def start(self, weights: Mapping[str, np.ndarray]) -> Learner:
        kernels = {name: w for name, w in weights.items() if name.endswith("_kernel")}
        constant = {name: w for name, w in weights.items() if name not in kernels}
        state = descent.start(kernels)

        def ring(name: str) -> Any:
            rows = kernels[name].shape[1] if name in kernels else None
            return None if rows is None else np.zeros((_RING, rows, LANES), np.int8)

        numbers = np.zeros((_RING, 24, LANES), np.int32)
        lessons = Lessons(ring("trunk0_kernel"), ring("guide_kernel"), numbers)
        average = {name: kernel.copy() for name, kernel in state.kernels.items()}
        recipe = jax.tree.map(np.int32, RECIPES[self.effort])
        return Learner(constant, state, average, lessons, np.int32(0), np.int32(0), recipe)

    def code_front(
        self, state: Learner, read: Read, place: Place, guide: GuideWindow | None, code: Code
    ) -> tuple[Window, Learner]:
        seen = self.look(read, place, guide)
        weights = state.constant | descent.narrowed(state.average)
        pixel, done = self.run(weights, seen, code, FixedArithmetic())

        per_slot = (
            x.astype(jnp.int32)[None]
            for field in zip(*done, strict=True)
            for x in field
            if not isinstance(x, Distribution)
        )
        numbers = joined([seen.base, seen.contrast, seen.gain, pixel.anchors, *per_slot])
        lessons = jax.tree.map(
            lambda ring, new: lax.dynamic_update_index_in_dim(
                ring, new, state.fronts & _RING - 1, 0
            ),
            state.lessons,
            Lessons(seen.features, seen.guide_features, numbers),
        )
        recipe = state.recipe
        age = state.pixels >> 7
        rate = recipe.last_rate + lax.div(
            (recipe.first_rate - recipe.last_rate) * recipe.half, recipe.half + age
        )
        # The whitening needs a few wavefronts before the steps that rely on it are safe.
        rate = rate * jnp.minimum(age + 1, 32) >> 5

        def train(index: jax.Array, learned: descent.State) -> descent.State:
            latest = index == recipe.replays
            lag = jnp.where(latest, 0, _lag(state.fronts, index, recipe))
            slot = state.fronts - lag & _RING - 1
            lesson = jax.tree.map(lambda ring: computed(ring[slot]), lessons)
            return self._train(
                learned,
                state.constant,
                lesson,
                place,
                jnp.where(latest, rate, rate * recipe.replay_rate >> 4),
                age,
                latest & ((state.fronts < 512) | (state.fronts & recipe.sparse == 0)),
                recipe,
            )

        learned = lax.fori_loop(0, recipe.replays + 1, train, state.descent)
        average = {
            name: old + (learned.kernels[name] - old >> recipe.average_bits)
            for name, old in state.average.items()
        }
        # Capped so that it cannot overflow; the rate has long since settled by then.
        pixels = jnp.minimum(state.pixels + jnp.sum(done[1].coded | done[0].coded), 2**28)
        after = Learner(state.constant, learned, average, lessons, state.fronts + 1, pixels, recipe)
        return self.written(seen, pixel), after

    def _train(
        self,
        learned: descent.State,
        constant: dict[str, jax.Array],
        lesson: Lessons,
        place: Place,
        rate: jax.Array,
        age: jax.Array,
        whiten: jax.Array,
        recipe: Any,
    ) -> descent.State:
        base, contrast, gain, anchors, value, error, lowest, coded = jnp.split(lesson.numbers, 8)
        coded = coded != 0
        seen = Context(
            lesson.features, base, lesson.guide_features, None, base, contrast, gain, base
        )

        def recall(slot: int, mixture: Mixture) -> Coded:
            return Coded(
                value[slot], error[slot], lowest[slot], coded[slot], Distribution.of(mixture)
            )

        arithmetic = FixedArithmetic()
        weights = constant | descent.narrowed(learned.kernels)
        pixel, done = self.run(weights, seen, recall, arithmetic, anchors)
        by_output = [
            _output_gradient(sample, contrast[slot], error[:slot], place)
            for slot, sample in enumerate(done)
        ]
        layers = gradients.backward(arithmetic.tape, pixel.outputs, by_output)
        return descent.step(learned, layers, coded[0] | coded[1], rate, age, whiten, recipe)


def _output_gradient(
    sample: Coded, contrast: jax.Array, earlier_errors: jax.Array, place: Place
) -> list[jax.Array]:
    """The Q8 gradient by each group of a head's outputs, in `ContextNetwork`'s order."""
    distribution = sample.distribution
    highest = sample.lowest + 2 * place.tau
    by = computed(gradients.mixture_gradient(distribution, sample.lowest, highest, place.max_value))
    # A unit of output is two octaves of weight or scale, and 355/256 is 2 ln 2.
    rows = [
        by.logits * 355 >> 8,
        gradients.per_scale(distribution, by.means, contrast),
        by.log_scales * 355 >> 8,
        *(gradients.per_scale(distribution, by.means, error) for error in earlier_errors),
    ]
    return [jnp.where(sample.coded, clip(row, -4095, 4095), 0) for row in rows]


def _lag(fronts: jax.Array, index: jax.Array, recipe: Any) -> jax.Array:
    """How many wavefronts back to replay, drawn by a golden-ratio sequence."""
    draw = ((fronts & 0xFFF) * recipe.replays + index) * 40503 & 0xFFFF
    held = jnp.minimum(fronts, recipe.ring - 1)
    return jnp.where(recipe.square, draw * (draw >> 1) >> 15, draw) * (held + 1) >> 16
