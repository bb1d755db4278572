"""What goes into a file, what its header says, and how large it may be."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from nll_jax.errors import LimitError, NllError


@dataclasses.dataclass(frozen=True)
class Tolerance:
    """How far one page's samples may move. The fields are `nll_jax.encode`'s options.

    Attributes:
        taus: The bounds in stored units: one for all channels, or one for each.
    """

    taus: tuple[float, ...] = (0,)
    relative: bool = False
    stable: bool | None = None
    pointwise: float = 0


@dataclasses.dataclass(frozen=True, eq=False)
class Page:
    """One image of a file.

    Attributes:
        samples: An array of any real dtype, with one to eight axes.
        metadata: Named byte strings, stored as they are.
        exact_channels: Channels that are coded losslessly at every tau, such as alpha.
        nodata: A value that samples keep if they have it, and never take if they do not.
        axes: A letter for each axis, or None for the encoder to choose.
        tolerance: The page's own tolerance, in place of the one that the encoder is given for all
            pages.
        kept: Up to eight more values that are treated as `nodata` is, but that the file does not
            record, such as a background of zeros.
    """

    samples: np.ndarray
    metadata: Mapping[str, bytes] = dataclasses.field(default_factory=dict)
    exact_channels: tuple[int, ...] = ()
    nodata: float | None = None
    axes: str | None = None
    tolerance: Tolerance | None = None
    kept: tuple[float, ...] = ()


def placeholder(shape: Sequence[int], dtype: np.dtype) -> np.ndarray:
    """Samples that have a shape and a dtype, and take no memory."""
    return np.broadcast_to(np.zeros((), dtype), shape)


@dataclasses.dataclass(frozen=True)
class Info:
    """A file's header.

    Attributes:
        model_name: The writer's name for the model. It is a hint: the hash identifies the model.
            Both are empty at effort 0, which has no model.
        model_hash: The first bytes of the model's digest, in hexadecimal.
        tau: The absolute bound, or one for each channel.
        shape: The first page's shape. `dtype`, `axes`, `nodata` and from format 2 on `tau` are the
            first page's too.
        file_bytes: The length of the whole file, according to its header.
        preview_bytes: The length of the prefix that `preview` needs; 0 if there is no preview.
        lossy_bytes: The part of the file that is the lossy layer.
        pointwise: 0, or the first page's bound as a share of each sample's own size. `tau` is an
            absolute bound all the same.
        pointwise_tau: With `pointwise`, the tau that was asked for, which holds where it is looser.
    """

    format_version: int
    model_name: str
    model_hash: str
    tau: float | tuple[float, ...]
    effort: int
    shape: tuple[int, ...]
    dtype: np.dtype
    pages: int
    file_bytes: int
    preview_bytes: int
    lossy_bytes: int
    axes: str = ""
    nodata: float | None = None
    stable: bool = False
    pointwise: float = 0
    pointwise_tau: float | tuple[float, ...] = 0

    def __post_init__(self) -> None:
        # An Info that is built from the fields of version 1.0.0 alone describes an image.
        if not self.axes:
            object.__setattr__(self, "axes", "YXC"[: len(self.shape)])


@dataclasses.dataclass(frozen=True)
class Limits:
    """The largest file that is accepted. A header is held to these before anything is allocated.

    Attributes:
        max_pixels: Height times width, summed over the pages.
        max_samples: Pixels times channels, summed over the pages.
        max_channels: The channels of any one page.
        max_metadata_bytes: The metadata's uncompressed length, summed over the pages.
    """

    max_pixels: int = 2**32
    max_samples: int = 2**34
    max_channels: int = 2**14
    max_pages: int = 2**17
    max_metadata_bytes: int = 2**28

    def __post_init__(self) -> None:
        for name, value in dataclasses.asdict(self).items():
            if not isinstance(value, int | np.integer) or value < 0:
                raise NllError(f"Limits.{name} must be a whole number from 0 up, not {value!r}")

    def check(self, quantity: str, count: int) -> None:
        """Refuses a `count` that is above the field `max_<quantity>`."""
        limit = getattr(self, f"max_{quantity}")
        if count > limit:
            raise LimitError(
                f"{count} {quantity.replace('_', ' ')} is past the limit of {limit}; "
                f"raise max_{quantity} if you trust the image"
            )
