"""The samples of a Pillow image: colours for a palette, and never fewer bits than its file has."""

import contextlib
from typing import Any

import numpy as np
from PIL import Image

from nll_jax.errors import NllError
from nll_jax.format.document import Page

_TIFF_BITS_PER_SAMPLE = 258
_WIDE_RAW_MODES = (";16B", ";16L", ";16N")


def page_from_pillow(image: Image.Image) -> Page:
    """The image's samples, with alpha marked as exact."""
    # The further frames of a camera's JPEG are previews and depth maps, not an animation.
    if getattr(image, "n_frames", 1) > 1 and image.format != "MPO":
        raise NllError(
            "the image has several frames; keep them all with the command `nll encode`, "
            "or pass img.copy() for the current one"
        )
    if is_narrowed(image):
        raise NllError(
            "Pillow reads this 16-bit image as 8-bit; use the command `nll encode`, "
            "pass an array from imagecodecs.imread, or pass img.copy() to accept 8 bits"
        )
    try:
        if image.mode in ("P", "PA"):
            image = image.convert("RGBA" if image.has_transparency_data else "RGB")
        samples = np.asarray(image)
    except (OSError, ValueError, SyntaxError) as error:
        raise NllError(f"Pillow cannot read the image: {error}") from None
    has_alpha = image.mode in ("LA", "La", "RGBA", "RGBa")
    exact = (samples.shape[2] - 1,) if has_alpha else ()
    return Page(samples, exact_channels=exact, axes="YXC"[: samples.ndim])


def is_narrowed(image: Image.Image) -> bool:
    """Whether Pillow holds 8 bits of samples that have more in the image's file."""
    if image.format is None or image.mode.startswith(("I", "F")):
        return False
    if image.format == "TIFF":
        return bool(np.max(getattr(image, "tag_v2", {}).get(_TIFF_BITS_PER_SAMPLE, 1)) > 8)
    if tiles := getattr(image, "tile", None):
        return any(map(_is_wide, tiles))
    # Loading discards the description of the stored samples, so look at the file again.
    source = getattr(image, "filename", None) or getattr(image, "_fp", None)
    if source:
        with contextlib.suppress(OSError, ValueError), Image.open(source) as again:
            return again.mode == image.mode and any(map(_is_wide, again.tile))
    return False


def _is_wide(tile: Any) -> bool:
    decoder, _, _, arguments = tile
    arguments = arguments if isinstance(arguments, tuple) else (arguments,)
    if decoder in ("ppm", "ppm_plain"):
        return isinstance(arguments[-1], int) and arguments[-1] > 255
    return decoder == "SGI16" or any(str(a).endswith(_WIDE_RAW_MODES) for a in arguments[:1])
