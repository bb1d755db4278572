"""A tile's lossy layer to and from bytes. docs/spec/lossy-layer.md describes the payload.

The tile is cut into squares of one size, which go through the networks one at a time and see
nothing of each other. So one compilation serves every image, in constant memory.
"""

import functools
import math
import weakref
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from nll_jax.arithmetic.limbs import ONE
from nll_jax.arithmetic.symbol_tables import MAX_RADIUS, RunDecoder, SymbolTables, encode_runs
from nll_jax.arithmetic.xla_hints import CPU_OPTIONS
from nll_jax.engines.threads import stop_if_cancelled
from nll_jax.errors import NllError
from nll_jax.format.params import Params
from nll_jax.models.lossy_spec import HYPER_STRIDE, LATENT_STRIDE, LossySpec
from nll_jax.models.paper import lossy_arrays, lossy_model, stored_layers
from nll_jax.models.paper.block_transform import MEAN_COLOUR_CHANNELS, predict_symbols
from nll_jax.models.paper.hyperprior import LOG_SCALES
from nll_jax.models.paper.layers import Tree
from nll_jax.models.paper.transforms import LATENT_UNIT

# A lane costs about two bytes, and a step across the lanes one round of NumPy calls.
SYMBOLS_PER_LANE = 2048


@functools.cache
def _compiled(function: Callable[..., Any], platform: str) -> Callable[..., Any]:
    options = CPU_OPTIONS if platform == "cpu" else {}
    return jax.jit(function, static_argnums=0, compiler_options=options)


def _to_symbols(x: jax.Array) -> jax.Array:
    return jnp.clip(jnp.nan_to_num(x), -MAX_RADIUS, MAX_RADIUS).astype(jnp.int32)


@functools.partial(jax.jit, static_argnums=0)
def _analysis(spec: LossySpec, weights: Tree, image: jax.Array) -> tuple[jax.Array, jax.Array]:
    y, z = lossy_model.analyze(spec, weights, image.astype(jnp.int32))
    return y, _to_symbols(jnp.round(z))


@functools.partial(jax.jit, static_argnums=0)
def _latent_symbols(spec: LossySpec, y: jax.Array, mean: jax.Array) -> jax.Array:
    return _to_symbols(lossy_model.round_offsets(spec, y - mean * (LATENT_UNIT / ONE)))


class _Loaded(NamedTuple):
    """A model's lossy layer on one device."""

    spec: LossySpec
    encoder: Tree
    coding: SymbolTables
    entropy_parameters: Callable[..., Any]
    synthesis: Callable[..., Any]


_loaded: weakref.WeakKeyDictionary[Params, dict[Any, _Loaded]] = weakref.WeakKeyDictionary()


def decoder_weights(params: Params) -> Tree:
    """The integer arrays that the decoder's device functions take."""
    stored = stored_layers.unflatten(params.arrays, lossy_arrays.PREFIX)
    return {
        name: stored[name] for name in (*lossy_arrays.FIXED_PARTS, "curves", "scale_thresholds")
    }


def _load(params: Params, device: Any) -> _Loaded:
    if params.spec.lossy is None:
        raise NllError(f"the model {params.name!r} has no lossy layer")
    by_device = _loaded.setdefault(params, {})
    if device not in by_device:
        stored = stored_layers.unflatten(params.arrays, lossy_arrays.PREFIX)
        encoder = {name: stored[name] for name in ("analysis", "hyper_analysis")}
        spec, decoder = params.spec.lossy, jax.device_put(decoder_weights(params), device)
        platform = jax.default_backend() if device is None else device.platform

        def bound(function: Callable[..., Any]) -> Callable[..., Any]:
            return functools.partial(_compiled(function, platform), spec, decoder)

        by_device[device] = _Loaded(
            spec,
            jax.device_put(jax.tree.map(lambda x: x.astype(np.float32), encoder), device),
            lossy_arrays.symbol_tables(params.arrays),
            bound(lossy_model.fixed_entropy_parameters),
            bound(lossy_model.fixed_synthesis),
        )
    return by_device[device]


class _Chunk(NamedTuple):
    """One square of a tile."""

    pixels: tuple[slice, slice]  # Its part of the tile.
    height: int
    width: int
    coded: tuple[int, int, int]  # The shape of the corner of y that is coded.

    @property
    def latents(self) -> tuple[int, slice, slice]:
        return 0, slice(self.coded[0]), slice(self.coded[1])


def _chunks(spec: LossySpec, height: int, width: int) -> list[_Chunk]:
    size = spec.chunk_size

    def coded(pixels: int) -> int:
        # One latent past the tile's edge is coded too, since neighbouring latents overlap.
        return min(math.ceil(pixels / LATENT_STRIDE) + 1, size // LATENT_STRIDE)

    chunks = []
    for top in range(0, height, size):
        for left in range(0, width, size):
            rows, columns = min(size, height - top), min(size, width - left)
            pixels = slice(top, top + rows), slice(left, left + columns)
            shape = coded(rows), coded(columns), spec.latent_channels
            chunks.append(_Chunk(pixels, rows, columns, shape))
    return chunks


def _lanes(chunks: list[_Chunk]) -> int:
    return math.ceil(sum(math.prod(chunk.coded) for chunk in chunks) / SYMBOLS_PER_LANE)


def _hyper_tables(spec: LossySpec, chunks: int) -> np.ndarray:
    """The table of each element of z, (chunks, 1, side, side, channels)."""
    side = spec.chunk_size // HYPER_STRIDE
    tables = len(LOG_SCALES) + np.arange(spec.hyper_channels)
    return np.broadcast_to(tables, (chunks, 1, side, side, spec.hyper_channels))


def _undo_prediction(spec: LossySpec, coded: np.ndarray) -> np.ndarray:
    """y's symbols from the coded values (1, h, w, c)."""
    symbols = coded.copy()
    if spec.block_transform:
        part = np.s_[..., : max(MEAN_COLOUR_CHANNELS) + 1]
        # Each round settles one more anti-diagonal.
        for _ in range(sum(coded.shape[1:3]) - 2):
            symbols[part] = coded[part] + predict_symbols(spec, symbols[part])
    return symbols


def _coded_values(
    spec: LossySpec, coding: SymbolTables, symbols: np.ndarray, tables: np.ndarray
) -> np.ndarray:
    """Values within their tables that decode to `symbols`, or as near as the tables allow."""
    reached = symbols
    while True:
        prediction = predict_symbols(spec, reached)
        coded = coding.clip(symbols - prediction, tables)
        # A clipped value changes its later neighbours' predictions, and only those, so this ends.
        if np.array_equal(coded + prediction, reached):
            return coded
        reached = coded + prediction


def encode_lossy(params: Params, tile: np.ndarray, device: Any = None) -> bytes:
    """The payload for a uint8 tile (h, w, 3)."""
    spec, encoder, coding, entropy_parameters, _ = _load(params, device)
    if tile.dtype != np.uint8 or tile.ndim != 3 or tile.shape[2] != 3 or not tile.size:
        raise NllError(f"a lossy layer takes 8-bit RGB, not {tile.dtype} of shape {tile.shape}")
    chunks = _chunks(spec, *tile.shape[:2])
    z_tables = _hyper_tables(spec, len(chunks))
    z_symbols, y_symbols, y_tables = [], [], []
    for chunk in chunks:
        stop_if_cancelled()
        padding = (0, spec.chunk_size - chunk.height), (0, spec.chunk_size - chunk.width), (0, 0)
        y, z = _analysis(spec, encoder, np.pad(tile[chunk.pixels], padding, "reflect")[None])
        z_symbols.append(coding.clip(np.asarray(z), z_tables[0]))
        mean, tables = entropy_parameters(z_symbols[-1])
        symbols = np.asarray(_latent_symbols(spec, y, mean))
        coded = _coded_values(spec, coding, symbols, np.asarray(tables))
        y_symbols.append(coded[chunk.latents].ravel())
        y_tables.append(np.asarray(tables)[chunk.latents].ravel())
    runs = [
        (np.ravel(z_symbols), z_tables.ravel()),
        (np.concatenate(y_symbols), np.concatenate(y_tables)),
    ]
    return encode_runs(coding, runs, _lanes(chunks))


def decode_lossy(
    params: Params, payload: bytes, height: int, width: int, device: Any = None
) -> tuple[np.ndarray, np.ndarray]:
    """The lossy image, uint8 (h, w, 3), and the feature u, int16 (h, w, U) in Q8."""
    spec, _, coding, entropy_parameters, synthesis = _load(params, device)
    chunks = _chunks(spec, height, width)
    reader = RunDecoder(coding, payload, _lanes(chunks))
    z_tables = _hyper_tables(spec, len(chunks))
    all_z = reader.read(z_tables.ravel()).reshape(z_tables.shape)
    means, tables = zip(*map(entropy_parameters, all_z), strict=True)
    y_tables = [
        np.asarray(t)[chunk.latents].ravel() for t, chunk in zip(tables, chunks, strict=True)
    ]
    ends = np.cumsum([len(t) for t in y_tables])
    all_symbols = np.split(reader.read(np.concatenate(y_tables)), ends[:-1])

    image = np.empty((height, width, 3), np.uint8)
    features = np.empty((height, width, spec.feature_channels), np.int16)
    for chunk, mean, coded in zip(chunks, means, all_symbols, strict=True):
        stop_if_cancelled()
        symbols = np.zeros(mean.shape, np.int32)
        symbols[chunk.latents] = _undo_prediction(spec, coded.reshape(1, *chunk.coded))
        image[chunk.pixels], features[chunk.pixels] = (
            np.asarray(square)[0, : chunk.height, : chunk.width]
            for square in synthesis(symbols, mean)
        )
    return image, features
