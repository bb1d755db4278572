"""The options of a run, which are the command's flags and the public functions' keywords."""

import dataclasses
import functools
import math
import numbers
import os
from collections.abc import Mapping, Sequence
from typing import Any, Self

from nll_jax.errors import NllError
from nll_jax.format.container import checked_limits
from nll_jax.format.document import Limits, Tolerance
from nll_jax.format.model_store import DEFAULT_MODEL, load_stored, shipped_names
from nll_jax.format.params import Params
from nll_jax.text import describe_tau, parse_bytes, plain_tau, suggestion

_LIMITS = [field.name for field in dataclasses.fields(Limits)]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """The options that every kind of run has.

    Attributes:
        model: A shipped model goes by its name, which is all that a worker then needs to be sent.
    """

    limits: Limits = Limits()
    model: str | Params | None = None

    def __post_init__(self) -> None:
        checked_limits(self.limits)
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if field.type is bool and value not in (True, False):
                raise NllError(f"{field.name} must be True or False, not {value!r}")
        if not (isinstance(self.model, Params | None) or self.model in shipped_names()):
            raise NllError(f"there is no model {self.model!r}")

    @classmethod
    def names(cls) -> list[str]:
        return [field.name for field in dataclasses.fields(cls)] + _LIMITS

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Self:
        """The options that these keywords give. Each field of `Limits` is a keyword too."""
        for name in keywords.keys() - set(cls.names()):
            raise NllError(f"there is no option {name!r}{suggestion(name, cls.names())}")
        fields = {name: value for name, value in keywords.items() if name not in _LIMITS}
        limits = fields.pop("limits", None) or Limits()
        if isinstance(limits, Limits):
            limits = dataclasses.replace(
                limits, **{n: keywords[n] for n in _LIMITS if n in keywords}
            )
        return cls(limits=limits, **fields)

    @property
    def params(self) -> Params | None:
        return load_stored(self.model) if isinstance(self.model, str) else self.model

    @property
    def params_or_default(self) -> Params:
        return self.params or load_stored(DEFAULT_MODEL)


@dataclasses.dataclass(frozen=True, kw_only=True)
class WritingOptions(Options):
    force: bool = False
    resume: bool = False


@dataclasses.dataclass(frozen=True, kw_only=True)
class EncodeOptions(WritingOptions):
    archive: bool = False
    tau: float | tuple[float, ...] = 0
    relative: bool = False
    pointwise: float = 0
    axes: str | None = None
    nodata: float | None = None
    stable: bool | None = None
    effort: int = 1
    rules: str | os.PathLike[str] | None = None
    exact: bool = False
    dry_run: bool = False

    def __post_init__(self) -> None:
        import numpy as np

        from nll_jax.codec import arguments

        super().__post_init__()
        taus = arguments.checked_taus(self.tau)
        set_field = functools.partial(object.__setattr__, self)
        set_field("tau", plain_tau(taus if len(taus) > 1 else taus[0]))
        set_field("pointwise", arguments.checked_pointwise(self.pointwise))
        set_field("axes", arguments.checked_axes(self.axes, len(str(self.axes))))
        arguments.checked_nodata(self.nodata, np.dtype(float))
        if self.stable not in (None, True, False):
            raise NllError(f"stable must be True, False or None, not {self.stable!r}")
        if not isinstance(self.rules, str | os.PathLike | None):
            raise NllError(f"rules must be the path of a rules file, not {self.rules!r}")
        if self.exact and self.may_move:
            raise NllError("--exact gives the same bytes back, so it takes no bound above 0")

    @property
    def taus(self) -> tuple[float, ...]:
        return self.tau if isinstance(self.tau, tuple) else (self.tau,)

    @property
    def tolerance(self) -> Tolerance:
        return Tolerance(self.taus, self.relative, self.stable, self.pointwise)

    @property
    def may_move(self) -> bool:
        """Whether these options let any sample change."""
        return any(self.taus) or bool(self.pointwise)

    @property
    def settings(self) -> bytes:
        """The options that decide the samples, in the one spelling that files record."""
        words = [f"tau={describe_tau(self.tau)}"]
        words += [f"axes={self.axes}"] * (self.axes is not None)
        words += [f"nodata={self.nodata}"] * (self.nodata is not None)
        words += [f"pointwise={self.pointwise}"] * bool(self.pointwise)
        words += ["relative"] * self.relative
        words += {None: [], True: ["stable"], False: ["no-stable"]}[self.stable]
        return " ".join(words).encode()


@dataclasses.dataclass(frozen=True, kw_only=True)
class RepackOptions(WritingOptions):
    """`tau` is in physical units. `chunks` has lengths by dimension, or one for each axis."""

    tau: float = 0
    relative: bool = False
    pointwise: float = 0
    stable: bool = True
    effort: int = 1
    rules: str | os.PathLike[str] | None = None
    chunks: Any = None
    plain: bool = False
    add_error: bool = False
    dry_run: bool = False

    def __post_init__(self) -> None:
        from nll_jax.codec import arguments
        from nll_jax.files.datasets.chunking import checked_chunks

        super().__post_init__()
        if self.model is not None or self.limits != Limits():
            raise NllError("repack takes neither a model nor limits: the filter has its own")
        checked = EncodeOptions(tau=self.tau, rules=self.rules)
        if isinstance(checked.tau, tuple):
            raise NllError("tau must be one number; a rules file gives each variable its own")
        set_field = functools.partial(object.__setattr__, self)
        set_field("tau", checked.tau)
        set_field("pointwise", arguments.checked_pointwise(self.pointwise))
        set_field("effort", arguments.checked_effort(load_stored(DEFAULT_MODEL), self.effort))
        set_field("chunks", checked_chunks(self.chunks))

    @property
    def flags(self) -> list[str]:
        """The flags that decide the output, as the command takes them."""
        is_named = isinstance(self.chunks, dict)
        chunks = [f"{k}={n}" for k, n in self.chunks.items()] if is_named else self.chunks or ()
        flags = {
            f"--tau {self.tau}": self.tau,
            "--relative": self.relative,
            f"--pointwise {self.pointwise}": self.pointwise,
            "--no-stable": not self.stable,
            f"--effort {self.effort}": self.effort != 1,
            f"--chunks {','.join(map(str, chunks))}": chunks,
            "--plain": self.plain,
            "--add-error": self.add_error,
        }
        return [flag for flag, is_given in flags.items() if is_given]


@dataclasses.dataclass(frozen=True, kw_only=True)
class DecodeOptions(WritingOptions):
    only: str | Sequence[str] | None = None
    format: str | None = None
    page: int | None = None
    region: tuple[int, ...] | tuple[slice, ...] | None = None
    preview: bool = False
    salvage: bool = False

    def __post_init__(self) -> None:
        from nll_jax.files import writing

        super().__post_init__()
        if self.format is not None:
            if (format := writing.format_named(str(self.format))) is None:
                raise NllError(f"format must be one of {', '.join(writing.FORMATS)}")
            object.__setattr__(self, "format", format)
        if bool(self.region) + self.preview + self.salvage > 1:
            raise NllError("give only one of region, preview and salvage")
        if self.only in ([], ()) or not all(isinstance(glob, str) for glob in self.globs):
            raise NllError(f"only must be a glob, or a list of globs, not {self.only!r}")

    @property
    def globs(self) -> Sequence[Any]:
        is_list = isinstance(self.only, list | tuple)
        return self.only or () if is_list or self.only is None else [self.only]

    @property
    def is_whole(self) -> bool:
        """Whether all of each file is asked for."""
        return not (self.preview or self.region or self.page is not None)


@dataclasses.dataclass(frozen=True, kw_only=True)
class VerifyOptions(Options):
    images_only: bool = False


@dataclasses.dataclass(frozen=True, kw_only=True)
class PlanOptions(Options):
    """`size` is given in bytes or with a unit, as in "50GB", and is held in bytes."""

    ratio: float | None = None
    size: Any = None
    effort: int = 1
    axes: str | None = None
    nodata: float | None = None
    write_rules: str | os.PathLike[str] | None = None
    html: str | os.PathLike[str] | None = None
    force: bool = False

    def __post_init__(self) -> None:
        from nll_jax.codec import arguments

        super().__post_init__()
        coding = EncodeOptions(axes=self.axes, nodata=self.nodata)
        object.__setattr__(self, "axes", coding.axes)
        params = self.params_or_default
        arguments.checked_effort(params, self.effort)
        if params.spec.kind == "layered":
            raise NllError("a plan is for a predictive model, such as the default one")
        if self.ratio is not None and self.size is not None:
            raise NllError("give a ratio or a size, and not both")
        if self.ratio is not None and not (
            isinstance(self.ratio, numbers.Real) and 1 <= self.ratio < math.inf
        ):
            raise NllError(
                f"the ratio is the size before over that after, from 1 up, not {self.ratio!r}"
            )
        if self.size is not None:
            object.__setattr__(self, "size", parse_bytes(self.size))
        for path in (self.write_rules, self.html):
            if not isinstance(path, str | os.PathLike | None):
                raise NllError(f"write_rules and html must be paths, not {path!r}")
