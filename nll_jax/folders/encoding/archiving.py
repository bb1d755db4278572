"""A source as an archive, which restores the file, link or folder itself."""

import contextlib
import functools
import hashlib
import os
import re
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

from nll_jax.errors import DamagedFileError, NllError
from nll_jax.extras import MissingExtraError
from nll_jax.files import fidelity
from nll_jax.files import metadata as meta
from nll_jax.files.archive import judging, packing, recognition
from nll_jax.files.archive.bounds import ArrayBound, settle_bounds
from nll_jax.files.archive.survey import KeepWholeError, Survey
from nll_jax.files.io import mapping, windows
from nll_jax.files.io.mapping import Scratch
from nll_jax.files.io.snapshot import ChangedError
from nll_jax.folders.encoding import flattening
from nll_jax.folders.encoding.forms import Form
from nll_jax.folders.encoding.orders import RuleMatcher
from nll_jax.folders.manifest.entries import MEMBER_NOTE
from nll_jax.folders.report import Watcher
from nll_jax.folders.samples import decode_all
from nll_jax.folders.sources import SUFFIX, Source
from nll_jax.format.archive import Entry, Kind, read_description
from nll_jax.format.container import Container
from nll_jax.format.document import Tolerance
from nll_jax.text import describe_error

# An archive has a note of this name if its source was a sparse file.
SPARSE_NOTE = "sparse"
ARCHIVE_ADVICE = "--archive takes it as it is"
_MAX_REASON_BYTES = 80
_GDAL_COMPANIONS = (".msk", ".ovr", ".MSK", ".OVR")
_OME_LINK = re.compile(rb"<(\w+:)?(UUID [^>]*FileName|BinaryOnly )")
_OME_ROOM = 2**24
_GDAL_METADATA = re.compile(rb"<GDALMetadata")


def is_named_by_others(source: Source, content: memoryview) -> bool:
    """Whether a mask, an overview or an OME file needs a name that plain decoding would change."""
    if source.path is None or source.path.suffix in (".tif", ".png", ".npy"):
        return False
    if source.name.endswith(_GDAL_COMPANIONS):
        return True
    if any(os.path.exists(f"{source.path}{suffix}") for suffix in _GDAL_COMPANIONS):
        return True
    ends = content[:_OME_ROOM], content[_OME_ROOM:][-_OME_ROOM:]
    return content[:2] in (b"II", b"MM") and any(map(_OME_LINK.search, ends))


def entry_of(source: Source, cut: int, ending: bytes) -> Entry:
    if (status := source.status()) is None:
        return Entry(Kind.FILE, 0o600, time.time_ns())
    return Entry(source.kind, windows.portable_mode(status), status.st_mtime_ns, cut, ending)


def lost_ending(source: Source, path: Path | None) -> bytes:
    """What the output's name lacks of the source's suffix."""
    name = source.path.name if source.path else ""
    stem = path.name.removesuffix(SUFFIX) if path else ""
    suffixes = "".join(Path(name).suffixes[-2 if name.endswith(".gz") else -1 :])
    return b"" if stem.endswith(suffixes) else os.fsencode(suffixes)


class Archive(Form):
    """A source on its way into an archive.

    Without --archive, damage and wrong options are refused as they are for any image.
    """

    # What `is_needed` found is kept for its one later use, since a survey expands every sample.
    _trial: tuple[Survey, list[ArrayBound], RuleMatcher, list[str]] | None = None

    @functools.cached_property
    def entry(self) -> Entry:
        cut, ending = self.order.cut, self.order.ending
        if self.source.kind != Kind.FOLDER and not cut:
            ending = lost_ending(self.source, self.order.path)
        return entry_of(self.source, cut, ending)

    def _fingerprint(self) -> bytes:
        options = self.options
        words = b"%s %d %d " % (self.matcher.settings, options.effort, options.archive)
        digest = hashlib.blake2b(self.params.digest + words, digest_size=8)
        for block in self.snapshot.blocks():
            digest.update(block)
        return digest.digest()

    def is_finished(self, file: Container) -> bool:
        if not file.header.is_archive:
            return False
        found, order = read_description(file), self.order
        is_named = any(is_specific and rule.may_move for rule, is_specific in order.rules)
        if (
            self.options.exact or (order.checksum and not is_named)
        ) and not found.restores_same_bytes:
            return False
        if order.referrer and file.header.tau and not is_named:
            return False
        is_same = found.notes.get(meta.FINGERPRINT) == self._fingerprint()
        return is_same and found.entry == self.entry

    def is_needed(self, scratch: Callable[[], Scratch]) -> bool:
        """Whether even without --archive, the source's pages alone would not do what is asked."""
        content, options, order = self.snapshot.content, self.options, self.order
        if (
            options.exact
            or order.checksum
            or fidelity.only_an_archive_keeps(content, options.limits)
            or is_named_by_others(self.source, content)
        ):
            return True
        is_tiff = content[:2] in (b"II", b"MM")
        # As an archive, such a file is not held in memory.
        is_large = is_tiff and len(content) >= mapping.LARGE_BYTES and options.nodata is None
        has_bands = is_tiff and options.may_move and _GDAL_METADATA.search(content)
        if not (is_large or has_bands or order.rules):
            return False
        trial = Archive(self.source, order, options, self.snapshot)
        with contextlib.suppress(NllError), meta.collecting_losses() as losses:
            found = trial._surveyed(scratch())
            has_meaning = any(bound.physical_tau or bound.is_guess for bound in trial.bounds)
            has_own_rule = any(rule.arrays is not None for rule in trial.matcher.used)
            if (is_large and found.pages[0].metadata) or has_meaning or has_own_rule:
                self._trial = found, trial.bounds, trial.matcher, losses
        return self._trial is not None

    def _surveyed(self, scratch: Scratch) -> Survey:
        if self._trial:
            (found, self.bounds, self.matcher, losses), self._trial = self._trial, None
            for loss in losses:
                meta.not_kept(loss)
            return found
        options, order = self.options, self.order
        found = recognition.survey(self.snapshot.content, options.limits, scratch, options.archive)
        self.bounds = settle_bounds(
            found,
            self.matcher,
            path=self.source.path,
            names=[self.source.name, *order.link_names],
            axes=options.axes,
            is_archive=options.archive,
            exact_because=order.exact_because,
        )
        return found

    @contextlib.contextmanager
    def _or_whole(self) -> Iterator[None]:
        """Notes why the source must be stored whole, if the block fails."""
        try:
            yield
        except ChangedError:
            raise
        except (NllError, MemoryError) as error:
            if not (self.options.archive or isinstance(error, KeepWholeError)):
                if isinstance(error, DamagedFileError):
                    raise DamagedFileError(f"{error}; {ARCHIVE_ADVICE}") from None
                raise
            if isinstance(error, MissingExtraError):
                meta.not_kept(f"it is stored whole, because {error}")
            self.bounds, self.why_whole = [], describe_error(error).split(";")[0]
            # A rule for the whole file counts as used, although no array was found.
            self.matcher(None)

    def plan(self, scratch: Scratch) -> None:
        if self.entry.kind == Kind.FILE:
            with self._or_whole():
                flattening.warn(self._surveyed(scratch).pages, Tolerance())

    def write(self, out: IO[bytes], scratch: Scratch, watcher: Watcher) -> None:
        content, options = self.snapshot.content, self.options
        notes = {meta.FINGERPRINT: self._fingerprint()}
        notes |= {MEMBER_NOTE: b""} if self.order.place else {}
        notes |= {SPARSE_NOTE: b""} if self.snapshot.is_sparse else {}
        if self.entry.kind == Kind.FILE:
            if origin := recognition.recognise(content):
                notes[meta.ORIGIN] = origin.encode()
            with self._or_whole():
                found = self._surveyed(scratch)
                is_exact = not any(bound.may_move for bound in self.bounds)
                is_separate = origin == "tif" and not found.joins_pages
                packing.write_surveyed(
                    out,
                    content,
                    found,
                    self.entry,
                    notes | ({judging.SEPARATE_PAGES_NOTE: b""} if is_separate else {}),
                    lambda pages, spill: self._encode(pages, spill, Tolerance(), watcher),
                    lambda coded: decode_all(coded, self.params, scratch)[0],
                    scratch,
                    same_bytes=is_exact and bool(options.exact or self.order.checksum),
                )
                flattening.warn(found.pages, Tolerance())
                return
            reason = str(self.why_whole).encode(errors="replace")
            notes[packing.WHY_WHOLE_NOTE] = reason[:_MAX_REASON_BYTES]
            out.seek(0)
            out.truncate()
        packing.write_whole(out, content, self.entry, notes, options.limits, scratch)
