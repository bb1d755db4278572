"""Learning while coding: encoder and decoder take the same integer steps on what is coded.

After each wavefront the network trains on it. At effort 3 it may first train again on a few earlier
wavefronts, kept in a ring.
"""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from nll_jax.arithmetic import descent, gradients
from nll_jax.arithmetic.distribution import Distribution
from nll_jax.arithmetic.fixed_point import clip
from nll_jax.arithmetic.int8_layers import FixedArithmetic
from nll_jax.arithmetic.mixture import Mixture
from nll_jax.arithmetic.xla_hints import computed, joined
from nll_jax.engines.geometry import LANES
from nll_jax.engines.recipes import Recipe
from nll_jax.engines.xla.predictors import Code, Coded, FixedNetwork, Read
from nll_jax.models.context.surroundings import Context, GuideWindow, Place, Window

_REPLAY_RING = 2048
# Ages, in units of LANES pixels.
_WARM_UP = 32  # The whitening needs this long before the steps that rely on it are safe.
_HALF_WAY = 300  # By now the rate has gone half of the way from its first value to its last.
_WHITENING_SETTLED = 512  # From now on the whitening learns from one wavefront in four.


class Lesson(NamedTuple):
    """All that is needed to train on a wavefront again."""

    features: Any  # int8 (features, LANES).
    guide_features: Any  # Likewise, or None.
    # int32 (8 * 3, LANES): base, contrast, gain, anchors, value, error, lowest, coded.
    numbers: Any


class Learner(NamedTuple):
    weights: dict[str, Any]  # The model's own. Biases and filter taps gain nothing by learning.
    recipe: Recipe
    learned: descent.State
    lessons: Lesson  # Rings.
    fronts: Any


@dataclasses.dataclass(frozen=True)
class LearningNetwork(FixedNetwork):
    replays: bool

    def start(self, weights: Mapping[str, np.ndarray], recipe: Recipe | None) -> Learner:
        assert recipe is not None
        kernels = {name: w for name, w in weights.items() if name.endswith("_kernel")}
        length = _REPLAY_RING if self.replays else 1
        features, guide_features = (
            np.zeros((length, kernels[name].shape[1], LANES), np.int8) if name in kernels else None
            for name in ("trunk0_kernel", "guide_kernel")
        )
        lessons = Lesson(features, guide_features, np.zeros((length, 24, LANES), np.int32))
        recipe, zero = jax.tree.map(np.int32, (recipe, 0))
        return Learner(dict(weights), recipe, descent.start(kernels), lessons, zero)

    def code_front(
        self, state: Learner, read: Read, place: Place, guide: GuideWindow | None, code: Code
    ) -> tuple[Window, Learner]:
        seen = self.look(read, place, guide)
        weights = state.weights | descent.narrowed(state.learned.kernels)
        pixel, done = self.run(weights, seen, code, FixedArithmetic())

        fields = zip(*((s.value, s.error, s.lowest, s.coded) for s in done), strict=True)
        rows = [row.astype(jnp.int32)[None] for field in fields for row in field]
        numbers = joined([seen.base, seen.contrast, seen.gain, pixel.anchors, *rows])
        latest = Lesson(seen.features, seen.guide_features, numbers)
        if self.replays:
            slot = state.fronts & _REPLAY_RING - 1
            lessons = jax.tree.map(
                lambda ring, new: lax.dynamic_update_index_in_dim(ring, new, slot, 0),
                state.lessons,
                latest,
            )

            def replay(index: jax.Array, learned: descent.State) -> descent.State:
                last = index == state.recipe.replays
                lag = jnp.where(last, 0, _lag(state.fronts, state.recipe.replays, index))
                lesson = jax.tree.map(lambda x: computed(x[slot - lag & _REPLAY_RING - 1]), lessons)
                return self._train(state, learned, lesson, place, last)

            learned = lax.fori_loop(0, state.recipe.replays + 1, replay, state.learned)
            state = state._replace(lessons=lessons)
        else:
            learned = self._train(state, state.learned, latest, place, jnp.bool_(True))

        state = state._replace(learned=learned, fronts=state.fronts + 1)
        return self.written(seen, pixel), state

    def _train(
        self, state: Learner, learned: descent.State, lesson: Lesson, place: Place, new: jax.Array
    ) -> descent.State:
        base, contrast, gain, anchors, value, error, lowest, flags = jnp.split(lesson.numbers, 8)
        coded = flags != 0
        # With the anchors given, the network reads neither the differences nor the activity.
        unread = base
        seen = Context(
            lesson.features, unread, lesson.guide_features, None, base, contrast, gain, unread
        )

        def recall(slot: int, mixture: Mixture) -> Coded:
            distribution = Distribution.of(mixture)
            return Coded(value[slot], error[slot], lowest[slot], coded[slot], distribution)

        arithmetic = FixedArithmetic()
        weights = state.weights | descent.narrowed(learned.kernels)
        pixel, done = self.run(weights, seen, recall, arithmetic, anchors)
        by_mixture = [
            computed(
                gradients.mixture_gradient(
                    s.distribution, s.lowest, s.lowest + 2 * place.tau, place.max_value
                )
            )
            for s in done
        ]
        # Pixels that were all but certain teach nothing, and flat areas hold so many alike that
        # the whitening and the gradients' running sizes would come to describe only them.
        certain = 2**30 - (2**30 >> state.recipe.certainty)
        unsure = (
            s.coded & (by.probability < certain) for s, by in zip(done, by_mixture, strict=True)
        )
        busy = computed(functools.reduce(jnp.logical_or, unsure))
        by_output = [
            _output_gradient(sample, by, busy, contrast[slot], error[:slot])
            for slot, (sample, by) in enumerate(zip(done, by_mixture, strict=True))
        ]
        age = learned.pixels // LANES
        settings = descent.Settings(
            busy=busy,
            new=new,
            age=age,
            rate=_rate(state.recipe, age),
            pull=state.recipe.pull,
            whiten=new & ((age < _WHITENING_SETTLED) | (state.fronts & 3 == 0)),
        )
        layers = gradients.backward(arithmetic.tape, pixel.outputs, by_output)
        return descent.step(learned, state.weights, layers, settings)


def _rate(recipe: Recipe, age: jax.Array) -> jax.Array:
    fall = lax.div(_HALF_WAY * (recipe.first_rate - recipe.last_rate), _HALF_WAY + age)
    return 2 * (recipe.last_rate + fall) * jnp.minimum(age + 1, _WARM_UP) // _WARM_UP


def _lag(fronts: jax.Array, replays: jax.Array, index: jax.Array) -> jax.Array:
    """How many wavefronts back to replay: a golden-ratio sequence, squared to favour the recent."""
    draw = ((fronts & 0xFFF) * replays + index & 0x7FFF) * 40503 & 0xFFFF
    return (draw * (draw >> 1) >> 15) * jnp.minimum(fronts + 1, _REPLAY_RING) >> 16


def _output_gradient(
    sample: Coded,
    by: gradients.MixtureGradient,
    busy: jax.Array,
    contrast: jax.Array,
    earlier_errors: jax.Array,
) -> list[jax.Array]:
    """The Q8 gradient by each group of a head's outputs, in `ContextNetwork`'s order."""
    distribution = sample.distribution
    # A unit of output is two octaves of weight or scale, and 355/256 is 2 ln 2.
    rows = [
        by.logits * 355 + 128 >> 8,
        gradients.per_scale(distribution, by.means, contrast),
        by.log_scales * 355 + 128 >> 8,
        *(gradients.per_scale(distribution, by.means, error) for error in earlier_errors),
    ]
    return [jnp.where(busy & sample.coded, clip(row, -4095, 4095), 0) for row in rows]
