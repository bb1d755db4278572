"""Arrays in, a file of format 3 out. libnll makes every choice; this describes the pages to it."""

import ctypes
import dataclasses
import functools
import itertools
import struct
from collections.abc import Iterable, Sequence
from typing import IO

import numpy as np

from nll_jax.codec.settings import Settings
from nll_jax.engines.native import structs
from nll_jax.engines.native.calling import Call, limits_struct
from nll_jax.engines.native.contexts import Context, context_for
from nll_jax.engines.stand_in import use_coder
from nll_jax.format.document import Page
from nll_jax.format.params import Params
from nll_jax.format.volume import DTYPES

_STABILITIES = {None: 0, True: 1, False: 2}
_SPILL_PIECE_BYTES = 2**24


def _describe(page: Page, settings: Settings, array: structs.Array) -> None:
    """Fills in `array`, which keeps all that it points to alive but for the samples."""
    samples, settings = page.samples, settings.for_page(page)
    code, count = samples.dtype.str, samples.ndim
    array.shape, array.axis_count = samples.shape, count
    array.type, array.big_endian = DTYPES.index(code[1:]), code[0] == ">"
    array.samples = samples.ctypes.data
    array.strides = struct.pack(f"{count}q", *samples.strides)
    array.taus = struct.pack(f"{len(settings.taus)}d", *settings.taus)
    array.tau_count = len(settings.taus)
    array.pointwise = settings.pointwise
    array.relative, array.keep_ends = settings.relative, settings.keep_ends
    array.stability = _STABILITIES[settings.stable]
    if page.axes:
        array.axes = page.axes.encode()
    elif count == 2 and page.exact_channels and len(settings.taus) == 1:
        # The array is a grey image, as in format 1, and not a row of pixels whose last axis is
        # channels.
        array.axes = b"YX"
    if settings.tile_shape:
        array.tile_shape = settings.tile_shape
    if page.exact_channels:
        array.exact_channels = np.array(page.exact_channels, np.uint64).tobytes()
        array.exact_count = len(page.exact_channels)
    if page.nodata is not None:
        array.nodata = np.array(page.nodata, code[1:]).tobytes()
    if page.kept:
        array.kept, array.kept_count = np.array(page.kept, code[1:]).tobytes(), len(page.kept)
    if page.metadata:
        pairs = [(name.encode(), value) for name, value in page.metadata.items()]
        entries = [structs.Entry(name, len(name), value, len(value)) for name, value in pairs]
        array.metadata = (structs.Entry * len(entries))(*entries)
        array.metadata_count = len(entries)


def _prepare(params: Params, settings: Settings) -> tuple[Context, Call, structs.Options]:
    if not all(vars(settings.limits).values()):
        for quantity in "pixels", "samples", "channels", "pages":
            settings.limits.check(quantity, 1)
    model = params if settings.effort else None
    context, call = context_for(model), Call(settings.progress)
    use_coder(call, model, settings.coder)
    call.control.only_model = not settings.fallback
    limits = ctypes.pointer(limits_struct(settings.limits))
    return context, call, structs.Options(settings.effort, context.model_name, limits)


def write_file(
    params: Params, pages: Sequence[Page], settings: Settings, spill: IO[bytes] | None = None
) -> Iterable[bytes]:
    """Encodes pages that have been checked, and returns the file in pieces.

    The tiles wait in `spill`, or else in memory, until the header that lists them is known.
    """
    context, call, options = _prepare(params, settings)
    arrays = (structs.Array * len(pages))()
    for index, page in enumerate(pages):
        _describe(page, settings, arrays[index])
    if spill is not None:
        options.write_tiles = call.callback(
            structs.Write, lambda _, start, size: spill.write(ctypes.string_at(start, size))
        )

    def encode() -> bytes:
        encoded, error = structs.Encoded(), structs.Error()
        try:
            # The count comes from `pages` here, so that the samples live as long as this thread.
            if context.calls.nll_binding_encode(
                context.handle, arrays, len(pages), options, call.control, encoded, error
            ):
                raise call.error_from(error)
            return bytes(ctypes.cast(encoded.bytes, ctypes.POINTER(ctypes.c_char))[: encoded.size])
        finally:
            context.calls.nll_free(encoded.bytes)

    start = call.run(encode, sum(page.samples.size for page in pages), settings.effort)
    if spill is None:
        return [start]
    spill.seek(0)
    return itertools.chain([start], iter(functools.partial(spill.read, _SPILL_PIECE_BYTES), b""))


def best_axes(params: Params, page: Page, settings: Settings) -> str:
    """The axes under which the model codes a block from the page's middle best."""
    # Only the model is tried. The other methods could choose other axes, and so another format than
    # release 2.0.0 gives the same image.
    context, call, options = _prepare(params, dataclasses.replace(settings, fallback=False))
    array, letters, error = structs.Array(), ctypes.create_string_buffer(9), structs.Error()
    _describe(page, settings, array)
    arguments = context.handle, array, options, call.control, letters, error
    if call.run(lambda: context.calls.nll_binding_axes(*arguments), 0, settings.effort):
        raise call.error_from(error)
    return letters.value.decode()
