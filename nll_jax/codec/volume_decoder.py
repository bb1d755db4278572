"""Has libnll decode regions of a file of format 2 or 3."""

import ctypes
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nll_jax.codec.settings import Progress
from nll_jax.engines.native import structs
from nll_jax.engines.native.calling import Call
from nll_jax.engines.native.contexts import Context, context_for
from nll_jax.engines.stand_in import use_coder
from nll_jax.engines.threads import run_all, workers_for
from nll_jax.errors import DamagedFileError, LimitError
from nll_jax.format.container import Container
from nll_jax.format.params import Params
from nll_jax.format.stream_view import StreamView
from nll_jax.format.volume import Span

# The container has held the header to the caller's limits already.
_NO_LIMITS = structs.Limits(*[2**64 - 1] * 5)


class Window(NamedTuple):
    """A span of a page, and the array of that size which receives its samples."""

    page: int
    span: Span
    out: np.ndarray

    def takes_samples_of(self, dtype: np.dtype) -> bool:
        """Whether libnll can write samples of this dtype straight into `out`."""
        flags = self.out.flags
        return flags.c_contiguous and flags.writeable and self.out.dtype == dtype.newbyteorder("<")


def _open(context: Context, call: Call, file: Container, read: object) -> ctypes.c_void_p:
    handle, error, size = ctypes.c_void_p(), structs.Error(), len(file.data)
    if isinstance(file.data, StreamView):
        context.calls.nll_open(context.handle, read, None, size, _NO_LIMITS, handle, error)
    else:
        start = np.frombuffer(file.data, np.uint8).ctypes.data
        context.calls.nll_open_memory(context.handle, start, size, _NO_LIMITS, handle, error)
    if error.code:
        raise call.error_from(error)
    return handle


def _reader(call: Call, data: StreamView) -> object:
    def read(_: int, offset: int, buffer: int, size: int) -> None:
        content = bytes(data[offset : offset + size])
        if len(content) < size:
            raise DamagedFileError("the file was truncated while it was being read")
        ctypes.memmove(buffer, content, size)

    return call.callback(structs.Read, read)


def fill_windows(
    params: Params | None,
    file: Container,
    windows: Sequence[Window],
    coder: str,
    progress: Progress | None,
    salvage: bool,
) -> list[DamagedFileError | None]:
    """Decodes the tiles that the windows touch.

    Returns each window's damage with `salvage`, and otherwise raises the first.
    """
    context, call = context_for(params), Call(progress)
    use_coder(call, params, coder)
    read = _reader(call, file.data) if isinstance(file.data, StreamView) else None
    # Format 2 may need Python's decompressors.
    call.runs_python |= file.header.version < 3
    # The windows share the cores, unless one is most of the work and can use them for its tiles.
    sizes = [window.out.size for window in windows]
    tiles = [file.header.sheets[window.page].tile_samples for window in windows]
    workers = min(call.control.threads, len(windows), workers_for(tiles))
    workers = 1 if 2 * max(sizes) > sum(sizes) else workers
    call.control.threads //= workers

    def fill(handle: ctypes.c_void_p, window: Window) -> DamagedFileError | None:
        page, span, out = window
        volume = file.header.sheets[page]
        is_direct = window.takes_samples_of(volume.dtype)
        target = out if is_direct else np.empty(out.shape, volume.dtype.newbyteorder("<"))
        region = structs.Region(tuple([part.start for part in span]), out.shape)
        error = structs.Error()
        if context.calls.nll_binding_decode(
            handle, page, region, target.ctypes.data, target.nbytes, call.control, error
        ):
            fault = call.error_from(error)
            if isinstance(fault, MemoryError):
                raise LimitError("a tile does not fit in memory")
            if not (salvage and isinstance(fault, DamagedFileError)):
                raise fault
            return fault
        if not is_direct:
            out[...] = target
        return None

    def decode() -> list[DamagedFileError | None]:
        handle = _open(context, call, file, read)
        try:
            return run_all(lambda window: fill(handle, window), windows, workers)
        finally:
            context.calls.nll_close(handle)

    return call.run(decode, max(sum(sizes), *tiles), file.header.effort)
