"""Decodes one .nll file: restores its source, or writes its samples as an image."""

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from nll_jax.errors import NllError
from nll_jax.files import metadata as meta
from nll_jax.files import read_pages, writing
from nll_jax.files.archive.gzip_members import GZIP
from nll_jax.files.archive.judging import restored_bytes
from nll_jax.files.archive.recognition import DATASETS, SCIENTIFIC
from nll_jax.files.archive.restoring import hold_in_range
from nll_jax.files.formats import npy
from nll_jax.files.io import mapping
from nll_jax.files.io.atomic import is_stream
from nll_jax.files.io.mapping import Scratch
from nll_jax.folders import suffixes
from nll_jax.folders.decoding import selection
from nll_jax.folders.decoding.restoring import Restorer, is_newer
from nll_jax.folders.options import DecodeOptions
from nll_jax.folders.outputs import Outputs
from nll_jax.folders.report import Outcome, Status, Watcher
from nll_jax.folders.samples import decode_all
from nll_jax.folders.sources import SUFFIX, Source
from nll_jax.format.archive import Description, Kind, read_skeleton
from nll_jax.format.container import Container
from nll_jax.format.document import Page
from nll_jax.text import size_change

_NETPBM = {b"P1": "pbm", b"P2": "pgm", b"P3": "ppm", b"P4": "pbm", b"P5": "pgm", b"P6": "ppm"}


def _is_finished(
    path: Path, source: Source, pages: list[Page], format: str, options: DecodeOptions
) -> bool:
    """Whether `path` is a sound image of the right size that is no older than its input."""
    if source.path is None or path.stat().st_mtime_ns < source.path.stat().st_mtime_ns:
        return False
    if not is_newer(path, source):
        return False
    try:
        if format == "npy":
            return np.lib.format.open_memmap(path, "r").shape == npy.shape_of(pages)
        found = read_pages(path, limits=options.limits)
    except (ValueError, EOFError):
        return False
    sizes = [page.samples.shape[:2] for page in writing.pictures(pages)]
    return [page.samples.shape[:2] for page in found] == sizes


def _is_decoded_in_place(pages: list[Page], format: str) -> bool:
    """Whether the tiles go straight into a map of the output."""
    is_verbatim = format == "npy" and not any(meta.MAXIMUM in page.metadata for page in pages)
    return is_verbatim and mapping.is_large(pages)


def named_output(outputs: Outputs) -> Path | None:
    return outputs.file if outputs.file and not is_stream(outputs.file) else None


def chosen_format(options: DecodeOptions, outputs: Outputs) -> str | None:
    """The image format that the user asked for, if any."""
    named = named_output(outputs)
    by_name = writing.format_named(named.suffix if named else "")
    if options.format and by_name and options.format != by_name:
        raise NllError(f"--format {options.format} does not agree with the name {named}")
    return options.format or by_name


class FileDecoder:
    """Decodes one file, as the run's options ask."""

    def __init__(self, options: DecodeOptions, outputs: Outputs, watcher: Watcher) -> None:
        self.options, self.outputs, self.watcher = options, outputs, watcher
        self.params, self.limits = options.params, options.limits
        self.named, self.chosen = named_output(outputs), chosen_format(options, outputs)

    def decode(self, source: Source, file: Container, description: Description | None) -> Outcome:
        options = self.options
        if description and self._is_restored(source, file, description):
            return Restorer(options, self.outputs, self.watcher).restore(source, file, description)
        if self.named and not self.chosen:
            writing.format_of_path(self.named)
        if options.preview and not file.info.preview_bytes:
            raise NllError("the file has no preview; decode it, or encode with the model 'layered'")
        pages = selection.outline_for(file, options)
        if description is None or (pages and pages[0].metadata):
            return self._convert(source, file, pages, description)
        origin = meta.origin_of(description.notes)
        if (
            options.preview
            or origin in (*SCIENTIFIC, *DATASETS, "npy", "")
            or description.gzip_header
        ):
            if not pages:
                raise NllError("it is stored whole, so it can only be decoded as it was")
            if origin != "npy":
                meta.not_kept("only samples are written, in stored units and without their header")
            first = dataclasses.replace(pages[0], metadata={meta.ORIGIN: b"npy"})
            return self._convert(source, file, [first, *pages[1:]], description)
        # An image's metadata is in its own bytes.
        decoded, _ = decode_all(file, self.params, scratch := Scratch())
        skeleton = read_skeleton(file, description)
        any_stream = dataclasses.replace(description, recipe=None)
        image = restored_bytes(any_stream, skeleton, decoded, self.limits, scratch)
        return self._convert(source, file, read_pages(image, limits=self.limits), is_read=True)

    def _is_restored(self, source: Source, file: Container, description: Description) -> bool:
        """Whether the user asks for the archive's source, and not for a part or another format.

        Refuses to restore it under a name that would mislead.
        """
        if description.entry.kind != Kind.FILE:
            return True
        if not self.options.is_whole:
            return False
        if not (self.named or self.chosen):
            return True
        origin = meta.origin_of(description.notes)
        head = bytes(next(iter(read_skeleton(file, description)), b"")[: len(GZIP)])
        own = {None, origin, _NETPBM.get(head[:2]) if origin == "pnm" else None}
        name = source.name.removesuffix(SUFFIX) + os.fsdecode(description.entry.ending)
        if self.named and not self.options.format:
            own.add(writing.format_named(Path(name).suffix))
        if self.named and self.chosen in own:
            is_gzipped = bool(description.gzip_header) or head == GZIP
            suffixes.require_true(self.named.name, name, origin, is_gzipped)
        return self.chosen in own

    def _convert(
        self,
        source: Source,
        file: Container,
        pages: list[Page],
        description: Description | None = None,
        is_read: bool = False,
    ) -> Outcome:
        """Writes an image file. With `is_read` the pages have samples; else they outline `file`."""
        options, outputs = self.options, self.outputs
        parts = selection.select(pages, options, self.chosen)
        format = self.chosen or writing.default_format([part.page for part in parts])
        if format != "npy" and not is_read:
            parts = selection.as_pictures(file, parts)
        pages = [part.page for part in parts]
        writing.require_holds(pages, format)
        path = outputs.for_decoding(source, format)

        def outcome(status: Status, size: int, losses: Sequence[str] = ()) -> Outcome:
            change = size_change(len(file.data), size, with_saving=False)
            line = f"{source.name} -> {outputs.shown(path)}: "
            line += "already done" if status == "resumed" else change
            fields = {"output": outputs.shown(path), "format": format}
            sizes = {"input_bytes": len(file.data), "output_bytes": size}
            return Outcome(status, [line], {**fields, **sizes}, warnings=losses)

        if path is not None and outputs.is_taken(path, source):
            if outputs.may_keep(path) and _is_finished(path, source, pages, format, options):
                outputs.claim(path, source)
                return outcome(outputs.kept_status(path), path.stat().st_size)
            outputs.require_replaceable(path, is_lossy_copy=bool(file.header.tau))
        losses: list[str] = []
        if _is_decoded_in_place(pages, format) and not is_read:
            writing.prepare(pages, format)
            with outputs.draft(path, source, outputs.access(path, source, with_time=True)) as out:
                npy.write_header(out, pages)
                size = out.tell() + sum(page.samples.nbytes for page in pages)
                losses = mapping.fill_in_place(
                    out, pages, lambda arrays: self._fill(file, parts, arrays, description)[1]
                )
        else:
            if not is_read:
                pages, losses = self._fill(file, parts, None, description)
            image = writing.write_pages(pages, format)
            size = outputs.write(
                path, [image], source, outputs.access(path, source, with_time=True)
            )
        return outcome("salvaged" if losses else "ok", size, losses)

    def _fill(
        self,
        file: Container,
        parts: list[selection.Part],
        arrays: list[np.ndarray] | None,
        description: Description | None,
    ) -> tuple[list[Page], list[str]]:
        """The parts with their samples, and what --salvage passed over."""
        from nll_jax.codec.decoder import Decoder, Window, allocate

        options, like = self.options, [part.page for part in parts]
        progress = self.watcher.within(like)
        decoder = Decoder(self.params, file.data, self.limits, "auto", options.salvage, progress)
        if options.salvage or options.is_whole:
            decoder.read_sections()
        arrays = arrays or [allocate(page.samples.shape, page.samples.dtype) for page in like]
        pairs = list(zip(parts, arrays, strict=True))
        decoder.fill([Window(part.number, part.span, out) for part, out in pairs], options.preview)
        pages = [dataclasses.replace(part.page, samples=out) for part, out in pairs]
        if description:
            hold_in_range(pages, (description.layouts[part.number] for part in parts))
        return pages, decoder.losses
