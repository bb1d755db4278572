"""Pairs the .nll files of a folder with the files that they were made from."""

import contextlib
import dataclasses
import os
from pathlib import Path

from nll_jax.cli.input_files import SUFFIX, Source, collect, is_anything, is_image
from nll_jax.cli.outputs import archived_name
from nll_jax.errors import NllError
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

    def never_encoded(self, sources: list[Source], images_only: bool) -> list[Source]:
        """A failure for each file, link or empty folder that none of `sources` stands for."""
        covered = set()
        for source in (source for source in sources if not source.passed_over):
            try:
                covered.add(self.of(source, Container(source.map(), self._limits)).relative)
            except (NllError, OSError):
                # It fails by itself, so its original need not fail too.
                covered.add(
                    source.relative.with_name(source.relative.name.removesuffix(SUFFIX) or "_")
                )
        packed = {os.path.realpath(source.name) for source in sources if not source.passed_over}
        parents = {name.parent for name in self._entries if name.name}
        # Only an archive, which has a record of its top folder, promises to keep empty ones.
        keeps_folders = Path() in covered

        def is_missed(entry: Source) -> bool:
            if entry.kind == Kind.FOLDER:
                return keeps_folders and entry.relative not in parents
            return entry.kind == Kind.LINK or os.path.realpath(entry.name) not in packed

        missing = FileNotFoundError("it has no .nll file")
        return [
            Source(entry.path, entry.relative, error=entry.error or missing)
            for name, entry in (self._images if images_only else self._entries).items()
            if name not in covered and is_missed(entry)
        ]
