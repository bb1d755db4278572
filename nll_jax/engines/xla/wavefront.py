"""The compiled loop that codes a tile, one wavefront a step. Everything in it is an integer.

Encoder and decoder run the same step and differ only in how they come by a sample's bin. A call
covers at most CHUNK steps of LANES lanes, and the tile's size is data, so one compilation serves
every image.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from nll_jax.arithmetic.bin_coding import Alphabet, decode_bin, encode_bin
from nll_jax.arithmetic.device_coder import Decoder
from nll_jax.arithmetic.distribution import Distribution
from nll_jax.arithmetic.fixed_point import clip
from nll_jax.arithmetic.mixture import Mixture
from nll_jax.arithmetic.quantiser import bins_around
from nll_jax.arithmetic.xla_hints import computed, stacked
from nll_jax.engines.geometry import LANES
from nll_jax.engines.xla.adaptation import Learner, Learning, current_weights
from nll_jax.engines.xla.colour_memory import Memory, Recollection
from nll_jax.engines.xla.predictors import Coded, Front, Predictor
from nll_jax.models.context.surroundings import GUIDE_CENTRE, Place, guide_window

CHUNK = 256
# Each slot of a pass has one of these roles.
CODED, GIVEN, ABSENT = range(3)


class Settings(NamedTuple):
    """What the compiled loop is told about a tile. Every field but `slots` is an int32 scalar."""

    height: Any  # The rows of all the layers of a stack together.
    layer_height: Any
    width: Any
    lanes: Any
    pitch: Any
    max_value: Any
    tau: Any
    cells: Any
    search_depth: Any
    slots: Any  # CODED, GIVEN (known to the decoder) or ABSENT.
    # These two serve to measure bias correction. They are the tau that the model is told, and
    # whether its context is the original samples. In a real file they are `tau` and false.
    model_tau: Any
    sees_original: Any


class Inputs(NamedTuple):
    """One chunk, each field leading with (CHUNK,)."""

    samples: Any  # uint16 (slots, LANES). The decoder has only the GIVEN slot.
    missing: Any  # bool (slots, LANES).
    lossy: Any  # uint8 (GUIDE_OFFSETS * 3, LANES), or None.
    features: Any  # int16 (U, LANES), or None.


class State(NamedTuple):
    weights: dict[str, Any]  # The weights as shipped, before any learning.
    history: Any  # What the predictor remembers of earlier fronts.
    learner: Learner | None
    memory: Memory | None
    decoder: Decoder | None  # None when encoding.


class Outputs(NamedTuple):
    """One chunk, each field (CHUNK, slots, LANES)."""

    samples: Any  # uint16: the reconstruction.
    symbols: Any = None  # uint32 packed intervals; None when decoding.
    inner: Any = None  # Likewise, within the cells.


@dataclasses.dataclass
class _PixelCoder:
    """Codes the slots of one wavefront as the predictor asks for them."""

    settings: Settings
    samples: jax.Array
    missing: jax.Array
    bases: jax.Array | None
    busy: jax.Array
    decoder: Decoder | None
    recollection: Recollection | None
    done: list[Coded] = dataclasses.field(default_factory=list)
    intervals: list[tuple[jax.Array, jax.Array]] = dataclasses.field(default_factory=list)

    def __call__(self, slot: int, mixture: Mixture, filler: jax.Array | None = None) -> Coded:
        settings, sample = self.settings, self.samples[slot]
        role = settings.slots[slot]
        distribution = Distribution.of(mixture)
        mean = computed(clip(distribution.mean(), 0, settings.max_value << 4))
        base = (mean + 8) >> 4 if self.bases is None else self.bases[slot]
        bins = bins_around(base, settings.tau, settings.max_value)
        coded = self.busy & (role == CODED) & ~self.missing[slot]
        alphabet = Alphabet.of(distribution, bins, settings.cells != 0, coded)
        if self.recollection is not None:
            alphabet = self.recollection.tilted(alphabet, [each.value for each in self.done])
        if self.decoder is None:
            index = computed(bins.containing(sample))
            self.intervals.append(encode_bin(alphabet, index))
            role = jnp.where(settings.sees_original != 0, GIVEN, role)
        else:
            index, self.decoder = decode_bin(alphabet, self.decoder, settings.search_depth)
        filler = base if filler is None else filler
        value = jnp.where(self.missing[slot], filler, bins.reconstruction(index))
        value = jnp.where(role == GIVEN, sample, value)
        if slot:
            value = jnp.where(role == ABSENT, self.done[0].value, value)
        # Idle lanes hold zeros, so that encoder and decoder agree on every value.
        value = computed(jnp.where(self.busy, value, 0))
        error = jnp.where(self.busy & (role != ABSENT), (value << 4) - mean, 0)
        lowest = jnp.where(coded, bins.lowest(index), 0)
        self.done.append(Coded(value, computed(error), lowest, coded, distribution))
        return self.done[-1]


def _step(
    predictor: Predictor,
    learning: Learning | None,
    settings: Settings,
    time: jax.Array,
    state: State,
    inputs: Inputs,
) -> tuple[State, Outputs]:
    lane = np.arange(LANES, dtype=np.int32)
    travelled = time - predictor.slope * lane
    # No lane is more than a pitch behind lane 0, so it is in the same band or the one before.
    band = lax.div(time, settings.pitch)
    band = jnp.where(travelled < band * settings.pitch, band - 1, band)
    row, column = computed((band * settings.lanes + lane, travelled - band * settings.pitch))
    busy = (lane < settings.lanes) & (band >= 0) & (row < settings.height)
    busy = computed(busy & (column < settings.width))
    grey = (settings.slots[1:] == ABSENT).all().astype(jnp.int32)
    constants = settings.width, settings.model_tau, settings.max_value, grey
    place = Place(row, column, *(jnp.broadcast_to(x, (LANES,)) for x in constants))

    guide = bases = None
    if inputs.lossy is not None:
        around = inputs.lossy.astype(jnp.int32).reshape(-1, 3, LANES)
        guide = guide_window(around, inputs.features.astype(jnp.int32), place, settings.height)
        bases = around[GUIDE_CENTRE]
    delay = settings.pitch - predictor.slope * settings.lanes
    front = Front(time, place, busy, guide, settings.lanes, delay, settings.layer_height)
    weights, history, learner, memory, decoder = state
    recollection = None if memory is None else Recollection.of(memory, history, front)
    known = inputs.samples.astype(jnp.int32)
    coder = _PixelCoder(settings, known, inputs.missing, bases, busy, decoder, recollection)
    now = weights if learner is None else current_weights(weights, learner)
    history, seen = predictor.code_front(now, history, front, coder)
    if recollection is not None:
        memory = recollection.memory_after([each.value for each in coder.done])
    if learning is not None and learner is not None and seen is not None:
        learner = learning.after_front(weights, learner, seen, coder.done, place)

    samples = stacked([coded.value.astype(jnp.uint16) for coded in coder.done])
    intervals = (stacked(part) for part in zip(*coder.intervals, strict=True))
    return State(weights, history, learner, memory, coder.decoder), Outputs(samples, *intervals)


def code_chunk(
    predictor: Predictor,
    learning: Learning | None,
    state: State,
    settings: Settings,
    inputs: Inputs,
    first: jax.Array,
    count: jax.Array,
) -> tuple[State, Outputs]:
    """Runs `count` steps from step `first`. Intervals after them stand for no symbol."""

    def body(index: jax.Array, carry: tuple[State, Outputs]) -> tuple[State, Outputs]:
        now = jax.tree.map(lambda x: computed(_row(x, index)), inputs)
        state, new = _step(predictor, learning, settings, first + index, carry[0], now)
        put = functools.partial(lax.dynamic_update_index_in_dim, index=index, axis=0)
        return state, jax.tree.map(put, carry[1], new)

    shape = CHUNK, len(predictor.order), LANES
    nothing = jnp.full(shape, 0xFFFF, jnp.uint32) if state.decoder is None else None
    outputs = Outputs(jnp.zeros(shape, jnp.uint16), nothing, nothing)
    return lax.fori_loop(0, count, body, (state, outputs))


def _row(array: jax.Array, index: jax.Array) -> jax.Array:
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)
