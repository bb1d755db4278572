"""Reads HDF5 files, and the dimensions that netCDF-4 keeps in them."""

import contextlib
import dataclasses
import functools
import hashlib
import math
import posixpath
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from h5py import h5d, h5o, h5t, h5z

from nll_jax.engines.native.hdf5_filter import register_with_h5py
from nll_jax.errors import DamagedFileError, NllError
from nll_jax.extras import require
from nll_jax.files.datasets import hdf5_values as values
from nll_jax.files.datasets.hdf5_links import Link, links_below
from nll_jax.files.datasets.hdf5_values import Address, Handle
from nll_jax.files.datasets.model import (
    NO_ATTRIBUTE,
    Attribute,
    Dataset,
    Dimension,
    Extra,
    Group,
    Variable,
    decode_name,
    encode_name,
)
from nll_jax.format.hdf5_filter import FILTER_ID
from nll_jax.format.volume import Span

DIMENSION_ONLY = "This is a netCDF dimension but not a netCDF variable."
# netCDF puts this before the name of a variable that has a dimension's name but is not its scale.
NOT_A_SCALE = "_nc4_non_coord_"
# With these attributes HDF5 and netCDF keep their own books, and netCDF shows none of them.
_BOOKKEEPING = frozenset({
    "DIMENSION_LIST", "REFERENCE_LIST", "_Netcdf4Coordinates", "_Netcdf4Dimid", "_nc3_strict",
})  # fmt: skip
_OF_SCALES = frozenset({"CLASS", "NAME"})
# h5py raises any of these for a file that HDF5 cannot make sense of.
HDF5_ERRORS = (OSError, RuntimeError, KeyError, TypeError, ValueError)
_CHUNK_CACHE_BYTES = 2**25


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Hdf5Dataset(Dataset):
    """An open HDF5 file, with all that is needed to copy it.

    Attributes:
        links: Every link. A group's links are in the order of their creation, and follow the group
            itself.
        paths: The first path of each object.
        located: The variables by their paths in HDF5, which netCDF sometimes shortens.
        readable: Opens the dataset at such a path, or says why its samples cannot be read.
    """

    file: h5py.File
    links: list[Link]
    paths: dict[Address, str]
    located: dict[str, Variable]
    readable: Callable[[str], Handle]
    user_block: bytes


@contextlib.contextmanager
def hdf5_errors_explained(what: str) -> Iterator[None]:
    """Turns HDF5's many kinds of error into ours."""
    try:
        yield
    except NllError as error:
        raise type(error)(f"{what}: {error}") from None
    except HDF5_ERRORS as error:
        raise DamagedFileError(f"{what}: {error.args[-1] if error.args else error}") from None


def require_readable(dataset: Handle) -> None:
    """Loads the filters that a dataset needs, and refuses one whose samples cannot be read."""
    creation = dataset.get_create_plist()
    if creation.get_layout() == h5d.VIRTUAL or creation.get_external_count():
        how = "virtual" if creation.get_layout() == h5d.VIRTUAL else "stored in external files"
        raise NllError(f"it is {how}, so it does not hold its samples; repack their own files")
    for index in range(creation.get_nfilters()):
        number, _, _, name = creation.get_filter(index)
        if number == FILTER_ID:
            register_with_h5py()
        if not h5z.filter_avail(number):
            require("hdf5plugin", "netcdf")
        if not h5z.filter_avail(number):
            raise NllError(
                f"it needs the HDF5 filter {number} ({decode_name(name) or 'unnamed'}); "
                "name that filter's folder in HDF5_PLUGIN_PATH"
            )


def _stored_chunks(dataset: Handle) -> list[tuple[int, ...]] | None:
    if dataset.get_create_plist().get_layout() != h5d.CHUNKED:
        return None if dataset.get_storage_size() else []
    chunks = dataset.get_create_plist().get_chunk()
    count = math.prod(-(-n // step) for n, step in zip(dataset.shape, chunks, strict=True))
    if dataset.get_num_chunks() >= count:
        return None
    corners: list[tuple[int, ...]] = []
    dataset.chunk_iter(lambda chunk: corners.append(chunk.chunk_offset))
    return corners


def _fill_value(creation: Handle, dtype: np.dtype) -> Any:
    if creation.fill_value_defined() != h5d.FILL_VALUE_USER_DEFINED or dtype.kind not in "iufbc":
        return None
    creation.get_fill_value(room := np.zeros(1, dtype))
    return room[0]


def _is_scale(attributes: Mapping[str, Attribute]) -> bool:
    return attributes.get("CLASS", NO_ATTRIBUTE).text == "DIMENSION_SCALE"


class _Reader:
    def __init__(self, file: h5py.File) -> None:
        self._file, self._extras = file, list[Extra]()
        self._paths = {values.address_of(self._open("/")): "/"}
        self._links = [Link("/", "group"), *links_below(self._open("/"), "/", self._paths)]
        self._attributes: dict[str, dict[str, Attribute]] = {}
        for path in self._paths.values():
            with hdf5_errors_explained(f"cannot read the attributes of {path}"):
                self._attributes[path] = values.read_attributes(self._open(path), self._paths)
        self._numbered = {
            int(number): path
            for path, attributes in self._attributes.items()
            for number in attributes.get("_Netcdf4Dimid", NO_ATTRIBUTE).numbers[:1]
            if _is_scale(attributes)
        }
        self._unnamed: dict[tuple[str, int, int], str] = {}
        # An open dataset has a cache of chunks, which is worth keeping only for the latest.
        self._readable = functools.lru_cache(1)(self._open_readable)

    def _open(self, path: str) -> Handle:
        return h5o.open(self._file.id, encode_name(path))

    def _open_readable(self, path: str) -> Handle:
        require_readable(dataset := self._open(path))
        return dataset

    def _read(self, path: str, box: Span) -> np.ndarray:
        with hdf5_errors_explained(f"cannot read {path[1:]}"):
            dataset = self._readable(path)
            if dataset.shape is None:
                return np.zeros(0, values.dtype_of(dataset.get_type()))
            samples = values.read_box(dataset, box)
            has_references = values.has_references(dataset.get_type())
            return values.with_paths(samples, dataset, self._paths) if has_references else samples

    def _stored_chunks(self, path: str) -> list[tuple[int, ...]] | None:
        with hdf5_errors_explained(f"cannot read {path[1:]}"):
            return _stored_chunks(self._readable(path))

    def _read_chunk(self, path: str, corner: tuple[int, ...]) -> bytes | None:
        with contextlib.suppress(*HDF5_ERRORS):
            skipped_filters, content = self._readable(path).read_direct_chunk(corner)
            return None if skipped_filters else content
        return None

    def _shown_attributes(self, path: str) -> dict[str, Attribute]:
        found = self._attributes[path]
        hidden = _BOOKKEEPING | _OF_SCALES if _is_scale(found) else _BOOKKEEPING
        if books := {name: (a, a.layout) for name, a in found.items() if name in hidden}:
            self._extras.append(Extra("dimension scales", path, books))
        return {name: attribute for name, attribute in found.items() if name not in hidden}

    def _scales(self, path: str, rank: int) -> list[str | None]:
        """For each axis, the path of its dimension."""
        attributes = self._attributes[path]
        listed = attributes.get("DIMENSION_LIST", NO_ATTRIBUTE).value
        if isinstance(listed, list) and len(listed) == rank:
            return [each[0] if isinstance(each, list) and each else None for each in listed]
        numbers = attributes.get("_Netcdf4Coordinates", NO_ATTRIBUTE).numbers
        if len(numbers) == rank > 1:
            return [self._numbered.get(int(number)) for number in numbers]
        return [path if axis == 0 and _is_scale(attributes) else None for axis in range(rank)]

    def _dimension_names(self, path: str, shape: tuple[int, ...]) -> Iterator[str]:
        lengths: list[int] = []
        for length, scale in zip(shape, self._scales(path, len(shape)), strict=True):
            if scale:
                yield posixpath.basename(scale)
            else:
                key = posixpath.dirname(path), length, lengths.count(length)
                lengths.append(length)
                yield self._unnamed.setdefault(key, f"phony_dim_{len(self._unnamed)}")

    def _variable(self, path: str) -> Variable:
        dataset = self._open(path)
        kind, creation = dataset.get_type(), dataset.get_create_plist()
        # A dataset without a shape has no samples, where one with no axes has one.
        shape = (0,) if dataset.shape is None else dataset.shape
        limits = dataset.get_space().get_simple_extent_dims(True) or shape
        is_chunked, dtype = creation.get_layout() == h5d.CHUNKED, values.dtype_of(kind)
        filters = map(creation.get_filter, range(creation.get_nfilters()))
        group, name = posixpath.split(path)
        return Variable(
            posixpath.join(group, name.removeprefix(NOT_A_SCALE)),
            tuple(self._dimension_names(path, shape)),
            shape,
            dtype,
            self._shown_attributes(path),
            functools.partial(self._read, path),
            is_numeric=values.is_numeric(kind) and dataset.shape is not None,
            max_shape=tuple(None if limit == h5py.h5s.UNLIMITED else limit for limit in limits),
            full_shape=shape,
            fill=_fill_value(creation, dtype),
            is_scale=_is_scale(self._attributes[path]),
            chunks=creation.get_chunk() if is_chunked else None,
            stored_chunks=functools.partial(self._stored_chunks, path),
            read_chunk=functools.partial(self._read_chunk, path),
            filters={number: parameters for number, _, parameters, _ in filters},
            layout=values.layout_of(dataset, self._paths),
        )

    def _with_dimensions(
        self, found: dict[str, Variable], groups: dict[str, Group]
    ) -> dict[str, Variable]:
        """An unlimited dimension is as long as the longest variable that has it."""
        lengths: dict[str | None, int] = {}
        scales = {path: self._scales(path, len(each.shape)) for path, each in found.items()}
        for path, variable in found.items():
            for scale, length in zip(scales[path], variable.shape, strict=True):
                if scale in found and found[scale].max_shape[:1] == (None,):
                    lengths[scale] = max(length, lengths.get(scale, 0))
        variables = {}
        for path, variable in found.items():
            if variable.is_scale and variable.shape:
                dimension = Dimension(lengths.get(path, variable.shape[0]), path in lengths)
                groups[posixpath.dirname(path)].dimensions[variable.name] = dimension
            if self._attributes[path].get("NAME", NO_ATTRIBUTE).text.startswith(DIMENSION_ONLY):
                self._extras.append(
                    Extra("dimension", path, (variable.layout, variable.attributes))
                )
            else:
                full_shape = tuple(map(lengths.get, scales[path], variable.shape))
                variables[path] = dataclasses.replace(variable, full_shape=full_shape)
        return variables

    def dataset(self, user_block: bytes) -> Hdf5Dataset:
        groups, found, extras = {}, {}, self._extras
        for link in self._links:
            if link.comment:
                extras.append(Extra("comment", link.path, link.comment))
            if link.kind == "group":
                groups[link.path] = Group(self._shown_attributes(link.path), {})
            elif link.kind == "dataset":
                with hdf5_errors_explained(f"cannot read {link.path[1:]}"):
                    found[link.path] = self._variable(link.path)
            elif link.kind == "named type":
                content = h5t.TypeID.copy(self._open(link.path)), self._attributes[link.path]
                extras.append(Extra(link.kind, link.path, content))
            else:
                extras.append(Extra(link.kind, link.path, link.target))
        if user_block:
            extras.append(Extra("user block", "/", hashlib.sha256(user_block).digest()))
        located = self._with_dimensions(found, groups)
        is_netcdf = self._numbered or self._attributes["/"].keys() & {
            "_NCProperties",
            "_nc3_strict",
        }
        return Hdf5Dataset(
            "netCDF-4" if is_netcdf else "HDF5",
            groups,
            {variable.path: variable for variable in located.values()},
            extras,
            file=self._file,
            links=self._links,
            paths=self._paths,
            located=located,
            readable=self._readable,
            user_block=user_block,
        )


@contextlib.contextmanager
def open_hdf5(path: Path) -> Iterator[Hdf5Dataset]:
    with hdf5_errors_explained("HDF5 cannot open it"):
        file = h5py.File(path, "r", rdcc_nbytes=_CHUNK_CACHE_BYTES)
    with file:
        with path.open("rb") as stream:
            user_block = stream.read(file.userblock_size)
        with hdf5_errors_explained("HDF5 cannot list it"):
            dataset = _Reader(file).dataset(user_block)
        yield dataset
