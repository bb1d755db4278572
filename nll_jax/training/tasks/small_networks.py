"""The weights of a model of small networks, some of them trained and the rest frozen."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from ml_collections import ConfigDict

from nll_jax.arithmetic.weight_formats import weight_format
from nll_jax.errors import NllError
from nll_jax.format.params import Params
from nll_jax.models.context.initial_weights import initial_weights
from nll_jax.models.paper import lossy_arrays, lossy_model
from nll_jax.models.spec import ModelSpec, NetworkSpec, StackSpec
from nll_jax.models.stack.network import initial_stack_weights
from nll_jax.training.tasks.interface import Tree

FROZEN = "frozen"


def _networks_by_name(spec: ModelSpec) -> dict[str, NetworkSpec | StackSpec]:
    stack = {} if spec.stack is None else {"stack": spec.stack}
    return {**dict(spec.networks), **stack}


class SmallNetworks:
    """The part of a `Task` that makes, exports and restores the weights."""

    def __init__(self, config: ConfigDict, trained: list[str]) -> None:
        parts = config.model.to_dict()
        kind = "layered" if "lossy" in parts else "predictive"
        self.spec = ModelSpec.from_json({"lossy": None} | parts | {"kind": kind, "paper": None})
        self._trained = trained

    def init(self, rng: jax.Array) -> Tree:
        keys = jax.random.split(rng, 3)
        parts = {
            name: initial_weights(self.spec, spec, key)
            for (name, spec), key in zip(self.spec.networks, keys, strict=False)
        }
        if self.spec.stack is not None:
            parts["stack"] = initial_stack_weights(self.spec.stack, keys[2])
        if self.spec.lossy is not None:
            parts["lossy"] = lossy_model.init_lossy(self.spec.lossy, keys[2])
        return self._split(parts)

    def _split(self, parts: dict[str, Tree]) -> Tree:
        frozen = {name: part for name, part in parts.items() if name not in self._trained}
        return {name: parts[name] for name in self._trained} | ({FROZEN: frozen} if frozen else {})

    @staticmethod
    def _joined(params: Tree) -> dict[str, Tree]:
        return {k: v for k, v in params.items() if k != FROZEN} | dict(params.get(FROZEN, {}))

    def export(self, params: Tree, name: str) -> Params:
        parts = self._joined(params)
        arrays = {}
        if self.spec.lossy is not None:
            arrays.update(lossy_arrays.export_lossy(self.spec.lossy, parts["lossy"]))
        for network in _networks_by_name(self.spec):
            for key, weight in parts[network].items():
                bits, largest, dtype = weight_format(key)
                scaled = np.clip(np.asarray(weight) * 2.0**bits, -largest, largest)
                arrays[f"{network}/{key}"] = np.rint(scaled).astype(dtype)
        return Params(name, self.spec, arrays)

    def restore(self, model: Params, params: Tree) -> Tree:
        parts = self._joined(params)
        held = _networks_by_name(model.spec)
        if self.spec.lossy is not None and model.spec.lossy is not None:
            rounding = self.spec.lossy.dead_zone_percent
            if dataclasses.replace(model.spec.lossy, dead_zone_percent=rounding) != self.spec.lossy:
                raise NllError(f"the lossy layer of {model.name!r} is not of the config's size")
            parts["lossy"] = lossy_arrays.restore_lossy(self.spec.lossy, model.arrays)
        for name, spec in _networks_by_name(self.spec).items():
            if name in held and held[name] != spec:
                raise NllError(f"the {name} network of {model.name!r} is not of the config's size")
            # A network of the same size under another name is a better start than noise.
            source = name if name in held else next((k for k in held if held[k] == spec), None)
            stored = {key: model.arrays.get(f"{source}/{key}") for key in parts[name]}
            parts[name] = {
                key: parts[name][key] if weight is None else weight / 2.0 ** weight_format(key)[0]
                for key, weight in stored.items()
            }
        return self._split(parts)


def clip_to_stored_range(weights: Tree) -> Tree:
    """Keeps each weight within what its integer type holds."""

    def limited(path: Any, weight: jax.Array) -> jax.Array:
        bits, largest, _ = weight_format(path[-1].key)
        return jnp.clip(weight, -largest / 2**bits, largest / 2**bits)

    return jax.tree_util.tree_map_with_path(limited, weights)
