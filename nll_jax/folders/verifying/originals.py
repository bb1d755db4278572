"""Pairs the .nll files of a folder with the files that they were made from."""

import contextlib
import dataclasses
import os
from pathlib import Path

from nll_jax.errors import FormatError, NllError
from nll_jax.folders.manifest.recording import restored_name
from nll_jax.folders.sources import SUFFIX, Source, collect, is_anything, is_image
from nll_jax.format.archive import Kind, description_if_archive
from nll_jax.format.document import Limits


class NoOriginalError(NllError):
    """Nothing among the originals has the name that a .nll file restores."""


class Originals:
    """The originals in `folder`, found by the names that `nll encode` gives."""

    def __init__(self, folder: str, packed: str, limits: Limits, uses_executor: bool) -> None:
        self._folder, self._packed, self._limits = folder, packed, limits
        self._entries = {
            s.relative: s for s in collect([folder], is_anything, packed, uses_executor)
        }
        self._images: dict[Path, Source] = {}
        with contextlib.suppress(NllError):
            found = collect([folder], is_image, packed, uses_executor)
            self._images = {image.relative: image for image in found if not image.why_skipped}
        self._covered: set[Path] = set()
        self._are_archives = True
        self._by_stem: dict[Path, list[Source]] = {}
        for name, image in self._images.items():
            if name.name:
                self._by_stem.setdefault(name.with_suffix(""), []).append(image)

    def _of(self, source: Source) -> tuple[Source, bool]:
        """The original of a .nll file, and whether that file is an archive."""
        with source.container(self._limits, is_all_read=False) as file:
            description = description_if_archive(file)
        if description:
            return self.named(
                restored_name(source.relative, description), description.entry.kind
            ), True
        stem = source.relative.with_suffix("")
        matches = [self._images[stem]] if stem in self._images else self._by_stem.get(stem, [])
        if len(matches) != 1:
            error = NoOriginalError if not matches else NllError
            raise error(f"{len(matches) or 'no'} originals have its name; verify it by itself")
        return matches[0], False

    def named(self, name: Path, kind: Kind) -> Source:
        if name not in self._entries:
            raise NoOriginalError(f"there is no original {Path(self._folder, name)}")
        original = self._entries[name]
        # Without --archive, a link to an image is followed.
        is_followed = (kind, original.kind) == (Kind.FILE, Kind.LINK)
        return dataclasses.replace(original, kind=Kind.FILE) if is_followed else original

    def pair(self, source: Source) -> Source | NllError | None:
        """A .nll file's original, or why it has none. None if the file itself cannot be read."""
        try:
            original, is_archive = self._of(source)
        except (NllError, OSError) as error:
            # The .nll file fails by itself, so its original need not fail too.
            self.cover(source.relative.parent / source.relative.name.removesuffix(SUFFIX))
            return None if isinstance(error, OSError | FormatError) else error
        self._are_archives &= is_archive
        self.cover(original.relative)
        return original

    def cover(self, name: Path) -> None:
        self._covered.add(name)

    def holds(self, source: Source) -> bool:
        """Whether a file of the packed folder is itself one of the originals."""
        return Path(os.path.relpath(str(source.path), self._folder)) in self._entries

    def never_encoded(
        self, sources: list[Source], images_only: bool
    ) -> tuple[list[Source], str | None]:
        """A failure for each file, link or empty folder that none of the paired `sources` holds.

        Also a warning about the other folders that have no record.
        """
        covered = self._covered
        packed = {
            os.path.realpath(str(source.path)) for source in sources if not source.why_skipped
        }
        parents = {name.parent for name in self._entries if name.name}
        # Only --archive promises to keep folders. A copy may have dropped all its hidden records.
        keeps_folders = self._are_archives or not covered.isdisjoint({Path(), *parents})
        missing = FileNotFoundError("it has no .nll file")
        failures, folders = [], []
        for name, entry in (self._images if images_only else self._entries).items():
            is_packed = entry.kind == Kind.FILE and os.path.realpath(str(entry.path)) in packed
            if name in covered or is_packed:
                continue
            if entry.kind != Kind.FOLDER or (keeps_folders and name not in parents):
                failures.append(
                    Source(entry.path, name, error=entry.error or missing, base=entry.base)
                )
            elif keeps_folders or name not in parents:
                folders.append(entry.name)
        if not folders:
            return failures, None
        which = folders[0] + f" and {len(folders) - 1} more" * (len(folders) > 1)
        if keeps_folders:
            return failures, f"no .nll record keeps the mode and time of the folder {which}"
        return failures, f"only --archive would keep the empty folder {which}"
