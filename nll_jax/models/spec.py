"""What a model is made of. Importing this does not import JAX."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Mapping
from typing import Any

from nll_jax.errors import FormatError
from nll_jax.models.lossy_spec import LossySpec, PaperHeadsSpec

Offsets = tuple[tuple[int, int], ...]
Shapes = dict[str, tuple[int, ...]]

SLOPE = 2  # A pixel's wavefront is its column + SLOPE * its row.
REACH = 5  # No context looks further than this along either axis.
SUMMARY_FEATURES = 30
STACK_FEATURES = 76
STACK_LEVERS = 2
GUIDE_OFFSETS: Offsets = tuple(
    (dy, dx) for dy in range(-2, 3) for dx in range(-2, 3) if abs(dy) + abs(dx) <= 2
)
_LAYER_RANGES = {
    "width": (1, 1024),
    "depth": (1, 8),
    "head_width": (1, 512),
    "head_depth": (1, 4),
    "components": (1, 8),
}


@functools.cache
def causal_offsets() -> Offsets:
    """(dy, dx) of the pixels on earlier wavefronts, nearest first: west, north, and so on."""
    offsets = [
        (dy, dx)
        for dy in range(-REACH, 1)
        for dx in range(-REACH, REACH + 1)
        if dx + SLOPE * dy < 0
    ]
    return tuple(sorted(offsets, key=lambda o: (o[0] ** 2 + o[1] ** 2, -o[0], o[1])))


def _check_sizes(spec: object, ranges: Mapping[str, tuple[int, int]]) -> None:
    for name, (low, high) in ranges.items():
        value = getattr(spec, name)
        if type(value) is not int or not low <= value <= high:
            raise FormatError(f"a network's {name} must be {low} to {high}, not {value!r}")


def _dense_layer_shapes(prefix: str, sizes: list[int]) -> Shapes:
    shapes: Shapes = {}
    for index, (inputs, outputs) in enumerate(itertools.pairwise(sizes)):
        name = prefix.format(index)
        shapes |= {f"{name}_kernel": (outputs, inputs), f"{name}_bias": (outputs,)}
    return shapes


def _macs(shapes: Shapes) -> int:
    return sum(math.prod(shape) for shape in shapes.values() if len(shape) == 2)


@dataclasses.dataclass(frozen=True)
class NetworkSpec:
    """The sizes of one context network."""

    neighbours: int  # Reconstructed pixels seen.
    errors: int  # Earlier prediction errors seen.
    width: int
    depth: int
    head_width: int
    head_depth: int
    components: int  # Logistics in each mixture; the paper's K.

    def __post_init__(self) -> None:
        _check_sizes(self, {"neighbours": (10, 48), "errors": (4, self.neighbours)} | _LAYER_RANGES)

    def weight_shapes(self, guide_features: int) -> Shapes:
        """What a model file holds for this network, given its inputs from a lossy layer."""
        shapes: Shapes = {"context_taps": (self.neighbours, 3)}
        features = 3 * (self.neighbours + self.errors) + SUMMARY_FEATURES
        shapes |= _dense_layer_shapes("trunk{}", [features] + [self.width] * self.depth)
        if guide_features:
            shapes["guide_kernel"] = self.width, guide_features
            shapes["guide_taps"] = len(GUIDE_OFFSETS), 3
        for slot in range(3):
            shapes |= _dense_layer_shapes(
                f"head{slot}_{{}}", [self.width] + [self.head_width] * self.head_depth
            )
            shapes |= _dense_layer_shapes(
                f"output{slot}", [self.head_width, (3 + slot) * self.components]
            )
            if slot:
                shapes[f"earlier{slot}_kernel"] = self.head_width, 4 * slot
        return shapes

    def macs_per_pixel(self, guide_features: int) -> int:
        """Multiply-adds of one forward pass."""
        return _macs(self.weight_shapes(guide_features))


@dataclasses.dataclass(frozen=True)
class StackSpec:
    """The sizes of a stack network, which has the layers of a context network's first channel."""

    width: int
    depth: int
    head_width: int
    head_depth: int
    components: int

    def __post_init__(self) -> None:
        _check_sizes(self, _LAYER_RANGES)

    def weight_shapes(self) -> Shapes:
        return (
            _dense_layer_shapes("trunk{}", [STACK_FEATURES] + [self.width] * self.depth)
            | _dense_layer_shapes("head0_{}", [self.width] + [self.head_width] * self.head_depth)
            | _dense_layer_shapes(
                "output0", [self.head_width, (3 + STACK_LEVERS) * self.components]
            )
        )


@dataclasses.dataclass(frozen=True)
class ModelSpec:
    """A whole model.

    A predictive model has the networks "fast" (efforts 1 and 2) and "wide" (effort 3). A layered
    one has a lossy layer and either the paper's heads or the networks "plain" (tau 0) and
    "corrected" (tau > 0, the paper's bias correction).

    A predictive model that also has a `stack` network is adaptive: each tile says which kind of
    network coded it, learns a little even at effort 1, and may remember colours.
    """

    kind: str
    lossy: LossySpec | None = None
    paper: PaperHeadsSpec | None = None
    networks: tuple[tuple[str, NetworkSpec], ...] = ()
    stack: StackSpec | None = None

    def __post_init__(self) -> None:
        allowed = {"predictive": {"fast", "wide"}, "layered": {"plain", "corrected"}}
        if self.kind not in tuple(allowed):
            raise FormatError(f"unknown kind of model {self.kind!r}")
        names = {name for name, _ in self.networks}
        if not names <= allowed[self.kind]:
            raise FormatError(f"a {self.kind} model cannot have the networks {sorted(names)}")
        if (self.kind == "layered") != (self.lossy is not None):
            raise FormatError("a layered model needs a lossy layer, and no other has one")
        if self.paper is not None and (self.lossy is None or names):
            raise FormatError("the paper's heads need a lossy layer and no other network")
        if self.stack is not None and (self.kind != "predictive" or not names):
            raise FormatError("a stack network belongs beside the networks of a predictive model")

    @property
    def adaptive(self) -> bool:
        return self.stack is not None

    @property
    def efforts(self) -> tuple[int, ...]:
        """The efforts this model can code at; none for a lossy layer alone."""
        if self.paper is not None:
            return (1,)
        return (1, 2, 3) if self.networks else ()

    @property
    def guide_features(self) -> int:
        """How many inputs a context network takes from the lossy layer."""
        return 0 if self.lossy is None else 3 * len(GUIDE_OFFSETS) + self.lossy.feature_channels

    def small_weight_shapes(self) -> Shapes:
        """What a model file holds for the context networks and the stack network."""
        parts = {name: spec.weight_shapes(self.guide_features) for name, spec in self.networks}
        parts |= {} if self.stack is None else {"stack": self.stack.weight_shapes()}
        return {f"{n}/{key}": shape for n, part in parts.items() for key, shape in part.items()}

    def network_for(self, tau: int, effort: int) -> tuple[str, NetworkSpec]:
        """The network that codes these settings, or its sibling if the model has only that."""
        if self.kind == "layered":
            wanted = "corrected" if tau else "plain"
        else:
            wanted = "wide" if effort == 3 else "fast"
        return next((item for item in self.networks if item[0] == wanted), self.networks[0])

    def macs_per_pixel(self, effort: int = 1) -> int:
        """Multiply-adds a pixel in the decoder, with learning but without replay."""
        macs = 0 if self.lossy is None else self.lossy.macs_per_pixel()
        if self.paper is not None:
            return macs + self.paper.macs_per_pixel()
        if not self.networks:
            return macs
        forward = self.network_for(0, effort)[1].macs_per_pixel(self.guide_features)
        # A training step is about four passes: forward, back, whitening and the update.
        return macs + forward * (1 if effort == 1 else 5)

    def to_json(self) -> dict[str, Any]:
        # A model's digest covers this description, so a model with no stack must have no such key.
        stack = {} if self.stack is None else {"stack": dataclasses.asdict(self.stack)}
        return stack | {
            "kind": self.kind,
            "lossy": None if self.lossy is None else self.lossy.to_json(),
            "paper": None if self.paper is None else self.paper.to_json(),
            "networks": {name: dataclasses.asdict(spec) for name, spec in self.networks},
        }

    @classmethod
    def from_json(cls, obj: Mapping[str, Any]) -> "ModelSpec":
        try:
            return cls(
                kind=obj["kind"],
                lossy=None if obj["lossy"] is None else LossySpec.from_json(obj["lossy"]),
                paper=None if obj["paper"] is None else PaperHeadsSpec.from_json(obj["paper"]),
                networks=tuple((k, NetworkSpec(**v)) for k, v in sorted(obj["networks"].items())),
                stack=StackSpec(**obj["stack"]) if "stack" in obj else None,
            )
        except (KeyError, TypeError, AttributeError) as error:
            raise FormatError(f"the model's description is malformed: {error!r}") from error
