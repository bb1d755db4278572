"""HDF5's types and values, read without the conversions that would change them."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import h5py
import numpy as np
from h5py import h5, h5a, h5g, h5r, h5s, h5t

from nll_jax.errors import NllError
from nll_jax.files.datasets.model import Attribute, comparable, decode_name, encode_name
from nll_jax.format.volume import Span, span_shape

# A handle is one of h5py's low-level identifiers.
Handle = Any
# All the links to one object lead to the same address.
Address = tuple[int, int]
ANY_TEXT = h5py.string_dtype("ascii")


def address_of(item: Handle) -> Address:
    return h5g.get_objinfo(item).objno


def _parts(kind: Handle) -> list[Handle]:
    if kind.get_class() == h5t.COMPOUND:
        return [kind.get_member_type(index) for index in range(kind.get_nmembers())]
    return [kind.get_super()] if kind.get_class() in (h5t.ARRAY, h5t.VLEN) else []


def has_references(kind: Handle) -> bool:
    return kind.get_class() == h5t.REFERENCE or any(map(has_references, _parts(kind)))


def has_pointers(kind: Handle) -> bool:
    """Whether a value's bytes only lead to its content."""
    is_string = kind.get_class() == h5t.STRING and kind.is_variable_str()
    is_pointer = is_string or kind.get_class() in (h5t.VLEN, h5t.REFERENCE)
    return is_pointer or any(map(has_pointers, _parts(kind)))


def raw_dtype(kind: Handle) -> np.dtype:
    return np.dtype((np.void, kind.get_size()))


def dtype_of(kind: Handle) -> np.dtype:
    """An HDF5 type's dtype. Without pointers it has the same bytes, if need be as void."""
    try:
        dtype = kind.dtype
    except (TypeError, ValueError):
        return raw_dtype(kind)
    if has_pointers(kind):
        return dtype
    if kind.get_class() in (h5t.INTEGER, h5t.FLOAT):
        is_same = kind.get_precision() == 8 * dtype.itemsize == 8 * kind.get_size()
        is_same &= dtype.kind != "f" or kind == h5t.py_create(dtype)
    else:
        is_same = dtype.itemsize == kind.get_size() and not dtype.subdtype
    return dtype if is_same else raw_dtype(kind)


def is_numeric(kind: Handle) -> bool:
    is_number = kind.get_class() in (h5t.INTEGER, h5t.FLOAT)
    return is_number and dtype_of(kind).kind in "iuf" and kind.get_size() <= 8


def room_for(kind: Handle, shape: tuple[int, ...]) -> tuple[np.ndarray, Handle]:
    """An array to read values into, and its type in memory. Pointers become Python's objects."""
    dtype = dtype_of(kind)
    if not has_pointers(kind):
        return np.zeros(shape, dtype), kind
    if not dtype.hasobject:
        raise NllError("h5py cannot read its type")
    return np.zeros(shape, dtype), h5t.py_create(dtype)


def spaces(dataset: Handle, box: Span) -> tuple[Handle, Handle]:
    """The dataspaces that select a box, in memory and in the file."""
    if not box:
        return h5s.ALL, h5s.ALL
    selected = dataset.get_space()
    selected.select_hyperslab(tuple(span.start for span in box), span_shape(box))
    return h5s.create_simple(span_shape(box)), selected


def read_box(dataset: Handle, box: Span) -> np.ndarray:
    values, memory_type = room_for(dataset.get_type(), span_shape(box))
    if values.size:
        dataset.read(*spaces(dataset, box), values, memory_type)
    return values


def attribute_names(item: Handle) -> list[bytes]:
    """The names in netCDF's order: that of creation, or if that is not kept, as they lie."""
    names: list[bytes] = []
    h5a.iterate(item, names.append, index_type=h5.INDEX_CRT_ORDER)
    return names


def read_values(attribute: Handle) -> np.ndarray:
    shape = (0,) if attribute.shape is None else attribute.shape
    values, memory_type = room_for(attribute.get_type(), shape)
    if values.size:
        attribute.read(values, memory_type)
    return values


def map_objects(values: Any, change: Callable[[Any], Any]) -> Any:
    """A copy in which `change` has replaced every string and reference, however deep."""
    if not isinstance(values, np.ndarray):
        return change(values)
    values = values.copy()
    for name in values.dtype.names or () if values.dtype.hasobject else ():
        values[name] = map_objects(values[name], change)
    for index in np.ndindex(values.shape) if values.dtype.kind == "O" else ():
        values[index] = map_objects(values[index], change)
    return values


def target_of(reference: Any, file: Handle) -> Address | None:
    """The address of a reference's object; None if it is null, or the object was deleted."""
    try:
        return address_of(h5r.dereference(reference, file)) if reference else None
    except (KeyError, ValueError, RuntimeError, OSError):
        return None


def with_paths(values: np.ndarray, file: Handle, paths: Mapping[Address, str]) -> np.ndarray:
    """Replaces each reference by its object's path, which means the same in a copy."""

    def change(value: Any) -> Any:
        if not isinstance(value, h5py.Reference):
            return value
        path = paths.get(target_of(value, file))  # type: ignore[arg-type]
        if not (path and isinstance(value, h5py.RegionReference)):
            return path
        region = h5r.get_region(value, file)
        if region.get_select_type() == h5s.SEL_POINTS:
            return f"{path} {region.get_select_elem_pointlist().tolist()}"
        if region.get_select_type() == h5s.SEL_HYPERSLABS:
            return f"{path} {region.get_select_hyper_blocklist().tolist()}"
        return f"{path} {region.get_select_npoints()}"

    return map_objects(values, change)


def layout_of(item: Handle, paths: Mapping[Address, str]) -> tuple[Any, ...]:
    """The type of a dataset or attribute, the name that the type has, and the shape."""
    kind = item.get_type()
    return kind.copy(), kind.committed() and paths.get(address_of(kind), True), item.shape


def read_attributes(item: Handle, paths: Mapping[Address, str]) -> dict[str, Attribute]:
    found = {}
    for name in attribute_names(item):
        attribute = h5a.open(item, name)
        kind, layout = attribute.get_type(), layout_of(attribute, paths)
        values = read_values(attribute)
        if is_numeric(kind):
            made = Attribute.of_numbers(values, layout)
        elif kind.get_class() == h5t.STRING and kind.is_variable_str():
            made = Attribute("string", tuple(values.flat), layout)
        elif kind.get_class() == h5t.STRING:
            texts = [each.tobytes() for each in values.reshape(-1).view(raw_dtype(kind))]
            made = Attribute("char", tuple(texts or [b""]), layout)
        elif values.dtype.kind == "b":
            made = Attribute.of_numbers(values, layout)
        else:
            made = Attribute("other", comparable(with_paths(values, item, paths)), layout)
        found[decode_name(name)] = made
    return found


def text_type(size: int) -> Handle:
    """What netCDF calls char."""
    kind = h5t.C_S1.copy()
    kind.set_size(max(1, size))
    return kind


def write_attribute(item: Handle, name: str, attribute: Attribute) -> None:
    """Writes as netCDF does, unless the attribute has an HDF5 layout to follow."""
    if attribute.is_text:
        texts, size = attribute.value, max(map(len, attribute.value))
        kind, _, shape = attribute.layout or (text_type(size), None, () if size else None)
        if attribute.type == "string":
            values, memory_type = np.array(texts, object), h5t.py_create(ANY_TEXT)
        else:
            memory_type = kind = kind.copy()
            kind.set_size(max(1, size))
            values = np.array(texts, f"S{max(1, size)}")
        if size and (shape is None or math.prod(shape) != len(texts)):
            shape = (len(texts),) if shape else ()
    else:
        values = attribute.numbers
        memory_type = kind = h5t.py_create(values.dtype)
        shape = values.shape if values.size else None
    space = h5s.create(h5s.NULL) if shape is None else h5s.create_simple(shape)
    made = h5a.create(item, encode_name(name), kind, space)
    if shape is not None:
        made.write(values.reshape(shape), memory_type)
