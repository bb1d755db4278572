"""Text for a person at a terminal."""

import sys

from nll_jax.text import printable


def describe_error(error: BaseException) -> str:
    """The cause of a failure, without a traceback or an error number."""
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}: {error.filename}" if error.filename else error.strerror
    if isinstance(error, MemoryError):
        return "not enough memory"
    return str(error)


def plain_tau(tau: float | tuple[float, ...]) -> float | tuple[float, ...]:
    """With whole numbers as ints."""
    taus = tau if isinstance(tau, tuple) else (tau,)
    taus = tuple(int(each) if each <= 2**53 and each == int(each) else each for each in taus)
    return taus if isinstance(tau, tuple) else taus[0]


def describe_tau(tau: float | tuple[float, ...]) -> str:
    """As --tau takes it."""
    tau = plain_tau(tau)
    return ",".join(map(str, tau)) if isinstance(tau, tuple) else str(tau)


def complain(message: object) -> None:
    """Prints one line on standard error."""
    print(f"nll: {printable(message)}", file=sys.stderr)
