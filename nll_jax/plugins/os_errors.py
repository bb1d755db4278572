"""Our errors as OSErrors too, which is what Pillow's callers catch for a file it cannot read."""

import contextlib
from collections.abc import Iterator
from typing import Self

from nll_jax.errors import DamagedFileError, FormatError, LimitError, NllError, WrongModelError


class NllOSError(NllError, OSError):
    def __new__(cls, *args: object) -> Self:
        # Dask's pickling calls __new__ directly, which that of ValueError, the first base, refuses.
        return OSError.__new__(cls, *args)


class FormatOSError(FormatError, NllOSError):
    pass


class DamagedFileOSError(DamagedFileError, NllOSError):
    pass


class WrongModelOSError(WrongModelError, NllOSError):
    pass


class LimitOSError(LimitError, NllOSError):
    pass


_TWINS: dict[type[NllError], type[NllOSError]] = {
    FormatError: FormatOSError,
    DamagedFileError: DamagedFileOSError,
    WrongModelError: WrongModelOSError,
    LimitError: LimitOSError,
}


@contextlib.contextmanager
def as_os_errors() -> Iterator[None]:
    """Raises an NllError again as its subclass that is also an OSError."""
    try:
        yield
    except NllError as error:
        raise _TWINS.get(type(error), NllOSError)(*error.args) from None
