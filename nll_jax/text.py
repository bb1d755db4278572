"""Words for errors, bounds and sizes, and keeping users' text from acting as anything but text."""

import codecs
import re
from collections.abc import Mapping, Sequence

from nll_jax.errors import NllError


def printable(text: object) -> str:
    """One line in which file names and metadata cannot act as terminal controls."""
    if (text := str(text)).isprintable():
        return text
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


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


def describe_pointwise(share: float, tau: float | tuple[float, ...] = 0) -> str:
    is_alone = not any(tau if isinstance(tau, tuple) else (tau,))
    return f"{100 * share:.6g}% of each value" + f", or {describe_tau(tau)}" * (not is_alone)


def describe_tau(tau: float | tuple[float, ...]) -> str:
    """As --tau takes it."""
    tau = plain_tau(tau)
    return ",".join(map(str, tau)) if isinstance(tau, tuple) else str(tau)


def human_bytes(size: int) -> str:
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if abs(size) >= scale:
            return f"{size / scale:.1f} {unit}"
    return f"{size} bytes"


def parse_bytes(size: object) -> int:
    """A number of bytes, or a text such as 50GB or 1.5 TiB."""
    found = re.fullmatch(
        r"(\d+\.?\d*|\.\d+)(e\+?\d\d?)?\s*(?:([kmgtp])(i)?)?b?", str(size).strip().lower()
    )
    if found:
        power = " kmgtp".index(found[3] or " ")
        if count := int(float(found[1] + (found[2] or "")) * (1024 if found[4] else 1000) ** power):
            return count
    raise NllError(f"a size is a number of bytes above 0, such as 50GB or 1.5TiB, not {size!r}")


def size_change(before: int, after: int, *, with_saving: bool) -> str:
    text = f"{human_bytes(before)} -> {human_bytes(after)}"
    if not with_saving or not before:
        return text
    verb = "saved" if after <= before else "grew by"
    return f"{text}, {verb} {human_bytes(abs(before - after))} ({abs(1 - after / before):.1%})"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def suggestion(word: str, known: Sequence[str] | Mapping[str, str]) -> str:
    """The end of a message about a mistyped word; empty if no known one is near it.

    A mapping says what to suggest in place of each known word.
    """
    import difflib

    near = difflib.get_close_matches(word.lower(), list(known))
    if not near:
        return ""
    # Swapped letters are the commonest slip, and difflib does not favour them.
    nearest = min(near, key=lambda each: sorted(each) != sorted(word.lower()))
    return f"; did you mean {known[nearest] if isinstance(known, Mapping) else nearest!r}?"


def decode_text(content: bytes) -> str:
    """A text file as any system's editor or shell saves it, with plain line ends."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16", "replace")
    elif b"\0" in content[:2]:
        text = content.decode("utf-16-le" if content[0] else "utf-16-be", "replace")
    else:
        try:
            text = content.decode("utf-8")
        except UnicodeDecodeError:
            text = content.decode("cp1252", "replace")
    # Files that were joined have a byte order mark each, and Ctrl-Z once ended a file.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
