"""Recognises a source by its content, and has its format's module survey it."""

import importlib
import zlib

from nll_jax.errors import DamagedFileError, NllError
from nll_jax.files import reading
from nll_jax.files.archive.gzip_members import GZIP, gunzip
from nll_jax.files.archive.survey import KeepWholeError, Survey
from nll_jax.files.datasets import netcdf3
from nll_jax.files.io.mapping import Scratch
from nll_jax.files.quiet import ignoring_warnings
from nll_jax.format.byte_fields import Buffer
from nll_jax.format.document import Limits

# So many bytes hold a gzip header and the start of what follows it.
HEAD_BYTES = 2**12
# `reading.read_pages` does not take these formats, so only an archive holds them.
SCIENTIFIC = {"dcm": "DICOM", "nii": "NIfTI", "fits": "FITS", "mrc": "MRC"}
# An archive keeps every byte of these formats, at any tau.
DATASETS = {"nc": "netCDF", "h5": "HDF5"}
_MODULES = {
    "dcm": "dicom", "nii": "nifti", "fits": "fits", "mrc": "mrc", "tif": "tiff", "png": "png",
    "npy": "npy", "pnm": "netpbm", "bmp": "bmp", "nc": "netcdf3", "h5": "hdf5",
}  # fmt: skip
_HDF5 = b"\x89HDF\r\n\x1a\n"
# A user block may come before an HDF5 file's signature, as in MATLAB's files.
_USER_BLOCKS = (512, 1024, 2048)
_WHY_STORED_WHOLE = {"jpg": "JPEG is lossy as a rule", "webp": "WebP may be lossy"}
# A DICOM data set that has no preamble starts with one of these elements, in either byte order.
_BARE_DICOM = (
    *(b"\x08\0%c\0" % element for element in (0, 5, 8, 0x12, 0x16)),
    *(b"\0\x08\0%c" % element for element in (5, 8)),
    b"\x02\0\0\0UL",
)


def _recognise_plain(head: bytes) -> str | None:
    # A DICOM file's preamble may be the start of a TIFF.
    if head[128:132] == b"DICM":
        return "dcm"
    if head.startswith(b"SIMPLE  ="):
        return "fits"
    if suffix := reading.recognise(head):
        return suffix
    if head.startswith(netcdf3.MAGICS):
        return "nc"
    if any(head.startswith(_HDF5, at) for at in (0, *_USER_BLOCKS)):
        return "h5"
    if head[344:348] == b"n+1\0" or head[4:8] == b"n+2\0":
        return "nii"
    if head[208:211] == b"MAP" and len(head) >= 1024 and b"\0" in head[12:16]:
        return "mrc"
    return "dcm" if head.startswith(_BARE_DICOM) and b"1.2.840.10008." in head[:1024] else None


def recognise(content: Buffer) -> str | None:
    """The usual suffix of a file's format, gzipped or not. Its first HEAD_BYTES are enough."""
    head = bytes(content[:HEAD_BYTES])
    if head.startswith(GZIP):
        try:
            head = zlib.decompressobj(wbits=31).decompress(head, HEAD_BYTES)
        except zlib.error:
            return None
    return _recognise_plain(head)


def survey(
    source: memoryview, limits: Limits, scratch: Scratch | None, joins_pages: bool = True
) -> Survey:
    """Finds a source's samples. Any NllError means that it can only be stored whole.

    Without `scratch` it reads only the headers, and the pages' samples are placeholders.
    """
    origin = recognise(source)
    if origin not in _MODULES:
        raise KeepWholeError(_WHY_STORED_WHOLE.get(origin or "", "its format is unknown"))
    module = importlib.import_module(f"nll_jax.files.archive.sources.{_MODULES[origin]}")
    found = Survey(source, limits, origin, joins_pages)
    try:
        with ignoring_warnings():
            if source[: len(GZIP)] == GZIP:
                found.content, found.gzip_members = gunzip(source, limits, scratch or Scratch())
                found.gzip_header = bytes(source[: found.gzip_members[0].stream_offset])
            module.locate(found)
            if not found.holes:
                raise KeepWholeError(
                    "it has no large array that can be read"
                    if origin in DATASETS
                    else "it has no image"
                )
            if found.gzip_header and any(layout.coding for layout in found.layouts):
                raise KeepWholeError("it is compressed twice")
            if scratch is None:
                return found
            found.gather(scratch)
            if hasattr(module, "inspect"):
                module.inspect(found)
    except (NllError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno:
            raise
        # The formats' libraries report bad input with exceptions of every class.
        name = (SCIENTIFIC | DATASETS).get(origin, origin.upper())
        raise DamagedFileError(f"the {name} file cannot be read: {error}") from error
    return found
