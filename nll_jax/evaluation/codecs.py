"""What the measurements need of a codec, and our models in that form."""

from __future__ import annotations

import contextlib
import dataclasses
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Literal, Protocol

import numpy as np

import nll_jax
from nll_jax.codec.arguments import check_suits_model
from nll_jax.codec.pages import decode_pages, encode_pages
from nll_jax.evaluation.arrays import Array
from nll_jax.format.document import Page
from nll_jax.format.params import Params

Family = Literal["predictive", "layered", "bounded", "lossy"]
# An image is the list of its pages.
Content = list[np.ndarray] | Array
MODEL_FAMILIES = ("predictive", "layered")


@dataclasses.dataclass(frozen=True)
class Identity:
    """Which codec made a result.

    Attributes:
        name: A peer's name, or a model's source as the user gave it.
        family: The kind of our model, "bounded" for a peer that keeps an error bound
            (zero included), or "lossy" for one that does not.
        version: The model's hash, or the peer's library and its version.
        effort: Our effort; None for a peer.
        engine: The engine that was forced, if any. It changes only the time.
        stable: False if we coded arrays with `stable=False`, and None for the default.
    """

    name: str
    family: Family
    version: str
    effort: int | None = None
    engine: str | None = None
    stable: bool | None = None

    @property
    def is_ours(self) -> bool:
        return self.family in MODEL_FAMILIES

    @property
    def label(self) -> str:
        label = self.name if self.effort is None else f"{self.name}, effort {self.effort}"
        label += ", not stable" if self.stable is False else ""
        return f"{label}, {self.engine}" if self.engine else label


@dataclasses.dataclass(frozen=True)
class Setting:
    """An error bound, or else a lossy peer's quality on its own scale.

    Attributes:
        relative: Whether `tau` is a share of an array's valid range.
    """

    tau: float | None = None
    quality: float | None = None
    relative: bool = False

    def __str__(self) -> str:
        if self.tau is None:
            return f"quality {self.quality:g}"
        return f"{100 * self.tau:g}% of range" if self.relative else f"tau {self.tau}"


@dataclasses.dataclass(frozen=True)
class SetUp:
    """One way for a codec to code one image or array at one setting.

    Attributes:
        encode: Returns the files, or raises NllError if the codec cannot take the samples.
        assemble: Makes the pages, or the one array, of what `decode` returned. It is not timed.
    """

    encode: Callable[[], list[bytes]]
    decode: Callable[[Sequence[bytes]], list[np.ndarray]]
    assemble: Callable[[list[np.ndarray]], list[np.ndarray]] = list
    name: str = ""


class Codec(Protocol):
    @property
    def identity(self) -> Identity: ...

    def set_ups(self, content: Any, level: float, /) -> Iterator[SetUp]:
        """Yields the ways to code `content` at an absolute bound, or at a lossy peer's quality."""


@dataclasses.dataclass(frozen=True)
class Trial:
    """A codec at a setting, and whether the bias-correction estimates are wanted too."""

    codec: Codec
    setting: Setting
    bias: bool = False


@dataclasses.dataclass(frozen=True)
class Model:
    """One of our models at one effort.

    Attributes:
        engine: "xla", one of the native engine's kernels, or None for what users get.
        stable: As for `nll_jax.encode`.
    """

    name: str
    params: Params
    effort: int
    engine: str | None = None
    stable: bool | None = None

    @property
    def identity(self) -> Identity:
        family: Family = "layered" if self.params.spec.kind == "layered" else "predictive"
        return Identity(
            self.name, family, self.params.digest.hex(), self.effort, self.engine, self.stable
        )

    def refusal(self, pages: Sequence[np.ndarray]) -> str | None:
        """Returns why the model cannot take these pages, without coding them."""
        try:
            for page in pages:
                check_suits_model(self.params, Page(page), 0)
        except nll_jax.NllError as error:
            return str(error)
        return None

    def set_ups(self, content: Content, bound: float) -> Iterator[SetUp]:
        if isinstance(content, Array):
            pages = [Page(content.samples, nodata=content.nodata, axes=content.axes)]
        else:
            pages = [Page(page, axes="YXC"[: page.ndim]) for page in content]
        if self.effort or self.engine or len(pages) > 1:
            yield SetUp(lambda: self._encode(pages, bound), self._decode)
            return
        # Effort 0 is so quick that the way in matters, so it takes the one that users take.
        (page,) = pages
        options: dict[str, Any] = {"axes": page.axes, "nodata": page.nodata, "stable": self.stable}
        yield SetUp(
            lambda: [nll_jax.encode(self.params, page.samples, bound, effort=0, **options)],
            lambda files: [nll_jax.decode(self.params, files[0])],
        )

    def _encode(self, document: Sequence[Page], tau: float) -> list[bytes]:
        # A tile stored by a classic method has no lossy layer, and would hide a weak model.
        fallback = self.params.spec.kind != "layered"
        with self._coder() as coder:
            return [
                encode_pages(
                    self.params,
                    document,
                    tau,
                    effort=self.effort,
                    coder=coder,
                    fallback=fallback,
                    stable=self.stable,
                )
            ]

    def _decode(self, files: Sequence[bytes]) -> list[np.ndarray]:
        with self._coder() as coder:
            return [page.samples for page in decode_pages(self.params, files[0], coder=coder)]

    @contextlib.contextmanager
    def _coder(self) -> Iterator[str]:
        """A kernel is forced for the whole process, so only one thread may do that at a time."""
        if self.engine in (None, "xla"):
            yield "fused" if self.engine else "auto"
            return
        before = os.environ.get("NLL_ISA", "")
        os.environ["NLL_ISA"] = str(self.engine)
        try:
            yield "native"
        finally:
            os.environ["NLL_ISA"] = before


def load_models(
    sources: Sequence[str], efforts: Sequence[int], *, no_stable: bool = False
) -> list[Model]:
    """Loads each source at those of the efforts that it has, and with `no_stable` twice."""
    models: list[Model] = []
    for source in dict.fromkeys(sources):
        params = nll_jax.load_params(source)
        # Effort 0 uses no network, so one predictive model stands for them all.
        has_effort_0 = params.spec.kind != "layered" and all(model.effort for model in models)
        offered = (*[0] * has_effort_0, *params.spec.efforts)
        models += [Model(source, params, effort) for effort in offered if effort in efforts]
    if sources and not models:
        wanted = " or ".join(map(str, efforts))
        raise nll_jax.NllError(f"none of the chosen models has effort {wanted}")
    return models + [dataclasses.replace(model, stable=False) for model in models if no_stable]
