"""Frames whose noise is skewed, which the default model's linear fit cannot learn while coding."""

import numpy as np
import skimage.data
import tifffile

from tests.docs.reader import ROOT, Reduction

_SMALL = (
    *("num_steps=3", "batch_size=4", "optimizer.learning_rate=3e-3"),
    *("data.layers=2", "data.crop_size=24", "data.validation_size=0", "data.cache_dir=cache"),
)
REDUCTIONS = [
    Reduction(
        r"^python -m nll_jax\.main .*",
        r"JAX_DISABLE_MOST_OPTIMIZATIONS=1 \g<0>"
        + "".join(f" --config.{field}" for field in _SMALL),
        "The page's run takes minutes. This one is short enough that compiling takes most of it.",
    )
]
# The clock, and all that depends on the weights. The page's last snippet checks the gain itself.
VARYING = [r"\d\d:\d\d:\d\d", r"\d[\d,]*\.\d+", r"[\d,]+ bytes", r"\b[0-9a-f]{8}\b"]


def prepare(folder):
    (folder / "configs").symlink_to(ROOT / "configs")
    (folder / "frames").mkdir()
    micrograph, rng = skimage.data.cell(), np.random.RandomState(0)
    for index in range(18):
        piece = micrograph[20 * index :, 15 * index :][:256, :256]
        frame = 100 + 4.0 * piece + 12 * rng.exponential(size=piece.shape) ** 2
        tifffile.imwrite(folder / f"frames/{index:02}.tif", frame.astype(np.uint16))
