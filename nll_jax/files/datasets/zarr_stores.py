"""Writes a netCDF or HDF5 file as a Zarr store of format 3, and reads such a store back."""

import contextlib
import dataclasses
import functools
import gzip
import math
import posixpath
import warnings
import zlib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import GzipCodec

from nll_jax.engines.threads import core_limit, limited_cores
from nll_jax.errors import DamagedFileError, NllError
from nll_jax.files.datasets.chunk_stream import ChunkForm, coded_chunks, is_streamed
from nll_jax.files.datasets.chunking import blocks, choose_chunks
from nll_jax.files.datasets.model import (
    Changes,
    Dataset,
    Dimension,
    Group,
    Variable,
    in_native_order,
)
from nll_jax.files.datasets.storage import Storage
from nll_jax.files.datasets.zarr_attributes import DIMENSIONS, NOTES, from_json, to_json
from nll_jax.format.volume import Span, span_shape

_GZIP_LEVEL = 6
# The dimensions come along in the arrays' metadata and in the groups' attributes.
_CARRIED_EXTRAS = ("dimension scales", "dimension")


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """Zarr warns that its specification has no text of a fixed length, nor consolidation."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*Zarr (V3|format 3) specification")
        yield


def _is_string(dtype: np.dtype) -> bool:
    return dict(dtype.metadata or {"vlen": None}).get("vlen") in (bytes, str)


def _in_zarr(variable: Variable) -> Variable:
    dtype = variable.dtype
    is_enum = "enum" in (dtype.metadata or {})
    is_plain = dtype.kind in "bS" or dtype.name in ("complex64", "complex128")
    if not (variable.is_numeric or is_plain or _is_string(dtype)) or is_enum:
        kind = "an enum" if is_enum else "a compound type" if dtype.names else "its type"
        raise NllError(f"Zarr cannot hold {variable.label}, for {kind}; write netCDF-4 instead")
    attributes = from_json(*to_json(variable.label, variable.attributes, dtype))
    return dataclasses.replace(variable, attributes=attributes)


def as_zarr(source: Dataset) -> Dataset:
    """What the store will hold. Refuses what cannot be carried."""
    for path in (*source.groups, *source.variables):
        name = path.rpartition("/")[2]
        is_odd = path != "/" and (not name.strip(".") or name.startswith("__"))
        is_odd |= source.format == "netCDF-3" and path.count("/") > 1
        if is_odd or name == "zarr.json" or "\\" in name or not name.isprintable():
            raise NllError(f"Zarr does not allow the name {path[1:]!r}; write netCDF-4 instead")
    variables = {path: _in_zarr(variable) for path, variable in source.variables.items()}
    for extra in (extra for extra in source.extras if extra.kind not in _CARRIED_EXTRAS):
        raise NllError(f"Zarr cannot hold the {extra.kind} at {extra.path}; write HDF5 instead")
    groups = {
        path: Group(from_json(*to_json(path, group.attributes)), group.dimensions)
        for path, group in source.groups.items()
    }
    return Dataset(source.format, groups, variables)


def _all_attributes(source: Dataset, changes: Changes) -> dict[str, dict[str, Any]]:
    """The attributes of each group and array as JSON, by its path."""
    found = {}
    for path, group in source.groups.items():
        found[path], notes = to_json(path, {**group.attributes, **changes.get(path, {})})
        dimensions = {name: dataclasses.asdict(each) for name, each in group.dimensions.items()}
        found[path] |= {NOTES: {".": notes}, DIMENSIONS: dimensions}
    for path, variable in source.variables.items():
        attributes = {**variable.attributes, **changes.get(path, {})}
        found[path], notes = to_json(variable.label, attributes, variable.dtype)
        found[posixpath.dirname(path)][NOTES][variable.name] = notes
    return found


def _create_array(folder: Path, storage: Storage, attributes: dict[str, Any]) -> Any:
    variable, codecs = storage.variable, dict[str, Any]()
    if storage.method == "nll" and storage.coding:
        # The codec is given by its name, under which Zarr finds the plugin.
        serializer = {
            "name": "nll_jax",
            "configuration": storage.coding.codec_settings(variable.dtype),
        }
        codecs = {"serializer": serializer, "compressors": None}
    elif variable.shape:
        codecs = {"compressors": GzipCodec(level=_GZIP_LEVEL)}
    return zarr.create_array(
        str(folder),
        name=variable.label,
        shape=variable.full_shape,
        chunks=storage.chunks or (choose_chunks(variable) if variable.shape else ()),
        dtype=str if variable.dtype.hasobject else np.dtype(variable.dtype.str).newbyteorder("="),
        fill_value=variable.fill,
        dimension_names=variable.dimensions,
        attributes=attributes,
        **codecs,
    )


def _copy_samples(variable: Variable, array: Any) -> None:
    for box in blocks([variable], array.chunks):
        samples = variable.read(box)
        if variable.dtype.hasobject:
            try:
                samples = np.array([text.decode() for text in samples.flat], object)
            except UnicodeDecodeError:
                raise NllError(f"Zarr cannot hold {variable.label}, which is not UTF-8") from None
        with _within_core_limit():
            array[box] = in_native_order(samples).reshape(span_shape(box))


def _gzip(chunk: np.ndarray) -> bytes:
    content = chunk.astype(chunk.dtype.newbyteorder("<"), copy=False).tobytes()
    return gzip.compress(content, _GZIP_LEVEL, mtime=0)


def write_store(
    source: Dataset,
    storages: Mapping[str, Storage],
    changes: Changes,
    folder: Path,
    progress: Callable[[int], object],
) -> dict[str, int]:
    """`source` comes from `as_zarr`. Returns the bytes that each variable's samples take."""
    stored = _all_attributes(source, changes)
    with _quietly():
        for path in source.groups:
            zarr.create_group(str(folder), path=path[1:], zarr_format=3, attributes=stored[path])
        for path, storage in storages.items():
            array = _create_array(folder, storage, stored[path])
            if not is_streamed(storage):
                _copy_samples(storage.variable, array)
        form = ChunkForm(_gzip, any_axis_grows=True)
        with contextlib.closing(coded_chunks(storages.values(), form, progress)) as chunks:
            for storage, box, content in chunks:
                pairs = zip(box, storage.chunks or (), strict=True)
                key = folder.joinpath(
                    storage.variable.label, "c", *(f"{s.start // n}" for s, n in pairs)
                )
                key.parent.mkdir(parents=True, exist_ok=True)
                key.write_bytes(content)
        zarr.consolidate_metadata(str(folder))
    return {
        path: sum(
            each.stat().st_size
            for each in (folder / path[1:]).rglob("*")
            if each.is_file() and each.name != "zarr.json"
        )
        for path in storages
    }


@contextlib.contextmanager
def _within_core_limit() -> Iterator[None]:
    """Zarr codes several chunks at a time, on threads that each inherit the caller's limit."""
    if cores := core_limit():
        with zarr.config.set({"async.concurrency": cores}), limited_cores(1):
            yield
    else:
        yield


def _read(array: Any, box: Span) -> np.ndarray:
    try:
        with _within_core_limit():
            samples = np.asarray(array[box])
    except (EOFError, OSError, RuntimeError, ValueError, zlib.error) as error:
        raise DamagedFileError(f"cannot read {array.path}: {error}") from None
    if array.dtype.kind not in "OT":
        return samples.astype(array.dtype, copy=False)
    return np.array([str(text).encode() for text in samples.flat], object).reshape(samples.shape)


def _variable(array: Any, notes: Mapping[str, Any]) -> Variable:
    group, name = posixpath.split(array.path)
    is_numeric = array.dtype.kind in "iuf"
    return Variable(
        f"/{array.path}",
        tuple(array.metadata.dimension_names or ()),
        array.shape,
        np.dtype(object) if array.dtype.kind in "OT" else array.dtype,
        from_json(array.attrs.asdict(), notes[group].get(name, {})),
        functools.partial(_read, array),
        is_numeric,
        max_shape=array.shape,
        full_shape=array.shape,
        fill=array.fill_value if is_numeric else None,
        chunks=array.chunks if math.prod(array.shape) else None,
    )


def read_store(folder: Path) -> Dataset:
    """Opens a store that `write_store` made."""
    try:
        with _quietly():
            root = zarr.open_group(str(folder), mode="r", zarr_format=3, use_consolidated=False)
            members = [root, *(member for _, member in root.members(max_depth=None))]
            members.sort(key=lambda member: member.path)
        groups, notes = {}, {}
        for group in (member for member in members if isinstance(member, zarr.Group)):
            stored: dict[str, Any] = group.attrs.asdict()
            dimensions = {n: Dimension(**d) for n, d in stored.get(DIMENSIONS, {}).items()}
            notes[group.path] = stored.get(NOTES, {})
            attributes = from_json(stored, notes[group.path].get(".", {}))
            groups[posixpath.join("/", group.path)] = Group(attributes, dimensions)
        arrays = [_variable(member, notes) for member in members if isinstance(member, zarr.Array)]
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise DamagedFileError(f"Zarr cannot open it: {error}") from None
    return Dataset("Zarr", groups, {variable.path: variable for variable in arrays})
