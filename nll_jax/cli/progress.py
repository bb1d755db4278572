"""A progress bar that counts files, and moves within each."""

import contextlib
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from nll_jax.format.document import Page

_LAYOUT = "{l_bar}{bar}| {n:.2f}/{total} files [{elapsed}<{remaining}]"


class Progress:
    """Does nothing unless it is being shown."""

    def __init__(self) -> None:
        self._bar: Any = None
        self._files_done = 0
        self._lock = threading.Lock()

    @contextlib.contextmanager
    def showing(self, files: int) -> Iterator[None]:
        from tqdm import tqdm

        # Its thread would keep the run from forking workers.
        tqdm.monitor_interval = 0

        with tqdm(
            total=files, leave=False, dynamic_ncols=True, miniters=0, bar_format=_LAYOUT
        ) as self._bar:
            yield

    def hidden(self) -> contextlib.AbstractContextManager[Any]:
        """Makes room for other output."""
        return contextlib.nullcontext() if self._bar is None else self._bar.external_write_mode()

    def within(self, pages: Sequence[Page]) -> Callable[[int], None]:
        """A function that any thread may tell how many more of these pages' samples are done."""
        total, done = sum(page.samples.size for page in pages), 0

        def advance(samples: int) -> None:
            nonlocal done
            with self._lock:
                done += samples
                self._move_to(self._files_done + min(done / total, 1))

        return advance

    def finish_file(self) -> None:
        self._files_done += 1
        self._move_to(self._files_done)

    def _move_to(self, files: float) -> None:
        if self._bar is not None:
            self._bar.n = files
            self._bar.update(0)
