"""Runs a context network in floats over crops, on its own reconstructions.

Each lane walks one crop in raster order, a pixel a step, so a step is a batch of unrelated pixels
whose contexts are what the codec would have there.
"""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from nll_jax.arithmetic.fixed_point import clip
from nll_jax.arithmetic.mixture import Mixture
from nll_jax.arithmetic.quantiser import bins_around
from nll_jax.models.context import surroundings
from nll_jax.models.context.network import ContextNetwork
from nll_jax.models.context.surroundings import Context, GuideWindow, Place, Window
from nll_jax.models.spec import GUIDE_OFFSETS, REACH, NetworkSpec, Offsets, causal_offsets

_WARM_UP_ROWS = 2


class Crops(NamedTuple):
    image: jax.Array  # int32 (B, h, w, 3).
    max_value: jax.Array  # (B,).
    grey: jax.Array  # (B,).
    lossy_image: jax.Array | None = None  # int32 (B, h, w, 3).
    features: jax.Array | None = None  # int32 (B, h, w, U), Q8.


class Step(NamedTuple):
    """One pixel in each lane."""

    samples: jax.Array  # int32 (3, lanes), in coding order.
    place: Place
    guide: GuideWindow | None


class Outcome(NamedTuple):
    bits: jax.Array  # (3, lanes): the cost of each sample's bin.
    value_bits: jax.Array  # (3, lanes): what the exact value would cost.
    written: Window  # Each field is (3, lanes).


def _steps_back(offsets: Offsets, width: int) -> np.ndarray:
    return np.array([-dy * width - dx for dy, dx in offsets], np.int32)


def _rows(array: jax.Array, index: jax.Array) -> jax.Array:
    return array.at[index].get(mode="promise_in_bounds")


class Walk:
    """`walkers` lanes a crop, evenly spaced from the pixel `starts` and wrapping round at its end.

    Starting at different places keeps the lanes from all meeting a border in the same step.
    """

    def __init__(self, crops: Crops, tau: jax.Array, starts: jax.Array, walkers: int) -> None:
        count, height, self._width, _ = crops.image.shape
        self._pixels = height * self._width
        steps = self._pixels // walkers
        self._starts = (starts[:, None] + steps * np.arange(walkers, dtype=np.int32)).ravel()
        self._crop = np.arange(count).repeat(walkers)
        self._settings = [
            x.astype(jnp.int32).repeat(walkers) for x in (tau, crops.max_value, crops.grey)
        ]
        self._before = (REACH + _WARM_UP_ROWS + 1) * self._width
        times = np.arange(-self._before, steps + 3 * self._width, dtype=np.int32)
        visited = (self._starts + times[:, None]) % self._pixels

        def streamed(image: jax.Array) -> jax.Array:
            """Returns the pixels in the order of their visits, as (time, channels, lanes)."""
            flat = image.reshape(count, self._pixels, -1)
            return flat[self._crop, visited].transpose(0, 2, 1)

        order = np.array(surroundings.CHANNEL_ORDER)
        self._samples = streamed(crops.image[..., order])
        self._guide = None
        if crops.lossy_image is not None and crops.features is not None:
            self._guide = streamed(crops.lossy_image[..., order]), streamed(crops.features)
        self._height = height

    def at(self, time: jax.Array) -> Step:
        pixel = lax.rem(self._starts + (time + 8 * self._pixels), self._pixels)
        row, column = lax.div(pixel, self._width), lax.rem(pixel, self._width)
        place = Place(row, column, jnp.full_like(row, self._width), *self._settings)
        now = time + self._before
        guide = None
        if self._guide is not None:
            lossy, features = self._guide
            around = _rows(lossy, now - _steps_back(GUIDE_OFFSETS, self._width))
            guide = surroundings.guide_window(around, features[now], place, self._height)
        return Step(self._samples[now], place, guide)

    def context(self, spec: NetworkSpec, history: Window, time: jax.Array, step: Step) -> Context:
        """The network's inputs, from a history of rings, each (length, 3, lanes)."""
        rings = (
            _rows(ring, (time - _steps_back(offsets, self._width)) % len(ring))
            for ring, offsets in zip(history, surroundings.window_offsets(spec), strict=True)
        )
        return surroundings.describe(Window(*rings), step.place, step.guide)

    def initial_history(self, spec: NetworkSpec, time: int) -> Window:
        """The history at `time` as a plain predictor would have left it."""
        length = int(_steps_back(causal_offsets()[: spec.neighbours], self._width).max())
        end = self._before + time
        planes = surroundings.to_planes(self._samples[end - length - 1 : end])
        step = 16 * (2 * self._settings[0] + 1)
        errors = ((planes[1:] - planes[:-1]) // 2 + step // 2) // step * step
        activity = jnp.broadcast_to(jnp.abs(errors[-16:]).sum(0), errors.shape)
        return Window(*(jnp.roll(x, time, 0) for x in (planes[1:], errors, activity)))

    def run(
        self,
        network: ContextNetwork,
        weights: Mapping[str, jax.Array],
        first: int,
        last: int,
    ) -> tuple[Window, jax.Array]:
        """Walks from time `first` up to `last`; returns the history and each pixel's mean bits."""

        def advance(history: Window, time: jax.Array) -> tuple[Window, jax.Array]:
            step = self.at(time)
            seen = self.context(network.spec, history, time, step)
            outcome = code_pixel(network, weights, seen, step)
            return remember(history, time, outcome.written), outcome.bits.mean(0)

        return lax.scan(advance, self.initial_history(network.spec, first), jnp.arange(first, last))

    def warmed_up(self, network: ContextNetwork, weights: Mapping[str, jax.Array]) -> Window:
        """The history at time 0, whose nearest rows are the network's own."""
        return self.run(network, weights, -_WARM_UP_ROWS * self._width - 2, 0)[0]


def code_lengths(
    network: ContextNetwork, weights: Mapping[str, jax.Array], crops: Crops, tau: jax.Array
) -> jax.Array:
    """(B, h, w): the float model's bits per subpixel, with each crop coded as one tile."""
    count, height, width, _ = crops.image.shape
    zeros = jnp.zeros(count, jnp.int32)
    _, bits = Walk(crops, zeros + tau, zeros, 1).run(network, weights, 0, height * width)
    return bits.T.reshape(count, height, width)


def remember(history: Window, time: jax.Array, written: Window) -> Window:
    return jax.tree.map(
        lambda ring, new: lax.dynamic_update_index_in_dim(ring, new, time % len(ring), 0),
        history,
        written,
    )


def bits_of(
    mixture: Mixture, weights: jax.Array, low: jax.Array, high: jax.Array, max_value: jax.Array
) -> jax.Array:
    """The cost of the values low..high. The range's ends take the tails."""
    inverse_scale = jnp.exp2(-mixture.log_scales / 256)
    means = mixture.means / 256
    below = jnp.where(low <= 0, -30, (low - 0.5 - means) * inverse_scale)
    above = jnp.where(high >= max_value, 30, (high + 0.5 - means) * inverse_scale)
    # In the upper tail the mirror image avoids a difference of two numbers near one.
    sign = jnp.where(below + above > 0, -1.0, 1.0)
    mass = sign * (jax.nn.sigmoid(sign * above) - jax.nn.sigmoid(sign * below))
    return -jnp.log2((weights * mass).sum(0) + 1e-3 / (max_value + 1))


def code_pixel(
    network: ContextNetwork, weights: Mapping[str, jax.Array], seen: Context, step: Step
) -> Outcome:
    """Predicts and quantises one pixel in each lane, as the codec would."""
    place = step.place
    bits, value_bits, values = [], [], []

    def resolve(channel: int, mixture: Mixture) -> tuple[jax.Array, jax.Array]:
        shares = jax.nn.softmax(mixture.logits * (np.log(2) / 256), axis=0)
        mean = lax.stop_gradient((shares * mixture.means).sum(0))
        mean_q4 = jnp.round(clip(mean / 16, 0, 16 * place.max_value)).astype(jnp.int32)
        if step.guide is None:
            base = (mean_q4 + 8) >> 4
        else:
            base = step.guide.samples[surroundings.GUIDE_CENTRE, channel]
        bins = bins_around(base, place.tau, place.max_value)
        sample = step.samples[channel]
        index = bins.containing(sample)
        low = bins.lowest(index)
        coded = (place.grey == 0) | (channel == 0)
        bits.append(coded * bits_of(mixture, shares, low, low + 2 * place.tau, place.max_value))
        value_bits.append(coded * bits_of(mixture, shares, sample, sample, place.max_value))
        values.append(bins.reconstruction(index))
        value = jnp.where(coded, values[-1], values[0])
        return value, jnp.where(coded, (value << 4) - mean_q4, 0)

    pixel = network.run(weights, seen, resolve)
    written = Window(pixel.planes, pixel.errors, surroundings.next_activity(seen, pixel.errors))
    return Outcome(jnp.stack(bits), jnp.stack(value_bits), written)
