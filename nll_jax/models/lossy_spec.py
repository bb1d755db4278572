"""The sizes of the lossy layer and of the paper's residual heads, without importing JAX."""

import dataclasses
import itertools
from collections.abc import Mapping
from typing import Any

from nll_jax.errors import NllError

LATENT_STRIDE = 16
HYPER_STRIDE = 64
MAX_WIDTH = 1024
MAX_CHUNK_SIZE = 512
LATENT_PRIORS = ("gaussian", "logistic")


def _check_integer(name: str, value: Any, low: int, high: int) -> None:
    if type(value) is not int or not low <= value <= high:
        raise NllError(f"{name} must be an integer from {low} to {high}, not {value!r}")


def _fields(cls: type, obj: Any) -> dict[str, Any]:
    if not isinstance(obj, Mapping):
        raise NllError(f"a {cls.__name__} must be a mapping, not {type(obj).__name__}")
    known = {field.name for field in dataclasses.fields(cls)}
    unknown = [name for name in obj if name not in known]
    if unknown:
        raise NllError(f"a {cls.__name__} has no field {unknown[0]!r}")
    return {name: tuple(v) if isinstance(v, list) else v for name, v in obj.items()}


@dataclasses.dataclass(frozen=True)
class LossySpec:
    """The lossy compressor. The default sizes are the paper's.

    Attributes:
        analysis_widths: Channels at 1/2, 1/4, 1/8 and 1/16 of the image's size.
        synthesis_widths: The same for the synthesis transform.
        latent_channels: Channels of y.
        hyper_channels: Channels of z and of the hyper-transforms.
        feature_channels: Channels of u.
        attention_units: Bottlenecks in each branch of an attention block; 0 leaves the blocks out.
        block_transform: Adds a lapped linear transform beside analysis and synthesis. It starts
            as a colour DCT, so a short training run starts from a working codec.
        latent_prior: The distribution of y given its mean and scale.
        dead_zone_percent: How much further than half a step the encoder rounds y toward its mean.
        chunk_size: Side of the squares that go through the networks one at a time.
        paper_activations: Places the leaky ReLUs as the authors' code does: one after a
            bottleneck's last convolution, and none after the hyper-synthesis's fifth.
    """

    analysis_widths: tuple[int, ...] = (192, 192, 192, 192)
    synthesis_widths: tuple[int, ...] = (192, 192, 192, 192)
    latent_channels: int = 192
    hyper_channels: int = 192
    feature_channels: int = 64
    attention_units: int = 3
    block_transform: bool = False
    latent_prior: str = "gaussian"
    dead_zone_percent: int = 0
    chunk_size: int = 256
    paper_activations: bool = False

    def __post_init__(self) -> None:
        for name in ("analysis_widths", "synthesis_widths"):
            widths = getattr(self, name)
            if not isinstance(widths, tuple) or len(widths) != 4:
                raise NllError(f"{name} must hold four widths, not {widths!r}")
            for width in widths:
                _check_integer(f"each of {name}", width, 2, MAX_WIDTH)
        _check_integer("latent_channels", self.latent_channels, 1, 3 * LATENT_STRIDE**2)
        _check_integer("hyper_channels", self.hyper_channels, 1, MAX_WIDTH)
        _check_integer("feature_channels", self.feature_channels, 1, 256)
        _check_integer("attention_units", self.attention_units, 0, 8)
        _check_integer("dead_zone_percent", self.dead_zone_percent, 0, 49)
        _check_integer("chunk_size", self.chunk_size, HYPER_STRIDE, MAX_CHUNK_SIZE)
        if self.chunk_size % HYPER_STRIDE:
            raise NllError(f"chunk_size must be a multiple of {HYPER_STRIDE}")
        for name in ("block_transform", "paper_activations"):
            if not isinstance(getattr(self, name), bool):
                raise NllError(f"{name} must be true or false, not {getattr(self, name)!r}")
        if self.latent_prior not in LATENT_PRIORS:
            raise NllError(f"latent_prior must be in {LATENT_PRIORS}, not {self.latent_prior!r}")

    def to_json(self) -> dict[str, Any]:
        fields = dataclasses.asdict(self)
        # A model's digest covers this description, so the field is left out where it is false.
        if not self.paper_activations:
            del fields["paper_activations"]
        return {name: list(v) if isinstance(v, tuple) else v for name, v in fields.items()}

    @classmethod
    def from_json(cls, obj: Any) -> "LossySpec":
        return cls(**_fields(cls, obj))

    def macs_per_pixel(self) -> int:
        """Multiply-adds a pixel in the decoder: hyper-synthesis and synthesis."""
        latent, hyper = self.latent_channels, self.hyper_channels
        half, quarter, _, coarsest = self.synthesis_widths

        def attention(width: int) -> int:
            inner = width // 2
            unit = 2 * width * inner + 9 * inner**2
            return 2 * self.attention_units * unit + width**2 if self.attention_units else 0

        # Each term is divided by the pixels that one position of its level covers.
        macs = 2 * 9 * hyper**2 * (2 / 64**2 + 2 / 32**2 + 1 / 16**2)
        macs += 2 * (2 * hyper**2 + hyper * latent) / 16**2
        macs += (attention(coarsest) + (latent != coarsest) * latent * coarsest) / 16**2
        for level, (wide, narrow) in enumerate(itertools.pairwise(self.synthesis_widths[::-1])):
            macs += (18 * wide**2 + 18 * wide * narrow + 40 * narrow**2) / (16 >> level) ** 2
        macs += attention(quarter) / 4**2 + 9 * half * (3 + self.feature_channels) / 2**2
        if self.block_transform:
            seams = 2 * 3 * LATENT_STRIDE * (1 - LATENT_STRIDE / self.chunk_size)
            macs += 3 * latent + seams + 3 * quarter
        return round(macs)


@dataclasses.dataclass(frozen=True)
class PaperHeadsSpec:
    """The paper's masked context and mixture heads. The defaults are the paper's.

    Attributes:
        feature_channels: Channels of u; the same as the lossy layer's.
        context_channels: Channels of the masked convolution.
        width: Channels inside each head.
        components: Logistics in the mixture, K.
    """

    feature_channels: int = 64
    context_channels: int = 64
    width: int = 128
    components: int = 5

    def __post_init__(self) -> None:
        for name in ("feature_channels", "context_channels", "width"):
            _check_integer(name, getattr(self, name), 1, MAX_WIDTH)
        _check_integer("components", self.components, 1, 8)

    def to_json(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    @classmethod
    def from_json(cls, obj: Any) -> "PaperHeadsSpec":
        return cls(**_fields(cls, obj))

    def macs_per_pixel(self) -> int:
        """Multiply-adds a pixel in the context and one set of four heads."""
        inputs = self.feature_channels + self.context_channels
        head = (2 * inputs + 2 * self.width + 3 * self.components) * self.width
        return 12 * 3 * self.context_channels + 4 * head
