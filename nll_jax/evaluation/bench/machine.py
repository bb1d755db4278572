"""What the machine is, and how fast it can multiply."""

from __future__ import annotations

import contextlib
import dataclasses
import platform
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

from nll_jax.engines.native.library import chosen_kernel
from nll_jax.engines.threads import usable_cores
from nll_jax.evaluation.round_trip import timed

_DOT_SHAPES = ((4096, 256, 256), (1024, 1024, 1024))
_DOT_REPEATS = 10


@dataclasses.dataclass(frozen=True)
class Machine:
    processor: str
    cores: int
    devices: list[str]
    system: str
    python: str
    jax: str
    kernel: str | None  # The native engine's kernel, or None if the engine is not built.

    @classmethod
    def here(cls) -> Machine:
        processor = platform.processor() or platform.machine()
        with contextlib.suppress(OSError):
            for line in Path("/proc/cpuinfo").read_text().splitlines():
                if line.startswith("model name"):
                    processor = line.partition(":")[2].strip()
        return cls(
            processor=processor,
            cores=usable_cores(),
            devices=[device.device_kind for device in jax.local_devices()],
            system=f"{platform.system()} {platform.machine()}",
            python=platform.python_version(),
            jax=jax.__version__,
            kernel=chosen_kernel(),
        )


@jax.jit
def _dot(left: jax.Array, right: jax.Array) -> jax.Array:
    return jax.lax.dot(left, right, preferred_element_type=jnp.int32)


def int8_dot_rate() -> float:
    """Returns the most multiply-adds a second that XLA's int8 dot reaches on one device."""
    rng = np.random.default_rng(0)

    def rate(rows: int, depth: int, columns: int) -> float:
        left, right = (
            jax.device_put(rng.integers(-127, 128, shape, np.int8))
            for shape in ((rows, depth), (depth, columns))
        )
        runs = [timed(lambda: _dot(left, right).block_until_ready()) for _ in range(_DOT_REPEATS)]
        return rows * depth * columns / min(seconds for _, seconds in runs)

    return max(rate(*shape) for shape in _DOT_SHAPES)
