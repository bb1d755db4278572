"""A model, ready to code with."""

import dataclasses
import functools
import hashlib
import json
from collections.abc import Mapping

import numpy as np

from nll_jax.models.spec import ModelSpec


def canonical_json(value: object) -> bytes:
    """The one spelling of `value` that model files and digests use."""
    return json.dumps(value, sort_keys=True, separators=(",", ":"), allow_nan=False).encode()


@dataclasses.dataclass(frozen=True, eq=False)
class Params:
    """A model's description and weights. The arrays must not change once it is built."""

    name: str
    spec: ModelSpec
    arrays: Mapping[str, np.ndarray] = dataclasses.field(repr=False)

    def description(self) -> dict[str, object]:
        """The spec, and each array's name, type and shape, in the order of `weight_bytes`."""
        return {
            "spec": self.spec.to_json(),
            "arrays": [[name, a.dtype.name, list(a.shape)] for name, a in self._sorted_arrays()],
        }

    def weight_bytes(self) -> bytes:
        """Every array, little-endian and row-major, in order of name."""
        return b"".join(
            array.astype(array.dtype.newbyteorder("<")).tobytes()
            for _, array in self._sorted_arrays()
        )

    @functools.cached_property
    def digest(self) -> bytes:
        """SHA-256 of all that affects coding. The name is left out, so renaming is harmless."""
        return hashlib.sha256(canonical_json(self.description()) + self.weight_bytes()).digest()

    def _sorted_arrays(self) -> list[tuple[str, np.ndarray]]:
        return [(name, np.asarray(self.arrays[name])) for name in sorted(self.arrays)]
