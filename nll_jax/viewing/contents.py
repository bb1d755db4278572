"""What the server holds for the files that the user named. web/viewer/server.ts asks for it."""

import contextlib
import dataclasses
import functools
import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from nll_jax.errors import NllError
from nll_jax.files.archive import recognition
from nll_jax.folders.sources import PIPE, Source, is_nll
from nll_jax.format.container import Container
from nll_jax.format.document import Limits
from nll_jax.text import describe_error, printable, suggestion
from nll_jax.viewing import archived, offers, originals, series, sources
from nll_jax.viewing.description import Array, Opened, as_json
from nll_jax.viewing.loopback import Content

Query = Mapping[str, str]


@dataclasses.dataclass
class Contents:
    """`served` is by path, and `query` tells the page what to open."""

    served: dict[str, Content] = dataclasses.field(default_factory=dict)
    query: dict[str, str] = dataclasses.field(default_factory=dict)
    warning: str | None = None


@contextlib.contextmanager
def _about(name: str) -> Iterator[None]:
    try:
        yield
    except NllError as error:
        raise type(error)(f"{name}: {describe_error(error)}") from error


def _whole_number(text: str | None, below: int) -> int:
    if not (text and text.isdecimal() and len(text) < 20 and int(text) < below):
        raise NllError(f"expected a whole number below {below}, not {text!r}")
    return int(text)


def _content(name: str) -> memoryview:
    return Source(None if name == PIPE else Path(name), Path(name)).snapshot(None).content


def is_encoded(name: str) -> bool:
    """Whether this is a .nll file. A pipe counts as one, since no command suits a pipe."""
    if name == PIPE or not os.path.isfile(name):
        return name == PIPE or not os.path.isdir(name)
    with open(name, "rb") as stream:
        return is_nll(Path(name), stream.read(recognition.HEAD_BYTES))


def _viewable(data: memoryview) -> Container:
    file = Container(data, Limits())
    if file.info.preview_bytes:
        raise NllError("the viewer does not support files of a layered model; use nll decode")
    if not file.info.pages:
        raise NllError("it was archived whole, and has no samples to show")
    return file


def of_encoded(
    name: str | None, original: str | None, model: str | None, files: contextlib.ExitStack
) -> Contents:
    """A .nll file, with any original and model. `files` closes what stays open."""
    contents = Contents()

    def serve(role: str, name: str, pieces: list[memoryview]) -> None:
        contents.query[role] = path = f"{role}/{printable(Path(name).name)}"
        contents.served[path] = pieces

    if model is not None:
        serve("model", model, [_content(model)])
    if name is None:
        return contents
    with _about(name):
        file = _viewable(data := _content(name))
        serve("file", name, [data])
    if original is not None:
        with _about(original):
            serve("original", original, originals.as_npy(_content(original), file))
    if file.header.is_archive:
        try:
            pages = archived.described(data, file, files)
        except NllError as error:
            contents.warning = f"{name}: it is shown in stored units, because {error}"
            return contents
        contents.query["described"] = "1"
        contents.served["names"] = lambda query: as_json([name for name, _ in pages])
        contents.served["meaning"] = lambda query: as_json(
            pages[_whole_number(query.get("page"), len(pages))][1]()
        )
    return contents


def _outline(array: Array) -> dict[str, object]:
    page = array.page
    return {
        "name": array.name,
        "title": array.title,
        "dtype": page.samples.dtype.name,
        "shape": page.samples.shape,
        "axes": page.axes,
        "block": array.block,
        "nodata": page.nodata if math.isfinite(page.nodata or 0) else None,
        "kept": page.kept,
        "exactChannels": page.exact_channels,
        "keptExact": array.kept_exact,
        "hasOwnAxes": array.has_own_axes,
        "stable": array.stable,
    }


def _samples(array: Array, query: Query) -> bytes:
    """The samples of the block whose corner the query gives, little-endian and row by row."""
    shape, corner = array.page.samples.shape, query.get("corner", "").split(",")
    if len(corner) != len(shape):
        raise NllError(f"expected a corner with {len(shape)} indices")
    axes = zip(map(_whole_number, corner, shape), array.block, shape, strict=True)
    samples = array.read(tuple(slice(at, min(at + side, end)) for at, side, end in axes))
    return np.asarray(samples, samples.dtype.newbyteorder("<")).tobytes()


def _offer(source: Opened, query: Query) -> offers.Offer:
    """The query has `page`, `effort`, and a bound under the number of each array that has one."""
    count, bounds = len(source.arrays), {}
    number = _whole_number(query.get("page"), count)
    for key in {str(number), *filter(str.isdecimal, query)}:
        tau = math.nan
        with contextlib.suppress(ValueError):
            tau = float(query.get(key, 0))
        if not 0 <= tau < math.inf:
            raise NllError(f"tau must be a number from 0 up, not {query[key]!r}")
        bounds[_whole_number(key, count)] = tau
    return offers.offer(source, number, bounds, _whole_number(query.get("effort"), 4))


def _number_of(source: Opened, variable: str | None) -> int:
    names = [array.name for array in source.arrays]
    if variable is None or variable.lstrip("/") in names:
        return 0 if variable is None else names.index(variable.lstrip("/"))
    others = f"; it has {', '.join(names[:20])}" if any(names) else "; its arrays have no names"
    raise NllError(f"it has no variable {variable!r}{suggestion(variable, names) or others}")


def of_source(
    name: str,
    files: contextlib.ExitStack,
    *,
    variable: str | None = None,
    axes: str | None = None,
    nodata: float | None = None,
) -> Contents:
    """A file or a folder that is not yet encoded. Samples are read as the page asks for them."""
    with _about(name):
        if not os.path.isdir(name):
            source = sources.open_file(name, files, axes, nodata)
        elif axes or nodata is not None:
            raise NllError("--axes and --nodata are for one file")
        else:
            source = series.open_folder(name)
        whole = {
            "arrays": [_outline(array) for array in source.arrays],
            "first": _number_of(source, variable),
            "size": source.size,
            "hasOwnBounds": offers.has_own_bounds(source),
        }

    def array(query: Query) -> Array:
        return source.arrays[_whole_number(query.get("page"), len(source.arrays))]

    ladder = functools.cache(offers.ladder)
    served: dict[str, Content] = {
        "source": lambda query: as_json(whole),
        "meaning": lambda query: as_json(array(query).meaning()),
        "ladder": lambda query: as_json(ladder(array(query))),
        "samples": lambda query: _samples(array(query), query),
        "offer": lambda query: as_json(_offer(source, query)),
    }
    query = {"source": printable(Path(os.path.abspath(name)).name)}
    return Contents(served, query, source.warning and f"{name}: {source.warning}")
