"""Attributes as JSON, with their types beside them, in the form that xarray reads."""

import base64
import json
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np

from nll_jax.errors import NllError
from nll_jax.files.datasets.model import Attribute

# xarray shows no attribute of a group whose name starts with _nc. So a group keeps the notes on its
# own attributes, under the key ".", and those on its arrays' attributes, under their names.
NOTES, DIMENSIONS = "_nc_notes", "_nc_dimensions"
_FILL, _LATIN = "_FillValue", " in Latin-1"


def _plain(attribute: Attribute) -> tuple[Any, str]:
    kind = attribute.type
    if attribute.is_text:
        # Zeros at the end only fill the room that a C program had for the text.
        pieces = [piece.rstrip(b"\0") for piece in attribute.value]
        try:
            items = [piece.decode() for piece in pieces]
        except UnicodeDecodeError:
            items, kind = [piece.decode("latin-1") for piece in pieces], kind + _LATIN
    else:
        items = attribute.numbers.tolist()
    return items[0] if len(items) == 1 else items, kind


def to_json(
    owner: str, attributes: Mapping[str, Attribute], dtype: np.dtype | None = None
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The attributes, and the notes on them. `dtype` is that of the array that has them."""
    found, types, hidden = {}, {}, {}
    for name, attribute in attributes.items():
        has_axes = attribute.layout and sum(n > 1 for n in attribute.layout[2] or ()) > 1
        if attribute.type == "other" or has_axes or name in (NOTES, DIMENSIONS):
            raise NllError(f"Zarr cannot hold the attribute {name} of {owner}; write HDF5 instead")
        value, types[name] = _plain(attribute)
        if name == _FILL and dtype is not None:
            if dtype.kind == "f" and isinstance(value, float):
                value = base64.b64encode(struct.pack("<d", value)).decode()
            elif not (dtype.kind in "iu" and isinstance(value, int | float) and value % 1 == 0):
                # xarray would fail to open an array that had this.
                hidden[name] = value
                continue
        found[name] = value
    return found, {"types": types, **hidden}


def _attribute(name: str, value: Any, kind: str) -> Attribute:
    items = value if isinstance(value, list) else [value]
    if kind.removesuffix(_LATIN) in ("char", "string"):
        encoding = "latin-1" if kind.endswith(_LATIN) else "utf-8"
        return Attribute(kind.removesuffix(_LATIN), tuple(item.encode(encoding) for item in items))
    if name == _FILL and isinstance(value, str):
        items = list(struct.unpack("<d", base64.b64decode(value)))
    numbers = np.array(items, kind)
    if not np.array_equal(numbers.tolist(), items, equal_nan=numbers.dtype.kind == "f"):
        raise ValueError("the value is not of its type")
    return Attribute.of_numbers(numbers)


def from_json(stored: Mapping[str, Any], notes: Mapping[str, Any]) -> dict[str, Attribute]:
    found, hidden = {}, {_FILL: notes[_FILL]} if _FILL in notes else {}
    for name, value in {**hidden, **stored}.items():
        if name not in (NOTES, DIMENSIONS):
            try:
                found[name] = _attribute(name, value, notes["types"][name])
            except (AttributeError, KeyError, OverflowError, TypeError, ValueError, struct.error):
                # Another program added or changed it.
                found[name] = Attribute("other", json.dumps(value))
    return found
