"""Opens a folder of images as stacks, such as the slices of a CT series."""

import contextlib
import dataclasses
import functools
import os
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nll_jax.errors import NllError
from nll_jax.files.archive import recognition
from nll_jax.folders.sources import Source, is_image, walk
from nll_jax.format.document import placeholder
from nll_jax.format.volume import MAX_AXES, Span
from nll_jax.text import describe_error
from nll_jax.viewing import sources
from nll_jax.viewing.description import Array, Axis, Opened, Scale

_KEPT_FILES = 8


class _Member(NamedTuple):
    """One file. Those with the same `series` are stacked in the order of their `place`."""

    source: Source
    series: tuple[str, ...]
    place: tuple[Any, ...]
    title: str = ""
    scale: Scale | None = None


def _member(source: Source) -> _Member:
    name, folder = source.relative.name, source.relative.parent.as_posix()
    # Numbers in a name count by their value, so that 10 comes after 9.
    place = tuple(part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", name))
    with open(str(source.path), "rb") as stream:
        head = stream.read(recognition.HEAD_BYTES)
        if head[128:132] == b"DICM":
            from nll_jax.viewing import dicom

            stream.seek(0)
            # A file whose header is damaged says so once it is opened.
            with contextlib.suppress(Exception):
                header = dicom.read_header(stream)
                series = (str(header.get(key)) for key in ("SeriesInstanceUID", "Rows", "Columns"))
                title = str(header.get("SeriesDescription") or "")
                places = (*dicom.place_of(header), *place)
                return _Member(source, (folder, *series), places, title, dicom.scale_of(header))
    return _Member(source, (folder, re.sub(r"\d+", "*", name)), place)


@functools.lru_cache(_KEPT_FILES)
def _first_array(source: Source) -> Array:
    try:
        return sources.arrays_of(source, is_archive=True)[0]
    except (NllError, OSError) as error:
        raise NllError(f"{source.relative}: {describe_error(error)}") from error


def _stack(members: list[_Member]) -> Array:
    """The middle file stands for all, and the others are opened as they come into view."""
    middle = members[len(members) // 2]
    model = _first_array(middle.source)
    page, meaning = model.page, model.meaning()
    name = middle.source.relative.as_posix()
    if len(members) == 1 or page.samples.ndim == MAX_AXES:
        return dataclasses.replace(model, name=name, title=middle.title)
    if is_mixed := len({member.scale for member in members}) > 1:
        meaning = dataclasses.replace(meaning, scales=[Scale()], window=None)
        stored_tau = functools.partial(sources.stored_tau, page, 1)
        model = dataclasses.replace(model, step=1, stored_tau=stored_tau)

    def read_one(source: Source, span: Span) -> np.ndarray:
        found = _first_array(source)
        own, usual = found.page.samples, page.samples
        is_alike = own.shape == usual.shape and own.dtype.name == usual.dtype.name
        if not (is_alike and (is_mixed or found.meaning().scales == meaning.scales)):
            raise NllError(f"{source.relative} is unlike {name}; open it by itself")
        return found.read(span)

    axes = page.axes or ""
    letter = next(letter for letter in "ZTUVWSRQ" if letter not in axes)
    labels = [member.source.relative.name for member in members]
    stacked = [Axis("Slice" if letter == "Z" else "File", labels=labels)]
    stacked += meaning.axes or map(Axis, axes.lower())
    paths = [member.source.relative.as_posix() for member in members]
    samples = placeholder((len(members), *page.samples.shape), page.samples.dtype)
    return dataclasses.replace(
        model,
        name=middle.title or os.path.commonprefix(paths) + "*",
        title=f"{len(members)} files",
        page=dataclasses.replace(page, samples=samples, axes=letter + axes),
        # Each file is encoded by itself.
        block=(1, *model.block),
        read=lambda span: np.stack([read_one(each.source, span[1:]) for each in members[span[0]]]),
        meaning=lambda: dataclasses.replace(meaning, axes=stacked),
    )


def open_folder(name: str) -> Opened:
    found = walk(Path(name), is_image)
    images = [source for source in found if not (source.why_skipped or source.error)]
    series: dict[tuple[str, ...], list[_Member]] = {}
    for member in map(_member, images):
        series.setdefault(member.series, []).append(member)
    arrays, problems = [], []
    for members in sorted(series.values(), key=len, reverse=True):
        try:
            arrays.append(_stack(sorted(members, key=lambda member: member.place)))
        except NllError as error:
            problems.append(error)
    if not arrays:
        raise problems[0] if problems else NllError("it holds no image; name one of its files")
    word = sources.as_argument(name)
    is_named = Path(word).name not in ("", "..")
    output = sources.as_argument(f"{Path(word) if is_named else Path(word).resolve()}.packed")
    size = sum(os.path.getsize(str(source.path)) for source in images)
    warning = f"some of its files are not shown, such as {problems[0]}" if problems else None
    command = ["nll", "encode", "--archive", word, "-o", output]
    return Opened(arrays, size, command, warning=warning)
