"""Restores a source some of whose samples are lost, and marks it where its format can say so."""

import gzip
from collections.abc import Iterable, Sequence
from typing import IO

from nll_jax.engines.native import deflate_recipe
from nll_jax.errors import DamagedFileError
from nll_jax.files import metadata as meta
from nll_jax.files.archive import restoring
from nll_jax.files.archive.gzip_members import gunzip
from nll_jax.files.archive.sources import dicom_marks
from nll_jax.files.archive.sources.dicom_editing import Header
from nll_jax.files.io.mapping import Scratch, content_of
from nll_jax.format.archive import Description
from nll_jax.format.byte_fields import Buffer
from nll_jax.format.document import Limits, Page


def recipe_losses(description: Description) -> list[str]:
    """Why the source's very bytes are lost although its samples are not, if they are."""
    if not description.recipe:
        return []
    try:
        description.recipe()
    except DamagedFileError as error:
        return [f"{error}; the samples are whole, but the compressed bytes differ"]
    if not deflate_recipe.is_available():
        return ["without the native engine the samples are whole, but the compressed bytes differ"]
    return []


def write(
    description: Description,
    skeleton: Iterable[Buffer],
    pages: Sequence[Page],
    out: IO[bytes],
    limits: Limits,
    scratch: Scratch,
) -> None:
    """As `restoring.write`, but a DICOM object becomes a new instance marked as salvaged."""
    if description.notes.get(meta.ORIGIN) != b"dcm" or len(pages) != 1:
        restoring.write(description, skeleton, pages, out, limits, is_checked=False)
        return
    with scratch.stream(description.source_bytes) as stream:
        restoring.write(description, skeleton, pages, stream, limits, is_checked=False)
        content = content_of(stream)
    runs: list[Buffer] = []
    if description.gzip_header:
        content, _ = gunzip(content, limits, scratch)
    end, edits = 0, dicom_marks.salvage_marks(Header(content), [pages[0].samples])
    for edit in sorted(edits, key=lambda edit: edit.offset):
        runs += [content[end : edit.offset], edit.content]
        end = edit.offset + edit.length
    runs.append(content[end:])
    if description.gzip_header:
        with gzip.GzipFile("", "wb", fileobj=out, mtime=0) as zipped:
            zipped.writelines(runs)
    else:
        out.writelines(runs)
