"""Keeps a file from taking a name that promises another format or compression."""

from pathlib import PurePath

from nll_jax.errors import NllError
from nll_jax.files.archive.recognition import SCIENTIFIC
from nll_jax.folders.sources import IMAGE_SUFFIXES

_ALIASES = {
    "apng": "png", "btf": "tif", "ccp4": "mrc", "dicom": "dcm", "dng": "tif", "fit": "fits",
    "fts": "fits", "hdf5": "h5", "heif": "heic", "jpeg": "jpg", "mpo": "jpg", "mrcs": "mrc",
    "pam": "pnm", "pbm": "pnm", "pgm": "pnm", "ppm": "pnm", "tiff": "tif",
}  # fmt: skip
# A source in one of these formats has it as its origin.
_RECOGNISED = {*SCIENTIFIC, "bmp", "jpg", "npy", "png", "pnm", "tif", "webp"}
_KNOWN = {
    *_RECOGNISED, *(suffix[1:] for suffix in IMAGE_SUFFIXES),
    "7z", "bz2", "fz", "h5", "lz4", "mgz", "mha", "nc", "nll", "npz", "nrrd", "pdf", "xz",
    "zip", "zst",
}  # fmt: skip


def _stated_format(name: str) -> tuple[str, bool]:
    """The format that a name states, and whether it states gzip around that."""
    name = name.lower()
    suffix = PurePath(name.removesuffix(".gz")).suffix[1:]
    return _ALIASES.get(suffix, suffix), name.endswith(".gz")


def require_true(name: str, own_name: str, origin: str, is_gzipped: bool) -> None:
    """Refuses a name that misstates the format. The source's own suffix is always allowed."""
    (format, says_gzip), own = _stated_format(name), _stated_format(own_name)
    if (format, says_gzip) == own or not (says_gzip or format in _KNOWN):
        return
    held = origin or own[0]
    is_other = format in (_KNOWN if held else _RECOGNISED) and format != held
    # A netCDF-4 file is an HDF5 file.
    is_other &= (format, held) != ("nc", "h5")
    # Without its name, nothing says whether a source of unknown format, such as .mgz, is gzipped.
    if is_other or (says_gzip != is_gzipped and (says_gzip or held)):
        suffix = f".{held}" * bool(held) + ".gz" * is_gzipped
        raise NllError(
            f"{name} names another format or compression than the file that this archive holds; "
            + (f"end the name in {suffix}" if suffix else "leave out the suffix")
        )


def require_ours(name: str) -> None:
    """Refuses a name for a .nll file that promises another format."""
    format, says_gzip = _stated_format(name)
    if says_gzip or format in _KNOWN - {"nll"}:
        raise NllError(f"the name {name} promises another format than .nll; end it in .nll")
