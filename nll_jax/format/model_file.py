"""Model files: a JSON description and raw arrays. Reading one runs none of its content."""

import json
import math
import struct
import zlib

import numpy as np

from nll_jax.errors import DamagedFileError, FormatError, NllError
from nll_jax.format import byte_fields
from nll_jax.format.params import Params, canonical_json
from nll_jax.models.spec import ModelSpec

MAGIC = b"\x89NLM"
VERSION = 1
MAX_NAME_BYTES = 200

_PREFIX = struct.Struct("<4sBI")
_DTYPES = ("bool", "int8", "uint8", "int16", "uint16", "int32", "uint32", "float16", "float32")
_MAX_DESCRIPTION_BYTES = 2**22
_MAX_WEIGHT_BYTES = 2**30
_MAX_DIMENSIONS = 8


def model_to_bytes(params: Params, level: int = 9) -> bytes:
    """The content of a model file, with its weights deflated at zlib's `level`."""
    _check_name(params.name)
    for name, array in params.arrays.items():
        if array.dtype.name not in _DTYPES:
            raise NllError(f"a model file cannot hold {name!r}, which is {array.dtype.name}")
    description = canonical_json({"name": params.name, **params.description()})
    prefix = _PREFIX.pack(MAGIC, VERSION, len(description))
    return byte_fields.seal(prefix + description + zlib.compress(params.weight_bytes(), level))


def model_from_bytes(data: bytes) -> Params:
    """The model in a model file, with its weights checked against its spec."""
    if not data.startswith(MAGIC):
        raise FormatError("not a model file: the magic number is missing")
    if len(data) < _PREFIX.size + 4:
        raise DamagedFileError("the model file is truncated")
    _, version, length = _PREFIX.unpack_from(data)
    if version != VERSION:
        raise FormatError(
            f"the model file has format version {version}, and this release reads {VERSION}; "
            "upgrade nll_jax"
        )
    if byte_fields.checksum(data[:-4]) != data[-4:]:
        raise DamagedFileError("the model file is damaged or truncated: its checksum differs")
    if length > _MAX_DESCRIPTION_BYTES:
        raise FormatError("the model file's description is too long")
    end = _PREFIX.size + length
    try:
        description = json.loads(data[_PREFIX.size : end].decode())
        canonical_json(description)  # This refuses NaN and infinity, which have no digest.
    except (ValueError, RecursionError) as error:
        raise FormatError(f"the model file's description is not JSON: {error}") from None
    if not isinstance(description, dict) or set(description) != {"name", "spec", "arrays"}:
        raise FormatError("the model file's description must have a name, a spec and arrays")
    _check_name(description["name"])
    spec = ModelSpec.from_json(description["spec"])
    arrays = _read_arrays(description["arrays"], data[end:-4])

    # The checks are imported here because they need the networks, which reading a file's header
    # must not load.
    from nll_jax.format.model_checks import check_arrays

    check_arrays(spec, arrays)
    return Params(description["name"], spec, arrays)


def _check_name(name: object) -> None:
    if not (isinstance(name, str) and name.isprintable() and len(name.encode()) <= MAX_NAME_BYTES):
        raise FormatError(f"a model's name must be printable and at most {MAX_NAME_BYTES} bytes")


def _is_array_entry(entry: object) -> bool:
    match entry:
        case [str(), str(dtype), list(shape)]:
            return (
                dtype in _DTYPES
                and len(shape) <= _MAX_DIMENSIONS
                and all(type(side) is int and side >= 0 for side in shape)
                and math.prod(side or 1 for side in shape) <= _MAX_WEIGHT_BYTES
            )
    return False


def _read_arrays(entries: object, packed: bytes) -> dict[str, np.ndarray]:
    if not isinstance(entries, list) or not all(map(_is_array_entry, entries)):
        raise FormatError("the model file's list of arrays is malformed")
    names = [name for name, _, _ in entries]
    if names != sorted(set(names)):
        raise FormatError("the model file's arrays are repeated or out of order")
    total = sum(math.prod(shape) * np.dtype(dtype).itemsize for _, dtype, shape in entries)
    if total > _MAX_WEIGHT_BYTES:
        raise FormatError(f"the model file claims {total} bytes of weights, more than any model")
    weights = byte_fields.expand(zlib.decompressobj(), packed, total)
    arrays, offset = {}, 0
    for name, dtype, shape in entries:
        stored = np.frombuffer(weights, np.dtype(dtype).newbyteorder("<"), math.prod(shape), offset)
        offset += stored.nbytes
        # The array is copied, because one that starts at an odd offset is not aligned.
        arrays[name] = stored.astype(dtype).reshape(shape)
        arrays[name].flags.writeable = False
    return arrays
