"""`nll encode` of one source as an archive."""

import argparse
import dataclasses
import hashlib
import os
import re
import stat
import time
from pathlib import Path
from typing import IO

from nll_jax.errors import DamagedFileError, NllError
from nll_jax.extras import MissingExtraError
from nll_jax.files import fidelity
from nll_jax.files import metadata as meta
from nll_jax.files.archive import judging, packing, recognition
from nll_jax.files.archive.survey import KeepWholeError, Survey, names_classes
from nll_jax.files.io.mapping import LARGE_BYTES, Scratch
from nll_jax.files.nodata import as_sample, parse
from nll_jax.files.outline import check_stored_bytes
from nll_jax.folders import options
from nll_jax.folders.encoding import flattening
from nll_jax.folders.samples import decode_all
from nll_jax.folders.sources import SUFFIX, Source
from nll_jax.format.archive import Entry, Kind, read_description
from nll_jax.format.container import Container
from nll_jax.format.document import Page
from nll_jax.format.params import Params
from nll_jax.text import describe_error

TAKES_IT = "--archive takes it as it is"
_MAX_REASON_BYTES = 80
_GDAL_COMPANIONS = (".msk", ".ovr", ".MSK", ".OVR")
_GDAL_NODATA = re.compile(rb"<NoDataValue[^>]*>([^<]+)<")
_GDAL_CLASSES = re.compile(rb'<ColorTable|<CategoryNames|[>"]thematic[<"]|NODATA_VALUES')
_OME_LINK = re.compile(rb"<(\w+:)?(UUID [^>]*FileName|BinaryOnly )")
_OME_ROOM = 2**24


def is_named_by_others(source: Source, content: memoryview) -> bool:
    """Whether a mask, an overview or an OME file needs a name that plain decoding would change."""
    if source.path is None or source.path.suffix in (".tif", ".png", ".npy"):
        return False
    if source.name.endswith(_GDAL_COMPANIONS):
        return True
    if any(os.path.exists(source.name + suffix) for suffix in _GDAL_COMPANIONS):
        return True
    ends = content[:_OME_ROOM], content[_OME_ROOM:][-_OME_ROOM:]
    return content[:2] in (b"II", b"MM") and any(map(_OME_LINK.search, ends))


def is_needed(source: Source, content: memoryview, args: argparse.Namespace) -> bool:
    """Whether even without --archive, the source's pages alone would not keep its meaning."""
    return bool(
        fidelity.only_an_archive_keeps(content, options.limits_of(args))
        or is_named_by_others(source, content)
    )


def is_large_tiff(content: memoryview, args: argparse.Namespace) -> bool:
    """As an archive, such a file is not held in memory."""
    return len(content) >= LARGE_BYTES and content[:2] in (b"II", b"MM") and args.nodata is None


def _stated_beside(source: Source) -> tuple[float | None, bool]:
    """The no-data value in GDAL's .aux.xml file, and whether that wants every sample exact."""
    beside = source.name.removesuffix(".ovr") + ".aux.xml"
    if source.path is None or not os.path.isfile(beside):
        return None, False
    text = Path(beside).read_bytes()
    try:
        values = {parse(value.decode()) for value in _GDAL_NODATA.findall(text)}
    except ValueError:
        return None, True
    values = {value for value in values if value == value}
    return min(values, default=None), len(values) > 1 or bool(_GDAL_CLASSES.search(text))


def entry_of(source: Source, cut: int, ending: bytes) -> Entry:
    if (status := source.status()) is None:
        return Entry(Kind.FILE, 0o600, time.time_ns())
    return Entry(source.kind, stat.S_IMODE(status.st_mode), status.st_mtime_ns, cut, ending)


def is_folder_record(path: Path) -> bool:
    try:
        file = Container(Source(path, path).map(), None)
        return file.header.is_archive and read_description(file).entry.kind == Kind.FOLDER
    except NllError:
        return False


def lost_ending(source: Source, path: Path | None) -> bytes:
    """What the output's name lacks of the source's suffix."""
    name = source.path.name if source.path else ""
    stem = path.name.removesuffix(SUFFIX) if path else ""
    suffixes = "".join(Path(name).suffixes[-2 if name.endswith(".gz") else -1 :])
    return b"" if stem.endswith(suffixes) else os.fsencode(suffixes)


@dataclasses.dataclass(frozen=True)
class Archiver:
    """For one run. `settings` are the options that decide the samples."""

    args: argparse.Namespace
    params: Params
    settings: bytes

    def _fingerprint(self, content: memoryview) -> bytes:
        words = b"%s %d %d " % (self.settings, self.args.effort, self.args.archive)
        digest = hashlib.blake2b(self.params.digest + words, digest_size=8)
        digest.update(content)
        return digest.digest()

    def finished(self, path: Path, content: memoryview, entry: Entry) -> Container | None:
        """The archive at `path`, if it is sound and was made from this source by these options."""
        try:
            file = Container(Source(path, path).map(), options.limits_of(self.args))
            if not file.header.is_archive:
                return None
            check_stored_bytes(file)
            found = read_description(file)
        except NllError:
            return None
        is_same = found.notes.get(meta.FINGERPRINT) == self._fingerprint(content)
        return file if is_same and found.entry == entry else None

    def survey(self, source: Source, content: memoryview, scratch: Scratch) -> Survey:
        args = self.args
        found = recognition.survey(content, options.limits_of(args), scratch, args.archive)
        says_so = found.origin in recognition.SCIENTIFIC or ".msk" in source.name.lower()
        is_named = names_classes(" ".join(Path(source.name).parts[-2:]))
        stated, has_classes = _stated_beside(source)
        for number, page in enumerate(found.pages):
            if stated is not None and page.nodata is None:
                page = dataclasses.replace(page, nodata=as_sample(stated, page.samples.dtype))
            found.pages[number] = self._as_asked(page, found.origin)
            may_be_classes = says_so or (args.archive and page.samples.dtype.kind in "iu")
            if has_classes or (is_named and may_be_classes):
                found.keep_exact(number)
        return found

    def _as_asked(self, page: Page, origin: str) -> Page:
        axes, nodata = self.args.axes, self.args.nodata
        if axes and origin == "npy":
            page = dataclasses.replace(page, axes=axes)
        elif axes not in (None, page.axes):
            meta.not_kept(
                f"--axes is for .npy arrays; this file's samples have the axes {page.axes}"
            )
        if nodata is None:
            return page
        sample = as_sample(nodata, page.samples.dtype)
        if page.nodata not in (None, sample):
            meta.not_kept(f"the header stays as it is, so its no-data value, {page.nodata}, holds")
            return page
        return dataclasses.replace(page, nodata=sample)

    def write(
        self,
        out: IO[bytes],
        source: Source,
        content: memoryview,
        entry: Entry,
        encode: packing.Encode,
        scratch: Scratch,
        found: Survey | None = None,
    ) -> None:
        """Without --archive, damage and wrong options are refused as they are for any image."""
        notes = {meta.FINGERPRINT: self._fingerprint(content)}
        if entry.kind == Kind.FILE:
            if origin := recognition.recognise(bytes(content[: recognition.HEAD_BYTES])):
                notes[meta.ORIGIN] = origin.encode()
            try:
                found = found or self.survey(source, content, scratch)
                packing.write_surveyed(
                    out,
                    content,
                    found,
                    entry,
                    notes | ({judging.APART: b""} if origin == "tif" and not found.stacks else {}),
                    encode,
                    lambda coded: decode_all(coded, self.params, scratch)[0],
                    scratch,
                )
                flattening.warn(found.pages, self.args.tau, self.args.relative)
                return
            except (NllError, MemoryError) as error:
                if not (self.args.archive or isinstance(error, KeepWholeError)):
                    if isinstance(error, DamagedFileError):
                        raise DamagedFileError(f"{error}; {TAKES_IT}") from None
                    raise
                if isinstance(error, MissingExtraError):
                    meta.not_kept(f"it is stored whole, because {error}")
                reason = describe_error(error).split(";")[0].encode(errors="replace")
                notes[packing.WHY_WHOLE] = reason[:_MAX_REASON_BYTES]
            out.seek(0)
            out.truncate()
        packing.write_whole(out, content, entry, notes, options.limits_of(self.args), scratch)
