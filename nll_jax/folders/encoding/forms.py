"""What the two forms of a .nll file share: an archive of a source, and a plain image."""

import abc
from collections.abc import Iterable
from typing import IO

from nll_jax.files.archive.bounds import ArrayBound
from nll_jax.files.io.mapping import Scratch
from nll_jax.files.io.snapshot import Snapshot
from nll_jax.folders.encoding.orders import RuleMatcher, WorkOrder
from nll_jax.folders.options import EncodeOptions
from nll_jax.folders.report import Watcher
from nll_jax.folders.sources import Source
from nll_jax.format.container import Container
from nll_jax.format.document import Page, Tolerance


class Form(abc.ABC):
    """One source on its way into a .nll file.

    Attributes:
        bounds: What holds for each of its arrays, once it has been planned or written.
        why_whole: Why the source has no arrays, once it has been planned or written.
    """

    def __init__(
        self, source: Source, order: WorkOrder, options: EncodeOptions, snapshot: Snapshot
    ) -> None:
        self.source, self.order, self.options, self.snapshot = source, order, options, snapshot
        self.params = options.params_or_default
        self.matcher = RuleMatcher(options, order)
        self.bounds: list[ArrayBound] = []
        self.why_whole: str | None = None

    @abc.abstractmethod
    def is_finished(self, file: Container) -> bool:
        """Whether a sound file was made from this source by these options."""

    @abc.abstractmethod
    def plan(self, scratch: Scratch) -> None:
        """Finds the arrays and their bounds."""

    @abc.abstractmethod
    def write(self, out: IO[bytes], scratch: Scratch, watcher: Watcher) -> None:
        """Writes the .nll file into an empty file that can be read back."""

    def _encode(
        self, pages: list[Page], spill: IO[bytes] | None, tolerance: Tolerance, watcher: Watcher
    ) -> Iterable[bytes]:
        from nll_jax.codec.pages import encode_in_pieces

        fields = dict(vars(tolerance))
        return encode_in_pieces(
            self.params,
            pages,
            fields.pop("taus"),
            spill,
            effort=self.matcher.effort,
            limits=self.options.limits,
            progress=watcher.within(pages),
            **fields,
        )
