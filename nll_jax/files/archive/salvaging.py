"""Restores a source some of whose samples are lost, and marks it where its format can say so."""

import gzip
from collections.abc import Iterable, Sequence
from typing import IO

from nll_jax.files import metadata as meta
from nll_jax.files.archive import recognition, restoring
from nll_jax.files.archive.sources import dicom_marks
from nll_jax.files.archive.sources.dicom_editing import Header
from nll_jax.files.io.mapping import Scratch, content_of
from nll_jax.format.archive import Description
from nll_jax.format.byte_fields import Buffer
from nll_jax.format.document import Limits, Page


def write(
    description: Description,
    skeleton: Iterable[Buffer],
    pages: Sequence[Page],
    out: IO[bytes],
    limits: Limits,
    scratch: Scratch,
) -> None:
    """As `restoring.write`. A DICOM object becomes a new instance that says it was salvaged."""
    if description.notes.get(meta.ORIGIN) != b"dcm" or len(pages) != 1:
        restoring.write(description, skeleton, pages, out, limits, is_checked=False)
        return
    with scratch.stream(description.source_bytes) as stream:
        restoring.write(description, skeleton, pages, stream, limits, is_checked=False)
        content = content_of(stream)
    runs: list[Buffer] = []
    if description.gzip_header:
        content = recognition.gunzip(content, limits, scratch)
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
