"""Turns a sample's bin into the range coder's intervals, and back.

With at most 256 bins, each is a symbol. Deeper samples take two symbols: a cell, which is one bin
near the base and an eighth of an octave of bins further out, and then the bin within the cell.
Either way there are at most 256 symbols, and each keeps a frequency of at least one.
"""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax

from nll_jax.arithmetic.device_coder import Decoder
from nll_jax.arithmetic.distribution import Distribution
from nll_jax.arithmetic.fixed_point import clip
from nll_jax.arithmetic.quantiser import Bins
from nll_jax.arithmetic.range_coder import PRECISION, TOTAL
from nll_jax.arithmetic.xla_hints import computed


def most_bins(max_value: int, tau: int) -> int:
    """The most bins that any base gives."""
    return (max_value + 2 * tau) // (2 * tau + 1) + 1


def needs_cells(max_value: int, tau: int) -> bool:
    return most_bins(max_value, tau) > 256


def search_depth(max_value: int, tau: int) -> int:
    return (min(most_bins(max_value, tau), 256) - 1).bit_length()


@dataclasses.dataclass(frozen=True)
class Alphabet:
    """The symbols of one sample in each lane. Arrays are int32 (lanes,)."""

    distribution: Distribution
    bins: Bins
    cells: jax.Array  # A bool scalar: whether a symbol is a cell of bins, and not one bin.
    coded: jax.Array  # Lanes without a sample leave the coder as it is.
    lowest_cell: jax.Array
    count: jax.Array
    # The colour memory may replace some symbols' starts. This is the first such symbol, and the
    # (n, lanes) new starts from it on.
    tilt: tuple[jax.Array, jax.Array] | None = None

    @classmethod
    def of(
        cls, distribution: Distribution, bins: Bins, cells: jax.Array, coded: jax.Array
    ) -> "Alphabet":
        lowest = _cell(-bins.centre, cells)
        count = _cell(bins.total - 1 - bins.centre, cells) - lowest + 1
        return cls(distribution, bins, cells, coded, *computed((lowest, count)))

    def first_bin(self, symbol: jax.Array) -> jax.Array:
        cell = self.lowest_cell + symbol
        size = jnp.minimum(jnp.abs(cell), 120)
        far = (8 + (size & 7)) << jnp.maximum((size >> 3) - 1, 0)
        offset = jnp.where(self.cells & (size >= 16), jnp.where(cell < 0, -far, far), cell)
        return clip(self.bins.centre + offset, 0, self.bins.total)

    def start(self, symbol: jax.Array) -> jax.Array:
        """The frequency of all earlier symbols. The outermost take the distribution's tails."""
        below = self.distribution.below(self.bins.lowest(self.first_bin(symbol)))
        spare = (TOTAL - self.count).astype(jnp.uint32)
        start = (below.astype(jnp.uint32) * spare >> PRECISION).astype(jnp.int32) + symbol
        if self.tilt is not None:
            place, starts = symbol - self.tilt[0], self.tilt[1]
            held = clip(place, 0, len(starts) - 1)
            start = jnp.where(place == held, jnp.take_along_axis(starts, held[None], 0)[0], start)
        return jnp.where(symbol <= 0, 0, jnp.where(symbol >= self.count, TOTAL, start))

    def interval(self, symbol: jax.Array) -> tuple[jax.Array, jax.Array]:
        return self._if_coded(self.start(symbol), self.start(symbol + 1))

    def inner_bits(self, symbol: jax.Array) -> jax.Array:
        """The bits needed to tell the bins of a cell apart."""
        return 32 - lax.clz(self.first_bin(symbol + 1) - self.first_bin(symbol) - 1)

    def inner_interval(self, offset: jax.Array, bits: jax.Array) -> tuple[jax.Array, jax.Array]:
        return self._if_coded(offset << PRECISION - bits, offset + 1 << PRECISION - bits)

    def _if_coded(self, start: jax.Array, end: jax.Array) -> tuple[jax.Array, jax.Array]:
        return computed((jnp.where(self.coded, start, 0), jnp.where(self.coded, end, TOTAL)))


def _cell(offset: jax.Array, cells: jax.Array) -> jax.Array:
    """The cell of the bin `offset` from the base's; cell -1 mirrors cell 0."""
    sign = offset >> 31
    size = offset ^ sign
    octave = jnp.where(cells, jnp.maximum(28 - lax.clz(size), 0), 0)
    return (8 * octave + (size >> octave)) ^ sign


def encode_bin(alphabet: Alphabet, index: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The symbol's interval and the interval within its cell, each as `_pack` gives it."""
    symbol = computed(_cell(index - alphabet.bins.centre, alphabet.cells) - alphabet.lowest_cell)
    offset = index - alphabet.first_bin(symbol)
    inner = alphabet.inner_interval(offset, alphabet.inner_bits(symbol))
    return _pack(*alphabet.interval(symbol)), _pack(*inner)


def _pack(start: jax.Array, end: jax.Array) -> jax.Array:
    """uint32: the start in the high half, and the size less one in the low half."""
    return start.astype(jnp.uint32) << 16 | (end - start - 1).astype(jnp.uint32)


def _search(
    decoder: Decoder, start: Callable[[jax.Array], jax.Array], count: jax.Array, depth: jax.Array
) -> jax.Array:
    """The last of `count` <= 2**depth symbols whose start the decoder reaches."""

    def refine(state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        bit, found = state
        probe = found + bit
        return bit >> 1, jnp.where((probe < count) & decoder.reaches(start(probe)), probe, found)

    first = (1 << depth) >> 1, jnp.zeros_like(count)
    return lax.while_loop(lambda state: state[0] > 0, refine, first)[1]


def decode_bin(alphabet: Alphabet, decoder: Decoder, depth: jax.Array) -> tuple[jax.Array, Decoder]:
    """The next bin in each lane; a valid one, whatever the bytes."""
    symbol = _search(decoder, alphabet.start, alphabet.count, depth)
    decoder = decoder.advance(*alphabet.interval(symbol))

    def within_cell() -> tuple[jax.Array, Decoder]:
        bits = alphabet.inner_bits(symbol)
        offset = _search(decoder, lambda i: i << PRECISION - bits, 1 << bits, bits.max())
        index = jnp.minimum(alphabet.first_bin(symbol) + offset, alphabet.bins.total - 1)
        return index, decoder.advance(*alphabet.inner_interval(offset, bits))

    return lax.cond(alphabet.cells, within_cell, lambda: (symbol, decoder))
