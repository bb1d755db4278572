"""Pairs the .nll files of a folder with the files that they were made from."""

import contextlib
import dataclasses
import os
from pathlib import Path

from nll_jax.errors import NllError
from nll_jax.folders.outputs import archived_name
from nll_jax.folders.sources import SUFFIX, Source, collect, is_anything, is_image
from nll_jax.format.archive import Kind, read_description
from nll_jax.format.container import Container
from nll_jax.format.document import Limits


class Originals:
    """Those in `folder`, found by the names that `nll encode` gives."""

    def __init__(self, folder: str, packed: str, limits: Limits) -> None:
        self._folder, self._packed, self._limits = folder, packed, limits
        self._entries = {s.relative: s for s in collect([folder], is_anything, packed)}
        self._images: dict[Path, Source] = {}
        with contextlib.suppress(NllError):
            found = collect([folder], is_image, packed)
            self._images = {image.relative: image for image in found if not image.passed_over}
        self._by_stem: dict[Path, list[Source]] = {}
        for name, image in self._images.items():
            if name.name:
                self._by_stem.setdefault(name.with_suffix(""), []).append(image)

    def of(self, source: Source, file: Container) -> Source:
        if file.header.is_archive:
            entry, name = read_description(file).entry, source.relative.parent
            if entry.kind != Kind.FOLDER:
                name /= archived_name(source.relative.name, entry)
            if name not in self._entries:
                raise NllError(f"there is no original {Path(self._folder, name)}")
            original = self._entries[name]
            # Without --archive, a link to an image is followed.
            is_followed = (entry.kind, original.kind) == (Kind.FILE, Kind.LINK)
            return dataclasses.replace(original, kind=Kind.FILE) if is_followed else original
        stem = source.relative.with_suffix("")
        matches = [self._images[stem]] if stem in self._images else self._by_stem.get(stem, [])
        if len(matches) != 1:
            raise NllError(f"{len(matches) or 'no'} originals have its name; verify it by itself")
        return matches[0]

    def never_encoded(
        self, sources: list[Source], images_only: bool
    ) -> tuple[list[Source], str | None]:
        """A failure for each file, link or empty folder that none of `sources` stands for.

        Also a warning about the other folders that have no record.
        """
        covered, are_archives = set(), []
        for source in (source for source in sources if not source.passed_over):
            try:
                file = Container(source.map(), self._limits)
                are_archives.append(file.header.is_archive)
                covered.add(self.of(source, file).relative)
            except (NllError, OSError):
                # It fails by itself, so its original need not fail too.
                covered.add(source.relative.parent / source.relative.name.removesuffix(SUFFIX))
        packed = {os.path.realpath(source.name) for source in sources if not source.passed_over}
        parents = {name.parent for name in self._entries if name.name}
        # Only --archive promises to keep folders. A copy may have dropped all its hidden records.
        keeps_folders = all(are_archives) or not covered.isdisjoint({Path(), *parents})
        missing = FileNotFoundError("it has no .nll file")
        failures, folders = [], []
        for name, entry in (self._images if images_only else self._entries).items():
            is_packed = entry.kind == Kind.FILE and os.path.realpath(entry.name) in packed
            if name in covered or is_packed:
                continue
            if entry.kind != Kind.FOLDER or (keeps_folders and name not in parents):
                failures.append(Source(entry.path, name, error=entry.error or missing))
            elif keeps_folders or name not in parents:
                folders.append(entry.name)
        if not folders:
            return failures, None
        which = folders[0] + f" and {len(folders) - 1} more" * (len(folders) > 1)
        if keeps_folders:
            return failures, f"no .nll record keeps the mode and time of the folder {which}"
        return failures, f"only --archive would keep the empty folder {which}"
