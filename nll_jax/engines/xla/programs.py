"""Compiles each of the codec's programs once, and keeps it between processes if JAX caches.

JAX's own persistent cache saves the compilation, but the program must be traced to find its entry,
and tracing takes longer than decoding a photograph. So on the CPU a finished program is also kept
in that cache's folder, under a key that needs no tracing. Any trouble with the folder only costs
time.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import threading
import uuid
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable
from jaxlib import xla_client

from nll_jax.arithmetic.xla_hints import CPU_OPTIONS
from nll_jax.engines.xla import cache_folder

_SOURCES = ("arithmetic/**/*.py", "engines/*.py", "engines/xla/**/*.py", "models/**/*.py")

_programs: dict[Hashable, Any] = {}
_compiling = threading.Lock()


def run(
    function: Callable[..., Any], fixed: tuple[Hashable, ...], device: Any, state: Any, *rest: Any
) -> tuple[Any, Any]:
    """Returns `function(*fixed, state, *rest)`, a new state and an output, and consumes `state`."""
    arguments = state, *rest
    leaves, structure = jax.tree.flatten(arguments)
    key = function, fixed, device, structure, tuple((x.shape, x.dtype) for x in leaves)
    # The caller's settings must not change what the integers are.
    with jax.enable_x64(False):
        if key not in _programs:
            with _compiling:
                if key not in _programs:
                    name = function.__module__, function.__name__, fixed, device.id, *key[3:]
                    _programs[key] = _build(function, fixed, device, arguments, repr(name))
        return _programs[key](*arguments)


def _build(
    function: Callable[..., Any],
    fixed: tuple[Hashable, ...],
    device: Any,
    arguments: Any,
    name: str,
) -> Any:
    on_cpu = device.platform == "cpu"
    path = _path(name, device) if on_cpu else None
    if path is not None and (program := _load(path, device)) is not None:
        return program
    here = jax.sharding.make_single_device_sharding(device)
    shapes = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=here), arguments
    )

    def traced(*arguments: Any) -> Any:
        return function(*fixed, *arguments)

    # A program that came out of JAX's own cache serialises without its machine code, and fails
    # only when run. A name that cannot be in that cache forces a real compilation.
    traced.__name__ = function.__name__ + ("" if path is None else f"_{uuid.uuid4().hex}")
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        lowered = jax.jit(traced, donate_argnums=0).lower(*shapes)
    try:
        program = lowered.compile(dict(CPU_OPTIONS) if on_cpu else None)
    except jax.errors.JaxRuntimeError:
        # The options are only for speed, and another version of XLA may not know them.
        program = lowered.compile()
    if path is not None:
        _store(path, program)
        # No process will ask JAX for that name again.
        cache_folder.remove(path.parent.glob(f"jit_{traced.__name__}-*"))
        cache_folder.trim(path.parent, _size_limit(), with_jax_entries=False)
    return program


@functools.cache
def _environment(device: Any) -> bytes:
    """A digest of all else that machine code depends on: our source, JAX and the processor."""
    facts = (
        jax.__version__,
        jaxlib.__version__,
        np.__version__,
        sys.version_info[:2],
        sys.platform,
        os.environ.get("XLA_FLAGS"),
        # Covers the CPU's model and features as XLA detects them. JAX's own key uses it too.
        xla_client.get_topology_for_devices([device]).fingerprint(),
    )
    digest = hashlib.sha256(repr(facts).encode())
    for pattern in _SOURCES:
        for source in sorted(Path(__file__).parents[2].glob(pattern)):
            digest.update(source.read_bytes())
    return digest.digest()


def _path(name: str, device: Any) -> Path | None:
    folder = jax.config.values["jax_compilation_cache_dir"]
    if not folder or "://" in folder or not jax.config.values["jax_enable_compilation_cache"]:
        return None
    try:
        environment = _environment(device)
    except (AttributeError, OSError, jax.errors.JaxRuntimeError):
        # Code that was made for an unknown processor is not safe to keep.
        return None
    return Path(folder, f"nll-{hashlib.sha256(environment + name.encode()).hexdigest()}")


def _size_limit() -> int:
    limit = jax.config.values["jax_compilation_cache_max_size"]
    is_chosen = limit != cache_folder.NO_LIMIT or "JAX_COMPILATION_CACHE_MAX_SIZE" in os.environ
    return limit if is_chosen else cache_folder.DEFAULT_LIMIT


def _load(path: Path, device: Any) -> Any:
    # Whatever goes wrong, compiling afresh is the cure.
    with contextlib.suppress(Exception):
        content = path.read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            with contextlib.suppress(OSError):
                os.utime(path)
            code, inputs, outputs = pickle.loads(content[32:])
            return serialize_executable.deserialize_and_load(
                code, inputs, outputs, backend=device.client, execution_devices=[device]
            )
    return None


def _store(path: Path, program: Any) -> None:
    draft = path.with_suffix(f".{uuid.uuid4().hex}")
    # A program that calls the host coder cannot be stored, and the folder may be read-only.
    with contextlib.suppress(Exception):
        content = pickle.dumps(serialize_executable.serialize(program))
        draft.write_bytes(hashlib.sha256(content).digest() + content)
        draft.replace(path)
    cache_folder.remove([draft])
