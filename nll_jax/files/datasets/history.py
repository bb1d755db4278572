"""The line that a repacked file's history gains."""

from collections.abc import Mapping

from nll_jax.files.datasets.model import Attribute, decode_text

# The second name serves a file whose own history is not text.
NAMES = ("history", "nll_history")


def name_for(attributes: Mapping[str, Attribute]) -> str:
    return NAMES[NAMES[0] in attributes and not attributes[NAMES[0]].is_text]


def with_line(attributes: Mapping[str, Attribute], line: str) -> dict[str, Attribute]:
    """The root's attribute that changes, in the type that it had."""
    name, added = name_for(attributes), line.encode("ascii", "backslashreplace")
    old = attributes.get(name)
    if old is None or not old.is_text:
        return {name: Attribute("char", (added,))}
    if len(old.value) != 1:
        return {name: Attribute(old.type, (*old.value, added), old.layout)}
    text = old.value[0].rstrip(b"\0")
    ending = b"\0" * (text != old.value[0])
    text += b"\n" * (text[-1:] not in b"\n") + added + ending
    return {name: Attribute(old.type, (text,), old.layout)}


def _text(attributes: Mapping[str, Attribute]) -> bytes:
    found = attributes.get(name_for(attributes))
    pieces = found.value if found and found.is_text else ()
    return b"\n".join(piece.rstrip(b"\0") for piece in pieces)


def continues(new: Mapping[str, Attribute], old: Mapping[str, Attribute]) -> bool:
    """Whether one root's history has the other's type, and starts with its text."""
    before, after = old.get(name := name_for(old)), new.get(name)
    if before is None or not before.is_text:
        return True
    return after is not None and after.type == before.type and _text(new).startswith(_text(old))


def last_line(attributes: Mapping[str, Attribute]) -> str:
    return decode_text(_text(attributes).rpartition(b"\n")[2])
