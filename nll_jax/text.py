"""Words for errors, bounds and sizes, and keeping users' text from acting as anything but text."""


def printable(text: object) -> str:
    """One line in which file names and metadata cannot act as terminal controls."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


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


def human_bytes(size: int) -> str:
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if abs(size) >= scale:
            return f"{size / scale:.1f} {unit}"
    return f"{size} bytes"


def size_change(before: int, after: int, *, with_saving: bool) -> str:
    text = f"{human_bytes(before)} -> {human_bytes(after)}"
    if not with_saving or not before:
        return text
    verb = "saved" if after <= before else "grew by"
    return f"{text}, {verb} {human_bytes(abs(before - after))} ({abs(1 - after / before):.1%})"
