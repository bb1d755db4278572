"""Recognises an image file by its content, and reads it."""

import dataclasses
import importlib
import os
from pathlib import Path

from nll_jax.errors import DamagedFileError, FormatError, NllError
from nll_jax.files import metadata as meta
from nll_jax.files.formats.budget import Budget
from nll_jax.format.byte_fields import Buffer
from nll_jax.format.document import Limits, Page

HEAD_BYTES = 64

# A format's usual suffix, its name, and the module that reads it.
_READERS = {
    "png": ("PNG", "png"),
    "tif": ("TIFF", "tiff.tiff_reader"),
    "pnm": ("Netpbm", "netpbm"),
    "bmp": ("BMP", "bmp"),
    "webp": ("WebP", "webp"),
    "jpg": ("JPEG", "jpeg"),
    "npy": (".npy", "npy"),
}
_SIGNATURES = {
    "png": (b"\x89PNG\r\n\x1a\n",),
    "tif": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "jpg": (b"\xff\xd8\xff",),
    "npy": (b"\x93NUMPY",),
}


def recognise(content: Buffer) -> str | None:
    """The usual suffix of a file's format, if we read it. Its first HEAD_BYTES are enough."""
    head = bytes(content[:HEAD_BYTES])
    for suffix, signatures in _SIGNATURES.items():
        if head.startswith(signatures):
            return suffix
    if head.startswith(b"RIFF") and head[8:12] == b"WEBP":
        return "webp"
    from nll_jax.files.formats import bmp, netpbm

    if netpbm.recognises(head):
        return "pnm"
    return "bmp" if bmp.recognises(head) else None


def read_pages(
    source: str | os.PathLike | bytes | memoryview, *, limits: Limits | None = None
) -> list[Page]:
    """Reads every page of an image file, given as a path or as its bytes.

    Warns with a NotKeptWarning of anything in the file that the pages do not carry. The
    samples of a .npy file are a view of its bytes, and only they have no `axes`.
    """
    data = Path(source).read_bytes() if isinstance(source, str | os.PathLike) else source
    if not data:
        raise FormatError("the file is empty")
    suffix = recognise(data)
    if suffix is None:
        names = ", ".join(name for name, _ in _READERS.values())
        raise FormatError(f"not an image in a format that can be read ({names})")
    name, module_name = _READERS[suffix]
    reader = importlib.import_module(f"nll_jax.files.formats.{module_name}")
    try:
        first, *others = reader.read(
            data if suffix == "npy" else bytes(data), Budget(limits or Limits())
        )
    except (NllError, MemoryError, Warning):
        raise
    except Exception as error:
        # The decoding libraries report bad input with exceptions of every class.
        raise DamagedFileError(f"the {name} file cannot be read: {error}") from error
    metadata = {**first.metadata, meta.ORIGIN: suffix.encode()}
    return [dataclasses.replace(first, metadata=metadata), *others]
