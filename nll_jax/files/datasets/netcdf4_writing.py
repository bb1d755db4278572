"""Writes a netCDF-3 file as netCDF-4, in the form that the netCDF library gives to one.

That library's Python module cannot set our filter, nor write a chunk that is already coded.
"""

import dataclasses
from collections.abc import Callable, Mapping
from typing import IO

import numpy as np
from h5py import h5a, h5d, h5ds, h5p, h5s, h5t

from nll_jax.errors import NllError
from nll_jax.files.datasets import hdf5_values as values
from nll_jax.files.datasets.chunk_stream import is_streamed
from nll_jax.files.datasets.chunking import blocks
from nll_jax.files.datasets.hdf5 import DIMENSION_ONLY, NOT_A_SCALE
from nll_jax.files.datasets.hdf5_values import Handle
from nll_jax.files.datasets.hdf5_writing import (
    ORDERED,
    Output,
    new_file,
    ordered,
    set_storage,
    space_of,
)
from nll_jax.files.datasets.model import (
    NO_ATTRIBUTE,
    Attribute,
    Changes,
    Dataset,
    Dimension,
    Group,
    encode_name,
)
from nll_jax.files.datasets.storage import Storage

# netCDF-4 keeps its books in attributes with these names, and would hide or misread a user's.
_OF_SCALES = frozenset({"CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST"})
_OF_NETCDF = frozenset({
    "_ARRAY_DIMENSIONS", "_Codecs", "_Format", "_IsNetcdf4", "_NCProperties", "_Netcdf4Coordinates",
    "_Netcdf4Dimid", "_SuperblockVersion", "_nc3_strict",
})  # fmt: skip
_RENAMED = "nll_original_"


def _renamed(owner: str, attributes: Mapping[str, Attribute]) -> dict[str, str]:
    """Servers that convert netCDF-4 to netCDF-3 leave its books behind, as ordinary attributes."""
    was_scale = attributes.get("CLASS", NO_ATTRIBUTE).text == "DIMENSION_SCALE"
    for name in attributes.keys() & {"CLASS", "NAME"} if not was_scale else ():
        raise NllError(
            f"{owner} has an attribute {name}, a name that netCDF-4 keeps for itself; "
            "rename it with ncrename, or write a Zarr store"
        )
    return {n: _RENAMED + n.lstrip("_") for n in attributes if n in _OF_SCALES | _OF_NETCDF}


def as_netcdf4(source: Dataset) -> tuple[Dataset, list[str]]:
    """What a netCDF-3 file will hold as netCDF-4, and warnings. Refuses what cannot be carried."""
    root, warnings = source.groups["/"], list[str]()

    def carried(owner: str, attributes: Mapping[str, Attribute]) -> dict[str, Attribute]:
        names = _renamed(owner, attributes)
        warnings.extend(f"the attribute {old} is now {new}" for old, new in names.items())
        return {names.get(name, name): value for name, value in attributes.items()}

    for name in (*root.dimensions, *(variable.label for variable in source.variables.values())):
        if "/" in name or name == "." or name.startswith(NOT_A_SCALE):
            raise NllError(f"netCDF-4 does not allow the name {name!r}; rename it with ncrename")
    variables = {
        path: dataclasses.replace(each, attributes=carried(each.label, each.attributes))
        for path, each in source.variables.items()
    }
    groups = {"/": Group(carried("the file", root.attributes), root.dimensions)}
    advice = ", since netCDF-4 keeps that name for itself"
    return Dataset(source.format, groups, variables), [w + advice for w in dict.fromkeys(warnings)]


def _properties() -> Handle:
    creation = h5p.create(h5p.DATASET_CREATE)
    creation.set_attr_creation_order(ORDERED)
    creation.set_obj_track_times(False)
    return creation


def _make_scale(dataset: Handle, name: str, number: int) -> None:
    h5ds.set_scale(dataset, encode_name(name))
    made = h5a.create(dataset, b"_Netcdf4Dimid", h5t.NATIVE_INT32, h5s.create(h5s.SCALAR))
    made.write(np.array(number, np.int32))


def _create_dimension(root: Handle, name: str, dimension: Dimension, number: int) -> None:
    creation, length = _properties(), dimension.length
    if dimension.is_unlimited:
        creation.set_chunk((1,))
    space = space_of([length], [None if dimension.is_unlimited else length])
    dataset = h5d.create(root, encode_name(name), h5t.IEEE_F32BE, space, creation)
    _make_scale(dataset, f"{DIMENSION_ONLY}{length:10d}", number)


def _create_variable(root: Handle, path: str, storage: Storage) -> Handle:
    variable, creation = storage.variable, _properties()
    set_storage(creation, storage)
    if variable.is_numeric:
        creation.set_fill_value(np.array(variable.fill, variable.dtype))
    elif variable.fill:
        creation.set_fill_value(np.array(bytes(variable.fill), values.ANY_TEXT))
    kind, space = h5t.py_create(variable.dtype), space_of(variable.shape, variable.max_shape)
    return h5d.create(root, encode_name(path), kind, space, creation)


def _write_structure(
    out: Output, root: Group, storages: Mapping[str, Storage], changes: Changes
) -> None:
    numbers = {name: number for number, name in enumerate(root.dimensions)}
    for name, dimension in root.dimensions.items():
        if f"/{name}" not in storages:
            _create_dimension(out.file.id, name, dimension, numbers[name])
    for path, storage in storages.items():
        variable, dataset = storage.variable, _create_variable(out.file.id, path, storage)
        if variable.is_scale:
            _make_scale(dataset, variable.name, numbers[variable.name])
        if variable.dimensions:
            own = np.array([numbers[name] for name in variable.dimensions], np.int32)
            values.write_attribute(dataset, "_Netcdf4Coordinates", Attribute.of_numbers(own))
        for name, attribute in {**variable.attributes, **changes.get(variable.path, {})}.items():
            values.write_attribute(dataset, name, attribute)
        for box in () if is_streamed(storage) else blocks([variable], storage.chunks):
            dataset.write(*values.spaces(dataset, box), variable.read(box), dataset.get_type())
        out.check()
    for path, storage in storages.items():
        # HDF5 attaches no scale to another scale.
        for axis, name in enumerate(
            () if storage.variable.is_scale else storage.variable.dimensions
        ):
            h5ds.attach_scale(out.open(path), out.open(f"/{name}"), axis)
    for name, attribute in {**root.attributes, **changes.get("/", {})}.items():
        values.write_attribute(out.open("/"), name, attribute)


def write_netcdf4(
    source: Dataset,
    storages: Mapping[str, Storage],
    changes: Changes,
    stream: IO[bytes],
    progress: Callable[[int], object],
) -> dict[str, int]:
    """`source` comes from `as_netcdf4`. Returns the bytes that each variable's samples take."""
    root, located = source.groups["/"], {}
    for storage in storages.values():
        variable = storage.variable
        is_hidden = variable.name in root.dimensions and not variable.is_scale
        located[f"/{NOT_A_SCALE * is_hidden}{variable.name}"] = storage
    with new_file(stream, ordered(h5p.FILE_CREATE)) as out:
        _write_structure(out, root, located, changes)
        out.write_chunks(located, progress)
        return out.stored_bytes(located)
