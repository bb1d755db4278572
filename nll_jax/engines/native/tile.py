"""Codes one tile's samples with a predictive model, in the C engine."""

import contextlib
import ctypes
import dataclasses
import threading
import time
import weakref
from collections.abc import Iterator
from ctypes import byref, c_int32, c_size_t, c_void_p

import numpy as np

from nll_jax.engines import geometry, threads
from nll_jax.engines.native import library
from nll_jax.engines.native.library import Library, Status
from nll_jax.engines.settings import TileSettings
from nll_jax.engines.styles import Style
from nll_jax.format.model_checks import check_arrays
from nll_jax.format.params import Params
from nll_jax.models.spec import SLOPE

# Ctrl-C is looked for between calls, each of which takes some 20 ms, or half a second in plain C.
_MULTIPLY_ADDS_A_CALL = 2**30
# A smaller tile has too few lanes to share, or is done before a second thread pays.
_MIN_ASSISTED_PIXELS = 2**15
_ASSISTANT_REST_SECONDS = 0.2


class _Network:
    """One of a model's networks, as a kernel holds it."""

    def __init__(self, engine: Library, params: Params, name: str, kernel: str) -> None:
        check_arrays(params.spec, params.arrays)
        is_stack = name == "stack"
        spec = params.spec.stack if is_stack else dict(params.spec.networks)[name]
        assert spec is not None
        layers = [f"trunk{index}" for index in range(spec.depth)]
        for slot in range(1 if is_stack else 3):
            layers += [f"head{slot}_{index}" for index in range(spec.head_depth)]
            layers.append(f"output{slot}")
        keys = [] if is_stack else ["context_taps"]
        for layer in layers:
            side = [f"earlier{layer[4]}_kernel"] if layer in ("head1_0", "head2_0") else []
            keys += [f"{layer}_kernel", *side, f"{layer}_bias"]
        arrays = [params.arrays[f"{name}/{key}"] for key in keys]
        weights = np.concatenate(arrays, axis=None, dtype=np.int16)
        sizes = _int32_struct(*(0, 0) * is_stack, *dataclasses.astuple(spec))
        self.engine = engine
        self.handle = engine.new(
            "network", sizes, weights.ctypes.data, weights.size, kernel.encode()
        )
        # The network is not freed at exit, when a daemon thread may still be coding with it.
        weakref.finalize(self, engine.calls.nll_network_free, self.handle).atexit = False


_networks: weakref.WeakKeyDictionary[Params, dict[object, _Network]] = weakref.WeakKeyDictionary()
# This holds one item for each tile that this process is coding.
_running_tiles: set[object] = set()


def _int32_struct(*fields: int) -> ctypes.Array[c_int32]:
    return (c_int32 * len(fields))(*fields)


def _network_for(params: Params, settings: TileSettings) -> _Network:
    engine, kernel = library.load(), library.chosen_kernel()
    assert engine is not None and kernel is not None
    name, _ = params.spec.network_for(settings.tau, settings.effort)
    name = "stack" if Style.STACK in settings.style else name
    known, key = _networks.setdefault(params, {}), (engine, name, kernel)
    if key not in known:
        known[key] = _Network(engine, params, name, kernel)
    return known[key]


def _assist(engine: Library, tile: c_void_p, done: threading.Event) -> None:
    """Lends this thread to a tile whenever a core seems to be free.

    It spins while it waits for work, so it rests when other tiles need the cores, or when the
    system gave it well under a whole one.
    """
    rest = 0.002
    while not done.wait(rest):
        rest = _ASSISTANT_REST_SECONDS
        started, used = time.perf_counter(), time.thread_time()
        while not done.is_set() and 2 * len(_running_tiles) <= threads.usable_cores():
            engine.calls.nll_tile_assist(tile)
            if (elapsed := time.perf_counter() - started) > 0.05:
                if time.thread_time() - used < 0.6 * elapsed:
                    break
                started, used = time.perf_counter(), time.thread_time()


@contextlib.contextmanager
def _coded(
    network: _Network, kind: str, content: bytes, samples: np.ndarray, settings: TileSettings
) -> Iterator[c_void_p]:
    """Runs an "encoder" or a "decoder" over uint16 `samples`, and yields it."""
    engine = network.engine
    bound = settings.max_value, settings.useful_tau
    fields = _int32_struct(*samples.shape, *bound, settings.effort, settings.style)
    missing = settings.missing
    if missing is not None:
        missing = np.ascontiguousarray(np.broadcast_to(missing, samples.shape), bool)
    arrays = samples.ctypes.data, None if missing is None else missing.ctypes.data
    tile = engine.new(kind, network.handle, fields, content, len(content), *arrays)
    # The tile is freed when its last user lets go, so that no interrupt can free it under the
    # assistant.
    weakref.finalize(tile, engine.calls.nll_tile_free, tile.value).atexit = False
    done = threading.Event()
    try:
        _running_tiles.add(done)
        height, width, _ = settings.style.wavefront_shape(samples.shape)
        if height * width >= _MIN_ASSISTED_PIXELS and threads.usable_cores() > 1:
            with contextlib.suppress(RuntimeError):  # The system has no thread to give.
                threading.Thread(target=_assist, args=(engine, tile, done), name="nll_jax").start()
        while (
            status := engine.calls.nll_tile_run(tile, _MULTIPLY_ADDS_A_CALL)
        ) == Status.UNFINISHED:
            threads.stop_if_cancelled()
    finally:
        done.set()
        _running_tiles.discard(done)
    engine.check(status)
    yield tile


def encode_tile(
    params: Params, samples: np.ndarray, settings: TileSettings
) -> tuple[bytes, np.ndarray]:
    """The payload of (h, w, c) samples in 0..max_value, and their uint16 reconstruction."""
    network = _network_for(params, settings)
    lanes = geometry.choose_lanes(
        *settings.style.wavefront_shape(samples.shape), SLOPE, params.spec.adaptive
    )
    head = bytes([lanes, *(settings.chosen_recipe or ())])
    reconstruction = np.array(samples, np.uint16, order="C")
    with _coded(network, "encoder", head, reconstruction, settings) as tile:
        start, size = c_void_p(), c_size_t()
        network.engine.check(network.engine.calls.nll_tile_payload(tile, byref(start), byref(size)))
        return ctypes.string_at(start, size.value), reconstruction


def decode_tile(
    params: Params, payload: bytes, shape: tuple[int, ...], settings: TileSettings
) -> np.ndarray:
    """The uint16 reconstruction. Damaged bytes may give wrong samples: the caller checks."""
    samples = np.empty(shape, np.uint16)
    with _coded(_network_for(params, settings), "decoder", payload, samples, settings):
        return samples
