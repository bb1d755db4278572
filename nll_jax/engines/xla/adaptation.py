"""Learning while coding: encoder and decoder take the same integer steps on what is coded.

After each wavefront the network trains on it. At effort 3 it may first train again on a few earlier
wavefronts, kept in a ring. In light learning only the output layers train, on a few wavefronts.
"""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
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
from nll_jax.engines.xla.predictors import Coded, Head, Learnable, Seen, Weights
from nll_jax.models.context.surroundings import Place

_REPLAY_RING = 2048
_LIGHT_STRIDE = 5
# These three are ages of the learner, in units of LANES pixels.
_WARM_UP = 32  # The whitening needs this long before the steps that rely on it are safe.
_HALF_WAY = 300  # By now the rate has gone half of the way from its first value to its last.
_WHITENING_SETTLED = 512  # From now on the whitening learns from one wavefront in four.


class Lesson(NamedTuple):
    """All that is needed to train on a wavefront again."""

    seen: Seen
    samples: Any  # int32 (4 * slots, LANES): value, error, lowest, coded.


class Learner(NamedTuple):
    recipe: Recipe
    learned: descent.State  # Biases and filter taps gain nothing by learning.
    lessons: Lesson  # Each field is a ring of the latest wavefronts.
    fronts: Any


def current_weights(own: Weights, state: Learner) -> Weights:
    return {**own, **descent.narrowed(state.learned.kernels)}


@dataclasses.dataclass(frozen=True)
class Learning:
    """How a network learns at an effort."""

    network: Learnable
    effort: int

    def start(self, weights: Mapping[str, np.ndarray], recipe: Recipe) -> Learner:
        kernels = {name: w for name, w in weights.items() if name.endswith("_kernel")}
        length = _REPLAY_RING if self.effort == 3 else 1
        features = (
            np.zeros((length, kernels[name].shape[1], LANES), np.int8) if name in kernels else None
            for name in ("trunk0_kernel", "guide_kernel")
        )
        numbers, samples = np.zeros((2, length, 4 * len(self.network.order), LANES), np.int32)
        lessons = Lesson(Seen(next(features), next(features), numbers), samples)
        if self.effort == 1:
            kernels = {name: w for name, w in kernels.items() if name.startswith("output")}
        recipe, zero = jax.tree.map(np.int32, (recipe, 0))
        return Learner(recipe, descent.start(kernels), lessons, zero)

    def after_front(
        self, own: Weights, state: Learner, seen: Seen, done: Sequence[Coded], place: Place
    ) -> Learner:
        """Trains on a front that has just been coded. `own` are the model's weights."""
        fields = zip(*((s.value, s.error, s.lowest, s.coded) for s in done), strict=True)
        latest = Lesson(seen, joined([row.astype(jnp.int32)[None] for f in fields for row in f]))
        train = functools.partial(self._train, own, state, place)
        if self.effort == 3:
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
                return train(learned, lesson, last)

            learned = lax.fori_loop(0, state.recipe.replays + 1, replay, state.learned)
            state = state._replace(lessons=lessons)
        elif self.effort == 2:
            learned = train(state.learned, latest, jnp.bool_(True))
        else:
            learned = lax.cond(
                state.fronts % _LIGHT_STRIDE == 0,
                lambda: train(state.learned, latest, jnp.bool_(True)),
                lambda: state.learned,
            )
        return state._replace(learned=learned, fronts=state.fronts + 1)

    def _train(
        self,
        own: Weights,
        state: Learner,
        place: Place,
        learned: descent.State,
        lesson: Lesson,
        new: jax.Array,
    ) -> descent.State:
        value, error, lowest, flags = jnp.split(lesson.samples, 4)
        done: list[Coded] = []

        def recall(slot: int, mixture: Mixture) -> Coded:
            distribution = Distribution.of(mixture)
            done.append(
                Coded(value[slot], error[slot], lowest[slot], flags[slot] != 0, distribution)
            )
            return done[-1]

        arithmetic = FixedArithmetic()
        weights = current_weights(own, state._replace(learned=learned))
        heads = self.network.predict_again(weights, lesson.seen, recall, arithmetic)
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
            _output_gradient(*each, busy) for each in zip(heads, done, by_mixture, strict=True)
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
        tape = [layer for layer in arithmetic.tape if self.effort > 1 or not layer.rectified]
        layers = gradients.backward(tape, [head.output for head in heads], by_output)
        return descent.step(learned, own, layers, settings)


def _rate(recipe: Recipe, age: jax.Array) -> jax.Array:
    fall = lax.div(_HALF_WAY * (recipe.first_rate - recipe.last_rate), _HALF_WAY + age)
    return 2 * (recipe.last_rate + fall) * jnp.minimum(age + 1, _WARM_UP) // _WARM_UP


def _lag(fronts: jax.Array, replays: jax.Array, index: jax.Array) -> jax.Array:
    """How many wavefronts back to replay: a golden-ratio sequence, squared to favour the recent."""
    draw = ((fronts & 0xFFF) * replays + index & 0x7FFF) * 40503 & 0xFFFF
    return (draw * (draw >> 1) >> 15) * jnp.minimum(fronts + 1, _REPLAY_RING) >> 16


def _output_gradient(
    head: Head, sample: Coded, by: gradients.MixtureGradient, busy: jax.Array
) -> list[jax.Array]:
    """The Q8 gradient by each group of a head's outputs, in `MixtureNetwork`'s order."""
    distribution = sample.distribution
    # A unit of output is two octaves of weight or scale, and 355/256 is 2 ln 2.
    rows = [
        by.logits * 355 + 128 >> 8,
        gradients.per_scale(distribution, by.means, head.contrast),
        by.log_scales * 355 + 128 >> 8,
        *(gradients.per_scale(distribution, by.means, lever) for lever in head.levers),
    ]
    return [jnp.where(busy & sample.coded, clip(row, -4095, 4095), 0) for row in rows]
