"""The range coder inside compiled loops: the same bytes as `range_coder`, in 32-bit integers."""

import itertools
import weakref
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.experimental import io_callback

from nll_jax.arithmetic.range_coder import PRECISION, TOTAL, EncoderState, LaneDecoder
from nll_jax.arithmetic.xla_hints import computed


def _scaled(width: jax.Array, count: jax.Array) -> jax.Array:
    """floor(width * count / 2**16), exactly, for count <= 2**16."""
    count = count.astype(jnp.uint32)
    return (width >> 16) * count + ((width & 0xFFFF) * count >> PRECISION)


def encode_steps(
    state: EncoderState, starts: jax.Array, sizes: jax.Array
) -> tuple[EncoderState, jax.Array]:
    """See `range_coder.encode_steps`."""

    def step(
        state: tuple[jax.Array, ...], interval: tuple[jax.Array, jax.Array]
    ) -> tuple[tuple[jax.Array, ...], jax.Array]:
        (low, carry, width), (start, size) = state, interval
        below = _scaled(width, start)
        width = _scaled(width, start + size) - below
        low += below
        carry |= low < below
        full = width < TOTAL
        word = jnp.where(full, (carry << 16 | low >> 16).astype(jnp.int32), -1)
        shift = jnp.where(full, jnp.uint32(16), 0)
        return (low << shift, jnp.where(full, 0, carry), width << shift), word

    after, words = lax.scan(step, tuple(map(jnp.asarray, state)), (starts, sizes))
    return jax.tree.unflatten(jax.tree.structure(state), after), words


class FusedDecoder(NamedTuple):
    """A decoder that stays on the device, with the words that it may need."""

    value: jax.Array  # uint32 (lanes,).
    width: jax.Array
    used: jax.Array  # int32 (lanes,): words taken.
    words: jax.Array  # uint16 (lanes, count).

    def reaches(self, start: jax.Array) -> jax.Array:
        """Whether the next symbol's interval begins at or after `start`."""
        return _scaled(self.width, start) <= self.value

    def advance(self, start: jax.Array, end: jax.Array) -> "FusedDecoder":
        below = _scaled(self.width, start)
        value, width = computed((self.value - below, _scaled(self.width, end) - below))
        full = width < TOTAL
        lanes, count = self.words.shape
        index = self.used + count * np.arange(lanes, dtype=np.int32)
        word = (
            self.words.ravel().at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
        )
        value = jnp.where(full, value << 16 | word, value)
        moved = computed((value, jnp.where(full, width << 16, width), self.used + full))
        return FusedDecoder(*moved, self.words)


# A compiled loop is shared by all calls, so it finds its host decoder by number.
_host_decoders: weakref.WeakValueDictionary[int, LaneDecoder] = weakref.WeakValueDictionary()
_numbers = itertools.count()


def _advance_on_host(number: jax.Array, start: jax.Array, size: jax.Array) -> np.ndarray:
    decoder = _host_decoders[int(np.asarray(number))]
    decoder.advance(np.asarray(start), np.asarray(size))
    return decoder.target().astype(np.int32)


class HostDecoder(NamedTuple):
    """Hands each step's intervals to a NumPy `LaneDecoder`, and holds its next targets."""

    number: jax.Array
    target: jax.Array

    @classmethod
    def of(cls, decoder: LaneDecoder) -> "HostDecoder":
        """The caller keeps `decoder` alive for as long as this is in use."""
        number = next(_numbers) % 2**31
        _host_decoders[number] = decoder
        return cls(*jax.device_put((np.int32(number), decoder.target().astype(np.int32))))

    def reaches(self, start: jax.Array) -> jax.Array:
        return start <= self.target

    def advance(self, start: jax.Array, end: jax.Array) -> "HostDecoder":
        # Each call's intervals depend on the last call's targets, which keeps the calls in order.
        shape = jax.ShapeDtypeStruct(start.shape, jnp.int32)
        target = io_callback(_advance_on_host, shape, self.number, start, end - start)
        return HostDecoder(self.number, target)


Decoder = FusedDecoder | HostDecoder
