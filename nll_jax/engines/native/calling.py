"""One call into libnll: its share of the cores, its callbacks, Ctrl-C, and its errors."""

import functools
import threading
from collections.abc import Callable
from typing import Any, TypeVar

from nll_jax.engines import threads
from nll_jax.engines.native import structs
from nll_jax.engines.native.structs import Result
from nll_jax.errors import DamagedFileError, FormatError, LimitError, NllError
from nll_jax.format.document import Limits

Outcome = TypeVar("Outcome")

# At each effort so many samples take about a tenth of a second, which nobody needs to interrupt.
_QUICK_SAMPLES = (2**23, 2**17, 2**14, 2**13)
_SECONDS_BETWEEN_INTERRUPT_CHECKS = 0.02
_ERRORS = {Result.FORMAT: FormatError, Result.DAMAGED: DamagedFileError, Result.LIMIT: LimitError}

# The calls that this process is making share its cores.
_running_calls: set["Call"] = set()


@functools.lru_cache(maxsize=16)
def limits_struct(limits: Limits) -> structs.Limits:
    """libnll takes 0 for its default, so the caller must refuse what a limit of 0 forbids."""
    return structs.Limits(*(min(max(value, 1), 2**64 - 1) for value in vars(limits).values()))


class Call:
    """The state of one call into libnll, or of several that run at once.

    Attributes:
        control: What libnll is told of how to run.
        runs_python: Whether libnll may call back into Python.
    """

    def __init__(self, progress: Callable[[int], object] | None) -> None:
        share = threads.usable_cores() // (len(_running_calls) + 1)
        self.control = structs.Control(min(max(share, 1), threads.MAX_WORKERS))
        self.runs_python = False
        self._raised: list[BaseException] = []
        if progress:
            self.control.progress = self.callback(structs.Progress, lambda _, n: progress(n))

    def callback(self, kind: Any, action: Callable[..., object]) -> Any:
        """`action` as a callback of this `kind`. What it raises stops the call, and is kept."""

        def guarded(*arguments: Any) -> bool:
            try:
                action(*arguments)
            except BaseException as error:
                self._raised.append(error)
                return False
            return True

        self.runs_python = True
        return kind(guarded)

    def error_from(self, error: structs.Error) -> BaseException:
        """The exception that stands for one of libnll's errors."""
        message = error.message.decode(errors="replace")
        if error.code == Result.CALLBACK and self._raised:
            return self._raised[0]
        if error.code == Result.MEMORY:
            return MemoryError(message)
        if error.code == Result.LIMIT:
            message += "; raise that limit if you trust the image"
        return _ERRORS.get(error.code, NllError)(message)

    def run(self, work: Callable[[], Outcome], samples: int, effort: int) -> Outcome:
        """Runs `work`, which calls libnll with this control and frees whatever it gets from it.

        Python handles a signal only on the main thread, and only between its own instructions. So
        long work goes to another thread while this one waits. So does work with callbacks, inside
        which an interrupt could not be passed on.
        """
        _running_calls.add(self)
        try:
            if not self.runs_python and samples <= _QUICK_SAMPLES[min(effort, 3)]:
                return work()
            return self._run_on_another_thread(work)
        finally:
            _running_calls.discard(self)

    def _run_on_another_thread(self, work: Callable[[], Outcome]) -> Outcome:
        outcomes: list[Outcome] = []
        errors: list[BaseException] = []
        done = threading.Event()

        def run_and_keep_outcome() -> None:
            try:
                outcomes.append(work())
            except BaseException as error:
                errors.append(error)
            done.set()

        thread = threading.Thread(target=run_and_keep_outcome, name="nll_jax")
        try:
            try:
                thread.start()
            except RuntimeError:  # The system has no thread to give.
                run_and_keep_outcome()
            while not done.wait(_SECONDS_BETWEEN_INTERRUPT_CHECKS):
                threads.stop_if_cancelled()
        finally:
            self.control.stop = 1
            if thread.is_alive():
                thread.join()
        if errors:
            raise errors[0]
        return outcomes[0]
