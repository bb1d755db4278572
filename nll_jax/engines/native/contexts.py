"""libnll's contexts: one for each model and kernel, each with Python's decompressors."""

import ctypes
import os
import weakref

from nll_jax.engines.native import library, structs
from nll_jax.engines.native.library import Library
from nll_jax.engines.native.structs import Packing, Result
from nll_jax.errors import DamagedFileError, NllError
from nll_jax.format import byte_fields, classic
from nll_jax.format.model_checks import check_arrays
from nll_jax.format.model_file import model_to_bytes
from nll_jax.format.params import Params


@structs.Unpack
def _unpack(_: int, packing: int, packed: int, packed_size: int, out: int, size: int) -> int:
    """The wheel links no compression library, so Python's packages expand format 2's streams."""
    try:
        stream = ctypes.string_at(packed, packed_size)
        if packing == Packing.WEBP:
            content = classic.expand_webp(stream).tobytes()
        elif packing == Packing.LZMA2:
            content = classic.expand_lzma(stream, size)
        else:
            content = bytes(byte_fields.unzstd(stream, size))
    except DamagedFileError:
        return Result.DAMAGED
    except MemoryError:
        return Result.MEMORY
    except Exception:  # Nothing can be raised through C. This is most likely a missing package.
        return Result.UNSUPPORTED
    if len(content) != size:
        return Result.DAMAGED
    ctypes.memmove(out, content, size)
    return Result.SUCCESS


class Context:
    """An NllContext that knows one model, or none."""

    def __init__(self, engine: Library, params: Params | None, kernel: str) -> None:
        self.calls = calls = engine.calls
        self.model_name = params.name.encode() if params else None
        self.handle = calls.nll_context_new(1)
        if not self.handle:
            raise MemoryError
        # The context is not freed at exit, when a daemon thread may still be coding with it.
        weakref.finalize(self, calls.nll_context_free, self.handle).atexit = False
        calls.nll_binding_set_kernel(self.handle, kernel.encode())
        calls.nll_context_set_unpack(self.handle, _unpack, None)
        if params:
            check_arrays(params.spec, params.arrays)
            model, error = model_to_bytes(params, level=0), structs.Error()
            if calls.nll_context_add_model(self.handle, model, len(model), error):
                raise NllError(error.message.decode(errors="replace"))


_Contexts = dict[tuple[Library, str], Context]
_with_models: weakref.WeakKeyDictionary[Params, _Contexts] = weakref.WeakKeyDictionary()
_without_model: _Contexts = {}

if hasattr(os, "register_at_fork"):
    # Another thread may have held a context's lock, which the child would then wait for forever.
    os.register_at_fork(after_in_child=_with_models.clear)


def context_for(params: Params | None) -> Context:
    """The context for this model and the chosen kernel. Raises if the engine is not built."""
    engine, kernel = library.load(), library.chosen_kernel()
    if engine is None or kernel is None:
        raise NllError(
            "all but plain images of up to 16 bits at efforts 1 to 3 need the native engine, which "
            f"is not built; {library.HOW_TO_BUILD}"
        )
    known = _without_model if params is None else _with_models.setdefault(params, {})
    return known.get((engine, kernel)) or known.setdefault(
        (engine, kernel), Context(engine, params, kernel)
    )
