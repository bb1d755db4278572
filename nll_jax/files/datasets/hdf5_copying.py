"""Copies an HDF5 or netCDF-4 file object by object, and stores its datasets in a new way.

Types and values pass through as they are, so what netCDF keeps in them comes along unread.
"""

import contextlib
import math
import posixpath
from collections.abc import Callable, Iterator, Mapping
from typing import IO, Any

import h5py
import numpy as np
from h5py import h5a, h5d, h5g, h5o, h5p, h5r

from nll_jax.errors import NllError
from nll_jax.files.datasets import hdf5_values as values
from nll_jax.files.datasets.chunk_stream import is_streamed
from nll_jax.files.datasets.chunking import blocks
from nll_jax.files.datasets.hdf5 import Hdf5Dataset, hdf5_errors_explained
from nll_jax.files.datasets.hdf5_links import Link
from nll_jax.files.datasets.hdf5_values import Address, Handle
from nll_jax.files.datasets.hdf5_writing import Output, new_file, ordered, set_storage
from nll_jax.files.datasets.model import Attribute, Changes, decode_name, encode_name
from nll_jax.files.datasets.storage import Storage
from nll_jax.format.volume import span_shape

_MOST_COMPACT_ATTRIBUTES = 2**16 - 1


def _with_attributes_in_place(creation: Handle) -> Handle:
    """Attributes whose order is not tracked keep it only while they lie in the object's header."""
    if not creation.get_attr_creation_order():
        creation.set_attr_phase_change(_MOST_COMPACT_ATTRIBUTES, _MOST_COMPACT_ATTRIBUTES)
    return creation


def _ordered_like(group: Handle, kind: Any) -> Handle:
    like = group.get_create_plist()
    orders = like.get_link_creation_order(), like.get_attr_creation_order()
    return _with_attributes_in_place(ordered(kind, *orders))


class _Copier:
    def __init__(self, source: Hdf5Dataset, out: Output, storages: Mapping[str, Storage]) -> None:
        self._source, self._out, self._storages = source, out, storages
        self._types: dict[Address, Handle] = {}
        self._stand_ins: list[bytes] = []

    def _original(self, path: str) -> Handle:
        return h5o.open(self._source.file.id, encode_name(path))

    @contextlib.contextmanager
    def _copying(self, path: str) -> Iterator[None]:
        with hdf5_errors_explained(f"cannot copy {path[1:] or 'the root group'}"):
            yield
        self._out.check()

    def _type_for(self, kind: Handle) -> Handle:
        """The copy's type. A named one is shared as it was, and may be needed before its link."""
        if not kind.committed():
            return kind
        if (address := values.address_of(kind)) not in self._types:
            if address not in self._source.paths and h5a.get_num_attrs(kind):
                raise NllError("its type has attributes but no name")
            self._stand_ins.append(b".nll-type-%d" % len(self._stand_ins))
            self._types[address] = kind.copy()
            self._types[address].commit(self._out.file.id, self._stand_ins[-1])
        return self._types[address]

    def _create(self, link: Link) -> None:
        group_path, own_name = posixpath.split(link.path)
        group, name = self._out.open(group_path), encode_name(own_name)
        (naming := h5p.create(h5p.LINK_CREATE)).set_char_encoding(link.character_set)
        if link.kind == "soft link":
            group.links.create_soft(name, link.target, naming)
        elif link.kind == "external link":
            group.links.create_external(name, *link.target, naming)
        elif link.kind == "alias":
            group.links.create_hard(name, self._out.file.id, encode_name(link.target), naming)
        elif link.kind == "group":
            creation = _ordered_like(self._original(link.path), h5p.GROUP_CREATE)
            h5g.create(group, name, naming, creation)
        elif link.kind == "named type":
            h5o.link(self._type_for(self._original(link.path)), group, name, naming)
        else:
            original = self._original(link.path)
            creation, kind = original.get_create_plist(), self._type_for(original.get_type())
            _with_attributes_in_place(creation).set_obj_track_times(False)
            # A dataset with no storage is a dimension of netCDF's, which holds no samples.
            if storage := self._storages.get(link.path):
                set_storage(creation, storage)
            h5d.create(group, name, kind, original.get_space(), creation, naming)
        if link.comment:
            group.set_comment(name, link.comment)

    def _redirected(self, value: Any) -> Any:
        """A reference to the copy of its object. One whose object was deleted becomes null."""
        if not isinstance(value, h5py.Reference):
            return value
        source, file = self._source, self._out.file.id
        if (address := values.target_of(value, source.file.id)) not in source.paths:
            return type(value)()
        path = encode_name(source.paths[address])
        if isinstance(value, h5py.RegionReference):
            return h5r.create(file, path, h5r.DATASET_REGION, h5r.get_region(value, source.file.id))
        return h5r.create(file, path, h5r.OBJECT)

    def _transfer(
        self, kind: Handle, shape: tuple[int, ...], read: Callable, write: Callable
    ) -> None:
        """HDF5 allocates what strings and lists point to, and h5py frees that after the write."""
        if values.has_references(kind):
            room, memory_type = values.room_for(kind, shape)
            read(room, memory_type)
            write(values.map_objects(room, self._redirected), memory_type)
        else:
            read(room := np.zeros(shape, values.raw_dtype(kind)), kind)
            write(room, kind)

    def _copy_attributes(self, path: str, changes: Mapping[str, Attribute]) -> None:
        original, copy, changes = self._original(path), self._out.open(path), dict(changes)
        for name in values.attribute_names(original):
            if change := changes.pop(decode_name(name), None):
                values.write_attribute(copy, decode_name(name), change)
                continue
            old = h5a.open(original, name)
            new = h5a.create(copy, name, self._type_for(old.get_type()), old.get_space())
            if old.shape is not None and math.prod(old.shape):
                self._transfer(old.get_type().copy(), old.shape, old.read, new.write)
        for added, attribute in changes.items():
            values.write_attribute(copy, added, attribute)

    def _copy_samples(self, path: str, storage: Storage) -> None:
        original, copy = self._source.readable(path), self._out.open(path)
        for box in blocks([storage.variable], storage.chunks):
            spaces = values.spaces(original, box)
            self._transfer(
                original.get_type().copy(),
                span_shape(box),
                lambda *room, spaces=spaces: original.read(*spaces, *room),
                lambda *room, spaces=spaces: copy.write(*spaces, *room),
            )
            self._out.check()

    def copy(self, changes: Changes) -> None:
        """Copies all but the streamed samples. Objects come first, since references need them."""
        source = self._source
        for link in source.links[1:]:
            with self._copying(link.path):
                self._create(link)
        for path in source.paths.values():
            with self._copying(path):
                shown = source.located[path].path if path in source.located else path
                is_changed = path in source.located or path == "/"
                self._copy_attributes(path, changes.get(shown, {}) if is_changed else {})
        for name in self._stand_ins:
            self._out.open("/").unlink(name)
        for path, storage in self._storages.items():
            if not is_streamed(storage):
                with self._copying(path):
                    self._copy_samples(path, storage)


def check_copyable(source: Hdf5Dataset) -> list[str]:
    """Refuses what cannot be carried, and returns warnings."""
    for path in source.located:
        with hdf5_errors_explained(f"cannot carry {path[1:]}"):
            source.readable(path)
    return [
        f"{link.path[1:]} is a link to the file {decode_name(link.target[0])}, and stays only that"
        for link in source.links
        if link.kind == "external link"
    ]


def write_copy(
    source: Hdf5Dataset,
    storages: Mapping[str, Storage],
    changes: Changes,
    stream: IO[bytes],
    progress: Callable[[int], object],
) -> dict[str, int]:
    """Writes the copy, and returns the bytes that each variable's samples take."""
    located = {path: storages[variable.path] for path, variable in source.located.items()}
    creation = _ordered_like(h5g.open(source.file.id, b"/"), h5p.FILE_CREATE)
    with new_file(stream, creation, source.user_block) as out:
        _Copier(source, out, located).copy(changes)
        out.write_chunks(located, progress)
        return out.stored_bytes(located)
