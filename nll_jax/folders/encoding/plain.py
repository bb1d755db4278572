"""An image as a plain .nll file: its pages and their metadata, without the file around them."""

import contextlib
import dataclasses
import functools
import hashlib
import io
import math
from collections.abc import Iterable
from typing import IO, Any

from nll_jax.errors import FormatError
from nll_jax.files import fidelity, nodata, read_pages, writing
from nll_jax.files import metadata as meta
from nll_jax.files.archive.bounds import ArrayBound
from nll_jax.files.archive.survey import valid_ends
from nll_jax.files.formats import npy
from nll_jax.files.io import mapping
from nll_jax.files.io.mapping import Scratch
from nll_jax.files.outline import outline
from nll_jax.folders.encoding import flattening
from nll_jax.folders.encoding.archiving import ARCHIVE_ADVICE
from nll_jax.folders.encoding.forms import Form
from nll_jax.folders.options import EncodeOptions
from nll_jax.folders.report import Watcher
from nll_jax.format.container import Container
from nll_jax.format.document import Page
from nll_jax.format.model_store import load_stored


def fingerprint(image_file: Iterable[bytes | memoryview]) -> bytes:
    digest = hashlib.blake2b(digest_size=8)
    for block in image_file:
        digest.update(block)
    return digest.digest()


class PlainImage(Form):
    @functools.cached_property
    def _asked(self) -> EncodeOptions:
        """The run's options, with those of a rule for the whole file."""
        request = self.matcher(None)
        fields: Any = dict(
            vars(request.tolerance), nodata=request.nodata, effort=self.matcher.effort
        )
        return dataclasses.replace(self.options, tau=fields.pop("taus"), **fields)

    def is_finished(self, file: Container) -> bool:
        if file.header.is_archive:
            return False
        metadata = outline(file)[0].metadata
        # A folder that version 1.0.0 began holds files of its own default model.
        models = [self.params] + [load_stored("predictive")] * (self.options.model is None)
        return (
            metadata.get(meta.SETTINGS, b"tau=%d" % file.header.tau) == self._asked.settings
            and file.header.effort == self._asked.effort
            and any(model.digest.startswith(file.header.model_hash) for model in models)
            and metadata.get(meta.FINGERPRINT) == fingerprint(self.snapshot.blocks())
        )

    def keeps_bytes(self, file: Container) -> bool:
        """Whether decoding gives the source's bytes, which is sure only for a .npy file."""
        pages = outline(file)
        if file.header.tau or pages[0].metadata.get(meta.ORIGIN) != b"npy":
            return False
        npy.write_header(header := io.BytesIO(), pages)
        size = header.tell() + pages[0].samples.nbytes
        content = self.snapshot.content
        return size == len(content) and content[: header.tell()] == header.getvalue()

    def plan(self, scratch: Scratch) -> None:
        self._note_bounds(self._pages())

    def write(self, out: IO[bytes], scratch: Scratch, watcher: Watcher) -> None:
        pages = self._pages()
        # Other formats are read into memory whole, so spilling would save little.
        spills = pages[0].metadata[meta.ORIGIN] == b"npy" and mapping.is_large(pages)
        with scratch.stream(self.snapshot.size) if spills else contextlib.nullcontext() as spill:
            out.writelines(self._encode(pages, spill, self._asked.tolerance, watcher))
        self._note_bounds(pages)

    def _note_bounds(self, pages: list[Page]) -> None:
        """Records each page's largest bound in `bounds`, and warns of one that is too large."""
        flattening.warn(pages, self._asked.tolerance)
        for number, page in enumerate(pages):
            tau = max(self._asked.taus)
            if tau and self._asked.relative:
                low, high = valid_ends(page.samples, page.nodata) or (0, 0)
                tau *= high - low
            own = tau if page.samples.dtype.kind == "f" else math.floor(tau)
            if page.samples.dtype.kind == "b" or page.exact_channels == meta.every_channel(
                page.samples
            ):
                tau = own = 0
            self.bounds.append(
                ArrayBound(
                    None,
                    number,
                    own,
                    is_rounded_to_zero=tau > own == 0,
                    pointwise=self._asked.pointwise,
                )
            )

    def _pages(self) -> list[Page]:
        from nll_jax.codec import arguments

        asked, content = self._asked, self.snapshot.content
        try:
            pages = as_read = read_pages(content, limits=asked.limits)
        except FormatError as error:
            raise type(error)(f"{error}; {ARCHIVE_ADVICE}") from None
        arguments.checked_pointwise(asked.pointwise, [page.samples.dtype for page in pages])
        if asked.nodata is not None:
            pages = [nodata.declared(page, asked.nodata) for page in pages]
        if lost := fidelity.unwritten(as_read, writing.default_format(pages)):
            meta.not_kept(f"decoding will leave out {'; '.join(lost)}; --archive keeps everything")
        first, *others = pages
        if first.axes and asked.axes not in (None, first.axes):
            meta.not_kept(
                f"--axes is for .npy arrays; this image's pages have the axes {first.axes}"
            )
        metadata = {**first.metadata, meta.FINGERPRINT: fingerprint([content])}
        header_says_all = (
            first.axes
            and asked.settings.removeprefix(b"tau=").isdigit()
            and all(arguments.is_image(page.samples) for page in pages)
        )
        if not header_says_all:
            metadata[meta.SETTINGS] = asked.settings
        first = dataclasses.replace(first, metadata=metadata, axes=first.axes or asked.axes)
        return [first, *others]
