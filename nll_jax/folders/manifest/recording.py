"""Makes a manifest's entry of a .nll file."""

import hashlib
import os
from collections.abc import Collection, Iterator
from pathlib import Path

from nll_jax.files.outline import check_stored_bytes, promises_by_page
from nll_jax.folders.describing import scaled_tau
from nll_jax.folders.manifest.entries import ADOPTED_RUN, MEMBER_NOTE, Entry, key_of
from nll_jax.folders.outputs import archived_name
from nll_jax.folders.sources import SUFFIX, Source, is_nll, walk
from nll_jax.format.archive import Description, Kind, description_if_archive
from nll_jax.format.container import Container
from nll_jax.format.document import Limits
from nll_jax.text import plain_tau

_BLOCK_BYTES = 2**20


def sha256_of(file: Container) -> str:
    digest = hashlib.sha256()
    for start in range(0, len(file.data), _BLOCK_BYTES):
        digest.update(file.data[start : start + _BLOCK_BYTES])
    return digest.hexdigest()


def restored_name(relative: Path, description: Description | None) -> Path:
    """The name that the .nll file at `relative` restores; for a plain image, without suffix."""
    if description is None:
        return relative.parent / relative.name.removesuffix(SUFFIX)
    if description.entry.kind == Kind.FOLDER:
        return relative.parent
    return relative.parent / archived_name(relative.name, description.entry)


def entry_of(
    relative: Path, file: Container, description: Description | None, *, is_hashed: bool = True
) -> Entry:
    """The entry for a .nll file, as far as the file alone tells."""
    is_measured = description is not None and not description.gzip_header
    return Entry(
        archive=key_of(relative),
        name=key_of(restored_name(relative, description)),
        kind=description.entry.kind.name.lower() if description else "image",
        run=ADOPTED_RUN,
        bytes=len(file.data),
        sha256=sha256_of(file) if is_hashed else None,
        source_bytes=description.source_bytes if description and is_measured else None,
        source_sha256=None,
        tau=plain_tau(file.header.tau),  # type: ignore[arg-type]
        physical_tau=scaled_tau(file, description),
        pointwise=max((each.pointwise for each in promises_by_page(file)), default=0) or 0,
        same_bytes=description.restores_same_bytes if description else None,
    )


def adopt(source: Source, limits: Limits, *, is_checked: bool = True) -> tuple[Entry, bool]:
    """The entry of a file that a folder holds, and whether it says that a manifest lists it."""
    with source.container(limits, is_all_read=is_checked) as file:
        if is_checked:
            check_stored_bytes(file)
        description = description_if_archive(file)
        entry = entry_of(source.relative, file, description, is_hashed=is_checked)
    return entry, description is not None and MEMBER_NOTE in description.notes


def unlisted(
    folder: Path, listed: Collection[str], avoided: Collection[Path] = ()
) -> Iterator[Source]:
    """The .nll files in `folder`, but for those listed and those at or below a path `avoided`."""
    tops = tuple(os.path.join(os.path.abspath(path), "") for path in avoided)
    for source in walk(folder, is_nll):
        is_avoided = os.path.join(os.path.abspath(source.name), "").startswith(tops)
        if not (source.why_skipped or is_avoided or key_of(source.relative) in listed):
            yield source
