"""Remembers which values followed which contexts, and tilts the network's probabilities by that.

Each table counts how often a value was seen in a context, and how often the network expected it.
A probability is multiplied by the ratio of the two, raised to a weight that is learned. So a colour
that an image never uses soon costs nothing, and a table that knows no better than the network
changes nothing.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from nll_jax.arithmetic.bin_coding import Alphabet
from nll_jax.arithmetic.fixed_point import clip, exp2, log2, look_up, shift_round
from nll_jax.arithmetic.xla_hints import computed, joined
from nll_jax.engines.xla.predictors import Front
from nll_jax.engines.xla.recent_fronts import History
from nll_jax.models.context.surroundings import inside
from nll_jax.models.spec import SLOPE, causal_offsets

_TABLES = 6
_WINDOW = 32  # Only so many symbols around the mean are tilted.
_MOST_BITS, _SPARE_CELLS = 21, 2**10
# Counts are Q12. A cell stops at _FULL, and one front adds less than 3 * 2**22 to it.
_ONE, _PRIOR, _FULL = 2**12, 400, 2**22
_HASH = np.uint32(0x9E3779B1)


class Memory(NamedTuple):
    """The tables of counts and their weights. Every field is int32."""

    seen: Any
    expected: Any
    weights: Any  # (3, _TABLES), Q20.
    bits: Any  # The width of a hash, which grows with the tile.

    @classmethod
    def empty(cls, pixels: int) -> "Memory":
        seen, expected = (np.zeros(2**_MOST_BITS + _SPARE_CELLS, np.int32) for _ in range(2))
        bits = min(pixels.bit_length() + 6, _MOST_BITS)
        return cls(seen, expected, np.zeros((3, _TABLES), np.int32), np.int32(bits))


class _Reading(NamedTuple):
    """What one slot read. Arrays end in (_WINDOW, lanes)."""

    first: jax.Array  # (lanes,): the window's first symbol.
    coded: jax.Array  # (lanes,)
    cells: jax.Array  # One for each table, like the next two.
    tilts: jax.Array  # Q8 logarithms of seen over expected.
    is_open: jax.Array
    sizes: jax.Array  # The network's own frequencies.
    shares: jax.Array  # The tilted ones, which sum to below 2**15.


@dataclasses.dataclass
class Recollection:
    """One front's use of the memory, which changes only when the front is done."""

    memory: Memory
    around: jax.Array  # (4, 3, lanes): the planes to the west, north, northwest and northeast.
    front: Front
    readings: list[_Reading] = dataclasses.field(default_factory=list)

    @classmethod
    def of(cls, memory: Memory, history: History, front: Front) -> "Recollection":
        offsets = causal_offsets()[:4]
        planes = history.read(front.time, "values", offsets, SLOPE)
        return cls(memory, jnp.where(inside(offsets, front.place), planes >> 4, 0), front)

    def tilted(self, alphabet: Alphabet, earlier: Sequence[jax.Array]) -> Alphabet:
        """The next slot's alphabet, given the values of the slots before."""
        memory = self.memory
        first = clip(
            alphabet.bins.centre - _WINDOW // 2, 0, jnp.maximum(alphabet.count - _WINDOW, 0)
        )
        steps = np.arange(_WINDOW + 1, dtype=np.int32)[:, None]
        edges = computed(jax.vmap(alphabet.start)(first + steps))
        sizes = edges[1:] - edges[:-1]
        places = jnp.where(alphabet.coded, self._places(earlier) + first, 0)
        cells = computed(places[:, None] + steps[:-1])
        seen, expected = computed((look_up(memory.seen, cells), look_up(memory.expected, cells)))
        tilts = computed(log2(seen + _PRIOR) - log2(expected + _PRIOR))
        tilt = (tilts * (memory.weights[len(earlier)] >> 10)[:, None, None]).sum(0)
        # The sizes sum to at most 2**16, so the shares to at most 2**30.
        shares = sizes * exp2(clip((tilt >> 10) + (9 << 8), 0, 14 << 8))
        shares = computed(shares >> jnp.maximum(17 - lax.clz(shares.sum(0)), 0))
        is_open = jnp.maximum(seen, expected) < _FULL
        self.readings.append(_Reading(first, alphabet.coded, cells, tilts, is_open, sizes, shares))

        symbols = (sizes > 0).sum(0)
        spare, total = edges[-1] - edges[0] - symbols, shares.sum(0)
        below = lax.div((shares.cumsum(0) - shares) * spare, total[None])
        starts = jnp.where(steps[:-1] < symbols, edges[0] + steps[:-1] + below, edges[:-1])
        return dataclasses.replace(alphabet, tilt=(first, computed(starts)))

    def memory_after(self, values: Sequence[jax.Array]) -> Memory:
        seen, expected, weights, bits = self.memory
        slopes, sightings, expectations = [], [], []
        for read, value in zip(self.readings, values, strict=True):
            hit = read.coded & (np.arange(_WINDOW)[:, None] == value - read.first)
            mean = lax.div((read.shares * read.tilts).sum(1), read.shares.sum(0)[None])
            slopes.append(jnp.where(hit, read.tilts - mean[:, None], 0).sum((1, 2)))
            counts = read.is_open & read.coded
            sightings.append(_ONE * (counts & hit))
            expectations.append(counts * shift_round(read.sizes, 4))
        # There is one update, after all the reads, so that XLA need not copy the tables.
        cells = joined([read.cells for read in self.readings])
        return Memory(
            seen.at[cells].add(joined(sightings), mode="promise_in_bounds"),
            expected.at[cells].add(joined(expectations), mode="promise_in_bounds"),
            clip(weights + 4 * jnp.stack(slopes), -(2**20), 2**21),
            bits,
        )

    def _places(self, earlier: Sequence[jax.Array]) -> jax.Array:
        """(_TABLES, lanes): each table's cell for the value 0."""
        slot = len(earlier)
        west, north, corner, ahead = self.around[:, slot]
        zero = jnp.zeros_like(west)
        first = earlier[0] if slot else zero
        second = earlier[1] - first if slot == 2 else zero
        moved = (second if slot == 2 else first) - self.around[0, slot - 1] if slot else zero

        def near(x: jax.Array) -> jax.Array:
            return clip(x, -4, 4)

        # Each table's three keys, and what it measures the value from.
        shape = near(north - west), near(corner - west), 16 * near(ahead - north) + near(moved)
        *keys, origins = jnp.array(
            [
                (first, second, zero, zero),
                (zero if slot else west, second, zero, first),
                (first >> 3 if slot else north, second, zero, first),
                (first if slot == 2 else zero, zero, zero, zero),
                (first, second, 1024 * west + north, zero),
                (*shape, first + west),
            ]
        ).swapaxes(0, 1)
        hashes = jnp.uint32(0)
        for key in (1 + _TABLES * slot + jnp.arange(_TABLES)[:, None], *keys):
            hashes = (hashes + key.astype(jnp.uint32)) * _HASH
            hashes ^= hashes >> 15
        rows = hashes * _HASH >> (32 - self.memory.bits).astype(jnp.uint32)
        return rows.astype(jnp.int32) - origins + _SPARE_CELLS // 2
