"""Walks the names in an HDF5 file, and follows no link that is not a hard one."""

import dataclasses
import posixpath
from collections.abc import Iterator
from typing import Any, Literal

from h5py import h5, h5d, h5g, h5l, h5o, h5p

from nll_jax.files.datasets.hdf5_values import Address, Handle, address_of
from nll_jax.files.datasets.model import decode_name


@dataclasses.dataclass(frozen=True)
class Link:
    """One name in a group.

    Attributes:
        kind: An "alias" is a further hard link to an object that an earlier link leads to.
        target: Where an alias, a soft link or an external link leads.
        character_set: HDF5's number for the character set of the name.
    """

    path: str
    kind: Literal["group", "dataset", "named type", "alias", "soft link", "external link"]
    character_set: int = 0
    target: Any = None
    comment: bytes = b""


def links_below(group: Handle, path: str, paths: dict[Address, str]) -> Iterator[Link]:
    """Yields every link below `group`, and adds the first path of each object to `paths`."""
    names: list[bytes] = []
    is_ordered = group.get_create_plist().get_link_creation_order() & h5p.CRT_ORDER_TRACKED
    group.links.iterate(names.append, idx_type=h5.INDEX_CRT_ORDER if is_ordered else h5.INDEX_NAME)
    for name in names:
        own, about = posixpath.join(path, decode_name(name)), group.links.get_info(name)
        if about.type == h5l.TYPE_SOFT:
            yield Link(own, "soft link", about.cset, group.links.get_val(name))
        elif about.type != h5l.TYPE_HARD:
            yield Link(own, "external link", about.cset, group.links.get_val(name))
        elif (address := address_of(item := h5o.open(group, name))) in paths:
            yield Link(own, "alias", about.cset, paths[address])
        else:
            paths[address], comment = own, group.get_comment(name)
            if isinstance(item, h5g.GroupID):
                yield Link(own, "group", about.cset, comment=comment)
                yield from links_below(item, own, paths)
            elif isinstance(item, h5d.DatasetID):
                yield Link(own, "dataset", about.cset, comment=comment)
            else:
                yield Link(own, "named type", about.cset, comment=comment)
