"""Codes one tile's samples with a model: the host's side of the wavefront."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from nll_jax.arithmetic import bin_coding, device_coder, range_coder
from nll_jax.engines import geometry
from nll_jax.engines.geometry import LANES, MIN_LANES, Schedule
from nll_jax.engines.recipes import LIGHT_RECIPE, MAX_CERTAINTY, MAX_REPLAYS, Recipe
from nll_jax.engines.settings import Guide, TileSettings
from nll_jax.engines.styles import Style
from nll_jax.engines.threads import stop_if_cancelled
from nll_jax.engines.xla import programs, wavefront
from nll_jax.engines.xla.adaptation import Learning
from nll_jax.engines.xla.colour_memory import Memory
from nll_jax.engines.xla.predictors import ContextPredictor, Learnable, PaperHeads, Predictor
from nll_jax.engines.xla.stack_predictor import StackPredictor
from nll_jax.engines.xla.wavefront import ABSENT, CHUNK, CODED, GIVEN, Inputs, Outputs, State
from nll_jax.errors import DamagedFileError
from nll_jax.format.params import Params
from nll_jax.models.spec import GUIDE_OFFSETS


def _choose_predictor(
    params: Params, tau: int, effort: int, style: Style
) -> tuple[str, Predictor, Learning | None]:
    """The name of the weights for these settings, their predictor, and how it learns."""
    network: Learnable
    if params.spec.paper is not None:
        return "paper", PaperHeads(params.spec.paper), None
    if Style.STACK in style:
        assert params.spec.stack is not None
        name, network = "stack", StackPredictor(params.spec.stack)
    else:
        name, spec = params.spec.network_for(tau, effort)
        network = ContextPredictor(spec)
    learns = effort > 1 or Style.LIGHT_LEARNING in style
    return name, network, Learning(network, effort) if learns else None


def _passes(channels: int, order: tuple[int, ...]) -> Iterator[tuple[list[int], list[int]]]:
    """For each pass over the tile, the channels in its slots and the slots' roles.

    The first pass codes up to three channels. Each later one is given the last channel coded, to
    predict from, and codes two more.
    """
    first = list(order) if channels >= len(order) else list(range(channels))
    yield first, [CODED] * len(first) + [ABSENT] * (len(order) - len(first))
    for given in range(2, channels - 1, 2):
        held = list(range(given, min(given + 3, channels)))
        yield held, [GIVEN, CODED, CODED if len(held) == 3 else ABSENT]


class TileRun:
    """Feeds one tile through the compiled loop, chunk by chunk."""

    def __init__(
        self,
        params: Params,
        shape: tuple[int, ...],
        settings: TileSettings,
        guide: Guide | None,
        device: Any = None,
        lanes: int | None = None,
        recipe: Recipe | None = None,
        model_tau: int | None = None,
        sees_original: bool = False,
    ) -> None:
        self._shape, self._style = shape, settings.style
        height, width, self._channels = settings.style.wavefront_shape(shape)
        tau = settings.useful_tau
        model_tau = tau if model_tau is None else model_tau
        name, self._predictor, self._learning = _choose_predictor(
            params, model_tau, settings.effort, settings.style
        )
        split = ((key.partition("/"), array) for key, array in params.arrays.items())
        self._weights = {key[2]: array for key, array in split if key[0] == name}
        slope = self._predictor.slope
        lanes = lanes or geometry.choose_lanes(
            height, width, self._channels, slope, params.spec.adaptive
        )
        self.schedule = Schedule(height, width, lanes, slope)
        self.cells = bin_coding.needs_cells(settings.max_value, tau)
        self._settings = wavefront.Settings(
            height=height,
            layer_height=shape[0],
            width=width,
            lanes=lanes,
            pitch=self.schedule.pitch,
            max_value=settings.max_value,
            tau=tau,
            cells=self.cells,
            search_depth=bin_coding.search_depth(settings.max_value, tau),
            slots=None,
            model_tau=model_tau,
            sees_original=sees_original,
        )
        self._guide, self._recipe = guide, recipe or LIGHT_RECIPE
        self._missing = self._as_wavefront_sees(settings.missing)
        self.device = device or jax.local_devices()[0]

    def code(
        self,
        samples: np.ndarray | None,
        before: Callable[[Any], Any] = lambda decoder: None,
        after: Callable[[Outputs], None] = lambda outputs: None,
    ) -> np.ndarray:
        """Encodes `samples`, or with None decodes, and returns the int32 reconstruction.

        `before` maps the decoder that the last chunk left to the one for the next. `after` takes
        each chunk's outputs.
        """
        schedule, order = self.schedule, self._predictor.order
        result = np.zeros((schedule.height, schedule.width, self._channels), np.int32)
        lossy, features = self._skewed_guide()
        samples, pixels = self._as_wavefront_sees(samples), schedule.height * schedule.width
        learner = self._learning.start(self._weights, self._recipe) if self._learning else None
        memory = Memory.empty(pixels) if Style.COLOUR_MEMORY in self._style else None
        state = self._put(
            State(self._weights, self._predictor.start(pixels), learner, memory, None)
        )
        for held, roles in _passes(self._channels, order):
            known = np.zeros((*result.shape[:2], len(order)), np.uint16)
            for slot, channel in enumerate(held):
                source = result if roles[slot] == GIVEN else samples
                if source is not None:
                    known[..., slot] = source[..., channel]
            skewed = schedule.skew(known, np.uint16, CHUNK)
            absent = np.zeros(known.shape, bool)
            if self._missing is not None:
                absent[..., : len(held)] = self._missing[..., held]
            parts = skewed, schedule.skew(absent, bool, CHUNK), lossy, features
            fields = self._settings._replace(slots=roles)
            settings = self._put(wavefront.Settings(*(np.asarray(x, np.int32) for x in fields)))
            for first in range(0, schedule.steps, CHUNK):
                stop_if_cancelled()
                span = slice(first, first + CHUNK)
                inputs = Inputs(*(x if x is None else x[span] for x in parts))
                count = np.int32(min(CHUNK, schedule.steps - first))
                state = state._replace(decoder=self._put(before(state.decoder)))
                state, outputs = programs.run(
                    wavefront.code_chunk,
                    (self._predictor, self._learning),
                    self.device,
                    state,
                    settings,
                    inputs,
                    np.int32(first),
                    count,
                )
                skewed[span] = np.asarray(outputs.samples)
                after(outputs)
            result[..., held] = schedule.unskew(skewed)[..., : len(held)]
        if Style.STACK in self._style:
            return np.moveaxis(result.reshape(-1, *self._shape[:2]), 0, 2)
        return result

    def intervals(self, outputs: Outputs) -> tuple[np.ndarray, np.ndarray]:
        """A chunk's starts and sizes, each int32 (symbols, LANES), in the order they are coded."""
        packed = np.asarray(outputs.symbols)
        if self.cells:
            packed = np.stack([packed, np.asarray(outputs.inner)], axis=2)
        packed = packed.reshape(-1, LANES)
        return (packed >> 16).view(np.int32), (packed & 0xFFFF).view(np.int32) + 1

    def _as_wavefront_sees(self, tile: np.ndarray | None) -> np.ndarray | None:
        if tile is None or Style.STACK not in self._style:
            return tile
        return np.moveaxis(tile, 2, 0).reshape(self._style.wavefront_shape(self._shape))

    def _put(self, tree: Any) -> Any:
        return jax.device_put(tree, self.device)

    def _skewed_guide(self) -> tuple[np.ndarray | None, np.ndarray | None]:
        if self._guide is None:
            return None, None
        schedule = self.schedule
        image = self._guide.lossy_image[..., list(self._predictor.order)]
        padded = np.pad(image, ((2, 2), (0, 0), (0, 0)))
        # In the skewed layout a step along the row is a step in time, so only rows need skewing.
        rows = {
            dy: schedule.skew(padded[2 + dy : 2 + dy + schedule.height], np.uint8, CHUNK)
            for dy in range(-2, 3)
        }
        lossy = np.concatenate([np.roll(rows[dy], -dx, 0) for dy, dx in GUIDE_OFFSETS], axis=1)
        return lossy, schedule.skew(self._guide.features, np.int16, CHUNK)


def encode_tile(
    params: Params,
    samples: np.ndarray,
    settings: TileSettings,
    guide: Guide | None = None,
    device: Any = None,
) -> tuple[bytes, np.ndarray]:
    """Codes integer (h, w, c) samples in 0..max_value; returns the payload and reconstruction."""
    recipe = settings.chosen_recipe
    run = TileRun(params, samples.shape, settings, guide, device, recipe=recipe)
    encode_steps: Any = range_coder.encode_steps
    if settings.coder != "numpy":
        encode_steps = functools.partial(programs.run, device_coder.encode_steps, (), run.device)
    writer = range_coder.LaneWriter(run.schedule.busy_lanes)
    state = range_coder.new_encoder(LANES)

    def write(outputs: Outputs) -> None:
        nonlocal state
        state, words = encode_steps(state, *run.intervals(outputs))
        writer.add(np.asarray(words))

    reconstruction = run.code(samples, after=write)
    return bytes([run.schedule.lanes, *(recipe or ())]) + writer.finish(state), reconstruction


def _split_payload(payload: bytes, effort: int) -> tuple[int, Recipe | None, bytes]:
    """The number of lanes, the recipe, and the range coder's bytes."""
    size = 1 if effort == 1 else 1 + len(Recipe._fields)
    if len(payload) < size or not MIN_LANES <= payload[0] <= LANES:
        raise DamagedFileError("a tile's number of lanes is missing or out of range")
    recipe = None if effort == 1 else Recipe(*payload[1:size])
    if recipe is not None and recipe.replays > (MAX_REPLAYS if effort == 3 else 0):
        raise DamagedFileError("a tile asks for more replays than its effort allows")
    if recipe is not None and recipe.certainty > MAX_CERTAINTY:
        raise DamagedFileError("a tile's certainty is out of range")
    return payload[0], recipe, payload[size:]


def decode_tile(
    params: Params,
    payload: bytes,
    shape: tuple[int, ...],
    settings: TileSettings,
    guide: Guide | None = None,
    device: Any = None,
) -> np.ndarray:
    """The int32 reconstruction. Damaged bytes may give wrong samples: the caller checks."""
    lanes, recipe, coded = _split_payload(payload, settings.effort)
    run = TileRun(params, shape, settings, guide, device, lanes, recipe)
    streams = coded, run.schedule.busy_lanes, LANES
    if settings.coder == "numpy":
        host = range_coder.LaneDecoder(*streams)
        return run.code(None, lambda _: device_coder.HostDecoder.of(host))
    reader = range_coder.LaneReader(*streams)

    def refill(decoder: Any) -> device_coder.FusedDecoder:
        value: Any
        width: Any
        if decoder is None:
            value, width = reader.first_value(), np.full(LANES, range_coder.FULL_RANGE, np.uint32)
        else:
            value, width = decoder.value, decoder.width
            reader.skip(np.asarray(decoder.used))
        # A sample's two symbols take at most a word each.
        fresh: Any = np.zeros(LANES, np.int32), reader.peek(6 * CHUNK)
        return device_coder.FusedDecoder(value, width, *fresh)

    return run.code(None, refill)
