"""Finds the other codecs of the Zarr array that a codec is being fitted to.

No hook of Zarr's shows a codec its neighbours, and the bound depends on them. But Zarr holds the
whole list while it calls `evolve_from_array_spec`, so this reads it from Zarr's own stack frames.
It goes by types, not by the names of variables.
"""

import inspect
from collections.abc import Iterable, Iterator
from types import FrameType
from typing import NamedTuple

from zarr.abc.codec import ArrayArrayCodec, BaseCodec, CodecPipeline
from zarr.codecs import ShardingCodec, TransposeCodec
from zarr.core.codec_pipeline import BatchedCodecPipeline
from zarr.registry import get_pipeline_class

# Zarr's ways of creating an array pass through this function, and its ways of opening one do not.
_CREATOR = "_create_metadata_v3"


class Place(NamedTuple):
    """Where a codec stands.

    Attributes:
        filters: The names of the codecs before it that change values.
        is_alone: Whether it is the only codec of an array or a shard. Zarr's default pipeline then
            tells it which samples of a chunk are new.
        hides_recoding: Whether even that pipeline may hand it decoded chunks as if they were new.
            That happens when it is alone in a shard, and a shard around it is not alone.
        is_new: Whether the array is being created.
    """

    filters: tuple[str, ...]
    is_alone: bool
    hides_recoding: bool
    is_new: bool


def find_place(codec: BaseCodec) -> Place | None:
    """Where `codec` stands; None if Zarr's frames show no list that holds it."""
    frames = list(_zarr_frames())
    held = [value for frame in frames for value in frame.f_locals.values()]
    paths = [path for value in held if (path := _path_to(codec, value))]
    if not paths:
        return None
    filters = {
        type(each).__name__: None
        for path in paths
        for level in path
        for each in level
        if isinstance(each, ArrayArrayCodec) and not isinstance(each, TransposeCodec)
    }
    return Place(
        tuple(filters),
        any(len(path[-1]) == 1 for path in paths),
        any(len(path[-1]) == 1 and max(map(len, path)) > 1 for path in paths),
        any(frame.f_code.co_name == _CREATOR for frame in frames),
    )


def is_default_pipeline() -> bool:
    return get_pipeline_class() is BatchedCodecPipeline


def _zarr_frames() -> Iterator[FrameType]:
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if frame.f_globals.get("__name__", "").startswith("zarr."):
            yield frame


def _path_to(codec: BaseCodec, holder: object) -> list[tuple[BaseCodec, ...]]:
    """The lists of codecs from `holder` through its shards to `codec`; empty if it is not there."""
    if isinstance(holder, ShardingCodec):
        holder = holder.codecs
    if not isinstance(holder, tuple | list | CodecPipeline) or not isinstance(holder, Iterable):
        return []
    level = tuple(holder)
    if not all(isinstance(each, BaseCodec) for each in level):
        return []
    for each in level:
        if each is codec:
            return [level]
        if inner := _path_to(codec, each):
            return [level, *inner]
    return []
