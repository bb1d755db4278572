"""The paper's bias-correction experiment: a residual's code length under three models."""

import numpy as np

from nll_jax.arithmetic.range_coder import PRECISION
from nll_jax.engines import geometry
from nll_jax.engines.settings import Guide, TileSettings
from nll_jax.engines.xla import lossy_layer
from nll_jax.engines.xla.tile import TileRun
from nll_jax.engines.xla.wavefront import Outputs
from nll_jax.errors import NllError
from nll_jax.evaluation.results import BiasBits
from nll_jax.format.params import Params


def bias_correction_bits(params: Params, img: np.ndarray, tau: int) -> BiasBits:
    """Takes a layered model and a uint8 (h, w, 3) image."""
    if params.spec.lossy is None or img.dtype != np.uint8 or img.shape[2:] != (3,):
        raise NllError("bias correction is measured with a layered model on 8-bit RGB")
    settings = TileSettings(255, tau, effort=1)
    height, width = geometry.tile_shape(img.shape[0], img.shape[1], settings.effort)
    totals = np.zeros(3)
    for top in range(0, img.shape[0], height):
        for left in range(0, img.shape[1], width):
            tile = img[top : top + height, left : left + width]
            payload = lossy_layer.encode_lossy(params, tile)
            guide = Guide(*lossy_layer.decode_lossy(params, payload, *tile.shape[:2]))
            for index, (told, original) in enumerate(((0, False), (tau, False), (0, True))):
                run = TileRun(
                    params, tile.shape, settings, guide, model_tau=told, sees_original=original
                )
                totals[index] += code_length(run, tile)
    return BiasBits(*totals.tolist())


def code_length(run: TileRun, samples: np.ndarray) -> float:
    bits = []

    def count(outputs: Outputs) -> None:
        bits.append(np.sum(PRECISION - np.log2(run.intervals(outputs)[1])))

    run.code(samples, after=count)
    return float(sum(bits))
