"""Encodes one source, as an archive or as a plain image."""

import argparse
import contextlib
import dataclasses
import hashlib
from collections.abc import Iterable
from pathlib import Path
from typing import IO

from nll_jax.errors import FormatError, NllError
from nll_jax.files import fidelity, nodata, read_pages, writing
from nll_jax.files import metadata as meta
from nll_jax.files.archive.packing import WHY_WHOLE
from nll_jax.files.archive.survey import Survey
from nll_jax.files.io import mapping
from nll_jax.files.outline import check_stored_bytes, outline
from nll_jax.folders import options
from nll_jax.folders.encoding import archiving, flattening
from nll_jax.folders.options import settings_of
from nll_jax.folders.outputs import Outputs
from nll_jax.folders.progress import Progress
from nll_jax.folders.report import Outcome
from nll_jax.folders.sources import PIPE, Source
from nll_jax.folders.workers import SMALL_BYTES, Turn
from nll_jax.format.archive import Kind, read_description
from nll_jax.format.container import MAGIC, Container
from nll_jax.format.document import Page
from nll_jax.format.model_store import load_stored
from nll_jax.format.params import Params
from nll_jax.format.stream_view import StreamView
from nll_jax.text import size_change


def fingerprint(image_file: bytes | memoryview) -> bytes:
    return hashlib.blake2b(image_file, digest_size=8).digest()


def _finished_pages(
    path: Path, image_file: memoryview, params: Params, args: argparse.Namespace
) -> list[Page] | None:
    """The outline of `path`, if it is sound and was made from this image with these settings."""
    try:
        file = Container(Source(path, path).map(), options.limits_of(args))
        if file.header.is_archive:
            return None
        check_stored_bytes(file)
        pages = outline(file)
    except NllError:
        return None
    metadata = pages[0].metadata
    # A folder that version 1.0.0 began holds files of its own default model.
    models = [params] if args.model else [params, load_stored("predictive")]
    is_same = (
        metadata.get(meta.SETTINGS, b"tau=%d" % file.header.tau) == settings_of(args)
        and file.header.effort == args.effort
        and any(model.digest.startswith(file.header.model_hash) for model in models)
        and metadata.get(meta.FINGERPRINT) == fingerprint(image_file)
    )
    return pages if is_same else None


def _pages_to_encode(image_file: memoryview, args: argparse.Namespace) -> list[Page]:
    from nll_jax.codec import arguments

    pages = read_pages(image_file, limits=options.limits_of(args))
    as_read = pages
    if args.nodata is not None:
        pages = [nodata.declared(page, args.nodata) for page in pages]
    if lost := fidelity.unwritten(as_read, writing.default_format(pages)):
        meta.not_kept(f"decoding will leave out {'; '.join(lost)}; --archive keeps everything")
    first, *others = pages
    if first.axes and args.axes not in (None, first.axes):
        meta.not_kept(f"--axes is for .npy arrays; this image's pages have the axes {first.axes}")
    metadata = {**first.metadata, meta.FINGERPRINT: fingerprint(image_file)}
    header_says_all = (
        first.axes
        and settings_of(args).removeprefix(b"tau=").isdigit()
        and all(arguments.is_image(page.samples) for page in pages)
    )
    if not header_says_all:
        metadata[meta.SETTINGS] = settings_of(args)
    return [dataclasses.replace(first, metadata=metadata, axes=first.axes or args.axes), *others]


class Encoder:
    """For one run."""

    def __init__(self, args: argparse.Namespace, params: Params, outputs: Outputs) -> None:
        self.args, self.params, self.outputs = args, params, outputs
        self.progress = Progress()
        self.archiver = archiving.Archiver(args, params, settings_of(args))

    def turn(self, source: Source) -> Turn:
        is_small = (status := source.status()) and status.st_size <= SMALL_BYTES
        return Turn.SMALL if is_small and self.params.spec.kind != "layered" else Turn.LARGE

    def _pieces(self, pages: list[Page], spill: IO[bytes] | None) -> Iterable[bytes]:
        from nll_jax.codec.pages import encode_in_pieces

        args = self.args
        return encode_in_pieces(
            self.params,
            pages,
            args.tau,
            spill,
            effort=args.effort,
            limits=options.limits_of(args),
            relative=args.relative,
            stable=args.stable,
            progress=self.progress.within(pages),
        )

    def encode(self, source: Source) -> Outcome:
        if self.args.archive:
            return self._archive(source, *self.outputs.for_archiving(source))
        content = source.map()
        if content[: len(MAGIC)] == MAGIC:
            raise NllError("this is already a .nll file; `nll decode` reads it")
        path, found = self.outputs.for_encoding(source), None
        is_needed = archiving.is_needed(source, content, self.args)
        if not is_needed and archiving.is_large_tiff(content, self.args):
            with contextlib.suppress(NllError):
                found = self.archiver.survey(source, content, self.outputs.scratch(path, source))
        if is_needed or (found and found.pages[0].metadata):
            return self._archive(source, path, 0, b"", content, found)
        return self._plain(source, path, content)

    def _plain(self, source: Source, path: Path | None, content: memoryview) -> Outcome:
        args, outputs = self.args, self.outputs
        if path is not None and outputs.is_taken(path):
            if args.resume and (pages := _finished_pages(path, content, self.params, args)):
                outputs.claim(path, source)
                return self._outcome(source, path, len(content), path.stat().st_size, pages, False)
            outputs.require_replaceable(path, args.resume)
        try:
            pages = _pages_to_encode(content, args)
        except FormatError as error:
            raise type(error)(f"{error}; {archiving.TAKES_IT}") from None
        # Other formats are read into memory whole, so spilling would save little.
        spills = pages[0].metadata[meta.ORIGIN] == b"npy" and mapping.is_large(pages)
        room = outputs.scratch(path, source).stream(len(content)) if spills else None
        with room or contextlib.nullcontext() as spill:
            pieces = self._pieces(pages, spill)
            size = outputs.write(path, pieces, source, outputs.access(path, source, with_time=True))
        flattening.warn(pages, args.tau, args.relative)
        return self._outcome(source, path, len(content), size, pages, True)

    def _archive(
        self,
        source: Source,
        path: Path | None,
        cut: int,
        ending: bytes,
        content: memoryview | None = None,
        found: Survey | None = None,
    ) -> Outcome:
        args, outputs, file = self.args, self.outputs, None
        if source.kind != Kind.FOLDER and not cut:
            ending = archiving.lost_ending(source, path)
        entry, before = archiving.entry_of(source, cut, ending), _stamp(source)
        content = source.map() if content is None else content
        if path is not None and outputs.is_taken(path):
            file = self.archiver.finished(path, content, entry) if args.resume else None
            if file is not None:
                outputs.claim(path, source)
            elif source.kind == Kind.FOLDER and archiving.is_folder_record(path):
                # A folder's time changes with what it holds, and its record has nothing to lose.
                path.unlink()
            else:
                outputs.require_replaceable(path, args.resume)
        if is_new := file is None:
            scratch = outputs.scratch(path, source)
            with outputs.draft(path, source, outputs.access(path, source, with_time=False)) as out:
                self.archiver.write(out, source, content, entry, self._pieces, scratch, found)
                if source.kind == Kind.FILE and _stamp(source) != before:
                    raise NllError("it changed while it was being read")
                file = Container(StreamView(out, 0), options.limits_of(args))
                notes = read_description(file).notes
        else:
            notes = read_description(file).notes
        if source.kind == Kind.FOLDER:
            return Outcome("ok", is_listed=False)
        assert file is not None
        pages = outline(file, with_metadata=False)
        why = notes.get(WHY_WHOLE, b"it is a link").decode(errors="replace")
        return self._outcome(source, path, len(content), file.file_bytes, pages, is_new, why)

    def _outcome(
        self,
        source: Source,
        path: Path | None,
        before: int,
        after: int,
        pages: list[Page],
        is_new: bool,
        why_whole: str | None = None,
    ) -> Outcome:
        bits = 8 * after / sum(page.samples.size for page in pages) if pages else None
        how = f"{bits:.3f} bits a sample" if pages else f"stored whole: {why_whole}"
        result = f"{size_change(before, after, with_saving=True)}, {how}"
        return Outcome(
            "ok" if is_new else "resumed",
            [f"{source.name} -> {path or PIPE}: {result if is_new else 'already done'}"],
            {
                "output": str(path or PIPE),
                "input_bytes": before,
                "output_bytes": after,
                "bits_per_sample": bits,
                "tau": self.args.tau,
                "effort": self.args.effort,
                "model": self.params.name,
                "stored_whole": None if pages else why_whole,
            },
        )


def _stamp(source: Source) -> tuple[int, int] | None:
    status = source.status()
    return status and (status.st_size, status.st_mtime_ns)
