"""Keeps users' text from acting as anything but text."""


def printable(text: object) -> str:
    """One line in which file names and metadata cannot act as terminal controls."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))
