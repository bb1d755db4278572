"""What XLA has to be told: how precise a float product is, and what to keep out of a fusion.

The hints on fusion change speed, never results. Left alone, the CPU compiler folds the producers of
a concatenation into one scalar loop, and recomputes shared values in each of their users.
"""

from collections.abc import Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax

T = TypeVar("T")

CPU_OPTIONS: dict[str, Any] = {
    # This pass would remove the barriers before they have kept fusions apart.
    "xla_disable_hlo_passes": "cse_barrier_expander",
    "xla_cpu_prefer_vector_width": 512,
    # Reusing buffers keeps a step within the cache; the other core has a tile of its own.
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
}


def precision_for(dtype: Any) -> lax.Precision | None:
    """Keeps float32 products in float32. By default a TPU uses bfloat16, and a GPU TF32."""
    return lax.Precision.HIGHEST if dtype == jnp.float32 else None


def computed(values: T) -> T:
    """The same values, computed once and stored."""
    return lax.optimization_barrier(values)


def joined(parts: Sequence[jax.Array]) -> jax.Array:
    """Concatenates along the first axis, as plain copies."""
    return computed(jnp.concatenate([computed(part) for part in parts]))


def stacked(parts: Sequence[jax.Array]) -> jax.Array:
    return joined([part[None] for part in parts])


def transposed(matrix: jax.Array) -> jax.Array:
    """A transposed copy. Folded into a product, the transpose would select a far slower kernel."""
    return computed(matrix.T.ravel()).reshape(matrix.shape[::-1])
