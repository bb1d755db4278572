"""The structs and callbacks of the headers in native/include, as ctypes declares them."""

import enum
from ctypes import (
    CFUNCTYPE,
    POINTER,
    Structure,
    c_bool,
    c_char,
    c_char_p,
    c_double,
    c_int,
    c_int32,
    c_size_t,
    c_uint8,
    c_uint32,
    c_uint64,
    c_void_p,
)
from typing import Any

MAX_KEPT = 8
Shape = c_uint64 * 8


class Result(enum.IntEnum):
    SUCCESS = 0
    FORMAT = 1
    DAMAGED = 2
    UNSUPPORTED = 3
    MODEL = 4
    LIMIT = 5
    MEMORY = 6
    CALLBACK = 7
    ARGUMENT = 8
    BOUND = 9


class Packing(enum.IntEnum):
    LZMA2 = 0
    ZSTANDARD = 1
    WEBP = 2


def _each(kind: Any, names: str) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names.split()]


class Error(Structure):
    _fields_ = [("code", c_int), ("message", c_char * 252)]


class Limits(Structure):
    _fields_ = _each(c_uint64, "max_pixels max_samples max_channels max_pages max_metadata_bytes")


class Info(Structure):
    _fields_ = [
        *_each(c_uint64, "file_bytes pages"),
        ("model_name", c_char_p),
        *_each(c_uint32, "model_hash format_version effort"),
        *_each(c_bool, "layered archived"),
    ]


class Page(Structure):
    _fields_ = [
        ("shape", Shape),
        ("bytes", c_uint64),
        ("nodata", c_uint8 * 8),
        *_each(c_void_p, "taus exact_channels"),
        *_each(c_uint32, "tau_count exact_count"),
        ("type", c_int),
        *_each(c_uint32, "sample_bytes axis_count"),
        ("axes", c_char * 9),
        *_each(c_bool, "has_nodata big_endian stable"),
        ("pointwise", c_double),
    ]


class Region(Structure):
    _fields_ = _each(Shape, "start shape")


class Entry(Structure):
    _fields_ = [
        ("name", c_char_p),
        ("name_size", c_size_t),
        ("value", c_char_p),
        ("value_size", c_size_t),
    ]


class Array(Structure):
    """Lists of numbers are given as the bytes that hold them."""

    _fields_ = [
        *_each(Shape, "shape tile_shape"),
        ("type", c_int),
        ("axis_count", c_uint32),
        ("axes", c_char_p),
        ("samples", c_void_p),
        ("strides", c_char_p),
        *_each(c_void_p, "fetch user"),
        *_each(c_char_p, "taus exact_channels"),
        *_each(c_uint32, "tau_count exact_count"),
        ("pointwise", c_double),
        *_each(c_char_p, "nodata kept"),
        ("kept_count", c_uint32),
        ("stability", c_int),
        *_each(c_bool, "relative keep_ends big_endian"),
        ("metadata", POINTER(Entry)),
        ("metadata_count", c_size_t),
    ]


class ModelTile(Structure):
    _fields_ = [
        *_each(c_int32, "height width channels max_value tau effort style"),
        ("recipe", c_uint8 * 5),
        ("is_encoding", c_bool),
        ("number", c_uint64),
        *_each(c_void_p, "samples missing payload"),
        ("payload_size", c_size_t),
        ("error", POINTER(Error)),
    ]


Read = CFUNCTYPE(c_bool, c_void_p, c_uint64, c_void_p, c_size_t)
Write = CFUNCTYPE(c_bool, c_void_p, c_void_p, c_size_t)
Progress = CFUNCTYPE(c_bool, c_void_p, c_uint64)
Unpack = CFUNCTYPE(c_int, c_void_p, c_int, c_void_p, c_size_t, c_void_p, c_size_t)
TileCoder = CFUNCTYPE(c_bool, POINTER(ModelTile))


class Options(Structure):
    _fields_ = [
        ("effort", c_uint32),
        ("model", c_char_p),
        ("limits", POINTER(Limits)),
        ("progress", Progress),
        ("write_tiles", Write),
        ("user", c_void_p),
    ]


class Encoded(Structure):
    _fields_ = [("bytes", c_void_p), ("size", c_size_t)]


class Control(Structure):
    _fields_ = [
        ("threads", c_uint32),
        ("stop", c_int),
        ("only_model", c_bool),
        ("code_tile", TileCoder),
        ("progress", Progress),
        ("user", c_void_p),
    ]


class Hole(Structure):
    _fields_ = (
        ("coding", c_char_p),
        *_each(c_uint64, "coding_size rows columns channels"),
        ("shape", Shape),
        ("length", c_uint64),
        *_each(c_uint32, "axis_count sample_bytes bits"),
        ("big_endian", c_bool),
    )
