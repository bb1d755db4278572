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
import platform
import tempfile
import threading
import uuid
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable

from nll_jax.arithmetic.xla_hints import CPU_OPTIONS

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
    path = _path(name) if on_cpu else None
    if path is not None and (program := _load(path, device)) is not None:
        return program
    here = jax.sharding.SingleDeviceSharding(device)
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
    return program


@functools.cache
def _environment() -> bytes:
    """A digest of all else that machine code depends on: our source, JAX and the processor."""
    package = Path(__file__).parents[2]
    facts = (
        jax.__version__,
        jaxlib.__version__,
        platform.python_version(),
        platform.node(),
        platform.machine(),
        np.show_config(mode="dicts").get("SIMD Extensions"),
        os.environ.get("XLA_FLAGS"),
    )
    digest = hashlib.sha256(repr(facts).encode())
    for part in ("arithmetic", "engines", "models"):
        for source in sorted((package / part).rglob("*.py")):
            digest.update(source.read_bytes())
    return digest.digest()


def _path(name: str) -> Path | None:
    folder = jax.config.values["jax_compilation_cache_dir"]
    if not folder or "://" in folder or not jax.config.values["jax_enable_compilation_cache"]:
        return None
    return Path(folder, f"nll-{hashlib.sha256(_environment() + name.encode()).hexdigest()}")


def _load(path: Path, device: Any) -> Any:
    # Whatever goes wrong, compiling afresh is the cure.
    with contextlib.suppress(Exception):
        content = path.read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            code, inputs, outputs = pickle.loads(content[32:])
            return serialize_executable.deserialize_and_load(
                code, inputs, outputs, backend=device.client, execution_devices=[device]
            )
    return None


def _store(path: Path, program: Any) -> None:
    # A program that calls the host coder cannot be stored, and the folder may be read-only.
    with contextlib.suppress(Exception):
        content = pickle.dumps(serialize_executable.serialize(program))
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            draft = Path(folder, "draft")
            draft.write_bytes(hashlib.sha256(content).digest() + content)
            draft.replace(path)
