"""The names, units and palettes of an archive's pages, which lie in its source's headers."""

import contextlib
import dataclasses
import functools
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from nll_jax.api.arrays import decode
from nll_jax.errors import NllError
from nll_jax.files.archive import judging, recognition
from nll_jax.files.archive.survey import Band, Survey
from nll_jax.files.datasets import conventions
from nll_jax.files.datasets.model import Variable
from nll_jax.files.datasets.opening import open_dataset
from nll_jax.files.io import mapping
from nll_jax.files.outline import outline
from nll_jax.format.archive import read_description, read_skeleton
from nll_jax.format.container import Container
from nll_jax.format.model_store import DEFAULT_MODEL, load_stored
from nll_jax.format.pieces import Joined
from nll_jax.format.volume import Span
from nll_jax.viewing import headers, variables
from nll_jax.viewing.description import Meaning, Scale

Described = list[tuple[str, Callable[[], Meaning]]]


def _write_without_samples(file: Container, path: Path) -> None:
    """The source as a sparse file, with nothing where its samples were."""
    description = read_description(file)
    skeleton = Joined(read_skeleton(file, description))
    with path.open("xb") as out:
        for hole in description.holes:
            out.writelines(skeleton.take(hole.offset - out.tell()))
            if hole.padding and not (layout := description.layouts[hole.page]).coding:
                for _ in skeleton.take((layout.rows(hole.span)[0] - 1) * hole.padding):
                    pass
            out.seek(hole.end)
        out.writelines(skeleton.take(description.skeleton_bytes + 1))
        out.truncate()


def _variables(
    data: memoryview, file: Container, path: Path, names: list[str], files: contextlib.ExitStack
) -> Described:
    dataset, pages = files.enter_context(open_dataset(path)), outline(file, with_metadata=False)
    paths = [f"/{name.lstrip('/')}" for name in names]

    def read(variable: Variable, box: Span) -> np.ndarray:
        if variable.path not in paths:
            return variable.read(box)
        return decode(load_stored(DEFAULT_MODEL), data, page=paths.index(variable.path))[box]

    def meaning(number: int) -> Meaning:
        if (variable := dataset.variables.get(paths[number])) is None:
            return Meaning()
        found = variables.meaning_of(dataset, variable, pages[number].axes or "", read)
        # The page holds the bits as they are stored, and `_Unsigned` may read them otherwise.
        if conventions.meaning_of(variable).dtype.kind != variable.dtype.kind:
            return dataclasses.replace(found, scales=[Scale()], missing=(), valid=(None, None))
        return found

    return [(each[1:], functools.partial(meaning, at)) for at, each in enumerate(paths)]


def described(data: memoryview, file: Container, files: contextlib.ExitStack) -> Described:
    """Each page's name, and what gives its meaning. No tile is decoded but for coordinates."""
    folder = files.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
    _write_without_samples(file, path := Path(folder, "source"))
    with path.open("rb") as stream:
        content = mapping.content_of(stream)
    pages = outline(file, with_metadata=False)
    origin = recognition.recognise(content)
    if origin in ("png", "dcm"):
        # These formats have structure among their samples, so they cannot be surveyed without them.
        survey = Survey(content, file.limits, origin, pages=pages, bands=[[Band()]] * len(pages))
    else:
        joins_pages = judging.has_joined_pages(read_description(file))
        survey = recognition.survey(content, file.limits, None, joins_pages)
    if [page.samples.shape for page in survey.pages] != [page.samples.shape for page in pages]:
        raise NllError("its source's headers do not describe its pages")
    survey.pages, survey.layouts = pages, list(read_description(file).layouts)
    names = [bands[0].name or "" if origin != "tif" else "" for bands in survey.bands]
    if origin in recognition.DATASETS:
        return _variables(data, file, path, names, files)
    return [
        (name, functools.partial(headers.meaning_of, survey, n)) for n, name in enumerate(names)
    ]
