"""A source's files as stacks for the image cache: (height, width, layers) of codes."""

import warnings
import zipfile
from pathlib import Path

import numpy as np

from nll_jax.errors import NllError
from nll_jax.files import read_pages
from nll_jax.files.metadata import NotKeptWarning
from nll_jax.training.data.image_cache import Decoded

MISSING = 2**16 - 1
_MOST_IMAGE_CHANNELS = 4


def read_file(path: Path) -> list[np.ndarray]:
    """The arrays of a file, each (height, width, layers). Pages that are alike become one.

    A .npz file holds `samples` and may name their `axes`.
    """
    if path.suffix.lower() == ".npz":
        try:
            with np.load(path) as file:
                return [_arranged(file["samples"], str(file.get("axes", "")))]
        except (KeyError, ValueError, EOFError, zipfile.BadZipFile) as error:
            raise NllError(f"it is not a .npz file with an array `samples`: {error}") from error
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NotKeptWarning)  # Training needs no metadata.
        pages = read_pages(path)
    arrays = [_arranged(page.samples, page.axes or "", page.nodata) for page in pages]
    alike = len({(array.shape, array.dtype) for array in arrays}) == 1
    return [np.concatenate(arrays, axis=2)] if alike else arrays


def _arranged(samples: np.ndarray, axes: str, nodata: float | None = None) -> np.ndarray:
    if samples.dtype.kind not in "biuf" or samples.ndim < 2 or not samples.size:
        raise NllError(f"its samples, {samples.dtype} of shape {samples.shape}, hold no plane")
    if len(axes) == samples.ndim and "Y" in axes and "X" in axes:
        plane = axes.index("Y"), axes.index("X")
    else:
        has_channels = samples.ndim > 2 and samples.shape[-1] <= _MOST_IMAGE_CHANNELS
        plane = (-3, -2) if has_channels else (-2, -1)
    if nodata is not None and samples.dtype.kind == "f":
        samples = np.where(samples == nodata, np.nan, samples)
    samples = np.moveaxis(samples, plane, (0, 1))
    return samples.reshape(*samples.shape[:2], -1)


def prepare(name: str, samples: np.ndarray, validation: bool) -> Decoded:
    """8-bit samples stay as they are. Others count from their least, in steps that fit 16 bits."""
    samples = np.atleast_3d(samples)
    if samples.dtype.name in ("uint8", "bool"):
        return Decoded(name, samples.astype(np.uint8), validation)
    valid = np.isfinite(samples)
    if not valid.any():
        raise NllError("all its samples are missing")
    low, high = float(samples[valid].min()), float(samples[valid].max())
    is_float = samples.dtype.kind == "f" or high - low >= MISSING
    step = (high - low) / (MISSING - 1) if is_float and high > low else 1
    codes = np.where(valid, np.rint((samples - np.float64(low)) / step), MISSING)
    largest = max(round((high - low) / step), 256)
    return Decoded(name, codes.astype(np.uint16), validation, largest, is_float=is_float)
