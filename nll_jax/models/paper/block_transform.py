"""The linear shortcut's start as a lapped colour DCT, and the prediction of its mean colours."""

from typing import Any

import numpy as np

from nll_jax.models.lossy_spec import LATENT_STRIDE, LossySpec
from nll_jax.models.paper.layers import Tree
from nll_jax.models.paper.transforms import IMAGE_UNIT, LATENT_UNIT

# The quantisation step of the orthonormal coefficients, in sample levels: about 31 dB.
_INITIAL_STEP = 68.0
_COLOURS = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
# Chroma holds about as much energy as luma does at this many times the frequency.
_CHROMA_PENALTY = (1.0, 2.6, 4.5)
# The channels of y in which that order puts the three mean colours of a block.
MEAN_COLOUR_CHANNELS = (0, 1, 4)


def _dct(size: int) -> np.ndarray:
    """The orthonormal DCT-II, one frequency a row."""
    basis = np.cos(np.pi * np.outer(np.arange(size), np.arange(size) + 0.5) / size)
    return basis / np.linalg.norm(basis, axis=1, keepdims=True)


def _colour_dct(size: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The `count` most useful basis blocks as rows, and the effective frequency of each."""
    basis = np.einsum("uy,vx,kc->uvkyxc", _dct(size), _dct(size), _COLOURS)
    u, v = np.indices((size, size))
    # Photographs hold more energy along the axes than on the diagonal.
    frequency = ((u**1.2 + v**1.2) ** (1 / 1.2) + 0.5)[..., None] * _CHROMA_PENALTY
    order = np.resize(np.argsort(frequency, axis=None, kind="stable"), count)
    return basis.reshape(3 * size**2, -1)[order], frequency.ravel()[order]


def _seam_filter() -> np.ndarray:
    """The pre-filter of a biorthogonal lapped transform (Tran, Liang and Tu, 2003)."""
    half = LATENT_STRIDE // 2
    identity, centres = np.eye(half), np.arange(half) + 0.5
    flip = identity[::-1]
    dct4 = np.sqrt(2 / half) * np.cos(np.pi * np.outer(centres, centres) / half)
    stretch = np.diag([1.3] + [1.0] * (half - 1))
    butterfly = np.block([[identity, flip], [flip, -identity]]) / np.sqrt(2)
    core = np.eye(LATENT_STRIDE)
    core[half:, half:] = flip @ _dct(half).T @ stretch @ dct4 @ flip
    return butterfly @ core @ butterfly


def set_initial_transform(spec: LossySpec, params: Tree) -> None:
    """Overwrites the shortcut's weights in freshly initialised `params`."""
    basis, frequency = _colour_dct(LATENT_STRIDE, spec.latent_channels)
    detail, detail_frequency = _colour_dct(4, spec.synthesis_widths[1])
    # Left at full size, a block's mean colour would drown its detail.
    detail = detail * np.where(np.isin(detail_frequency * 2, _CHROMA_PENALTY), 0.15, 1.5)[:, None]
    step = _INITIAL_STEP * LATENT_UNIT
    analysis, synthesis = params["analysis"], params["synthesis"]
    for layer, kernel in (
        (analysis["seams"]["mix"], _seam_filter().T),
        (analysis["blocks"], basis.T * 255 / step),
        (synthesis["blocks"], basis * step / IMAGE_UNIT),
        (synthesis["seams"]["mix"], np.linalg.inv(_seam_filter()).T),
        (synthesis["detail"], detail.T),
    ):
        layer["kernel"] = kernel.astype(np.float32)[None, None]
    log_scales = np.maximum(np.log(4.0) - 1.2 * np.log(frequency), -2.0)
    params["scale"]["exit"]["bias"] = log_scales.astype(np.float32)


def predict_symbols(spec: LossySpec, symbols: Any) -> Any:
    """What is subtracted from y's symbols (B, h, w, c), NumPy or JAX, before they are coded.

    Neighbouring blocks have similar mean colours, which z is too coarse to say. So those channels
    get the median of west, north, and west + north - northwest; all others get 0.
    """
    xp = symbols.__array_namespace__()
    channels = np.isin(np.arange(symbols.shape[-1]), MEAN_COLOUR_CHANNELS) & spec.block_transform
    padded = xp.pad(symbols * channels, ((0, 0), (1, 0), (1, 0), (0, 0)))
    west, north = padded[:, 1:, :-1], padded[:, :-1, 1:]
    plane = west + north - padded[:, :-1, :-1]
    return xp.minimum(xp.maximum(plane, xp.minimum(west, north)), xp.maximum(west, north))
