"""A clone that the reader may patch, and six small photographs."""

import shutil

import skimage.data
from PIL import Image

from tests.docs.reader import ROOT, Reduction

TOOLS = ["git"]
_NARROW = (
    *("num_steps=0", "data.source=photos", "data.crop_size=64", "model.heads.width=2"),
    *(f"model.lossy.{part}_widths='(2,2,2,2)'" for part in ("analysis", "synthesis")),
    *(f"model.lossy.{part}_channels=2" for part in ("latent", "hyper", "feature")),
    "model.lossy.attention_units=0",
)
REDUCTIONS = [
    Reduction(
        r"^python .*configs/div2k\.py$",
        r"\g<0>" + "".join(f" --config.{field}" for field in _NARROW),
        "The paper's run downloads DIV2K and takes days. The page's last run takes real steps.",
    ),
    Reduction(
        r"^python -m nll_jax\.main .*",
        r"\g<0> --config.data.cache_dir=cache",
        "This keeps the decoded images out of the home folder.",
    ),
    Reduction(
        r'^pip install "\.\[tfds,eval\]"',
        r"\g<0> && export JAX_DISABLE_MOST_OPTIMIZATIONS=1",
        "Nearly all of the page's time is compilation.",
    ),
    Reduction(
        r"^pip install --quiet --editable \.",
        "export PYTHONPATH=$PWD",
        "This makes nll run the patched copy, and leaves the tests' environment alone.",
    ),
]
# The clock, and the rates of a model that has had two steps of floating-point training.
VARYING = [r"\d\d:\d\d:\d\d", r"(?<=runs/deeper, effort 1 \|).*"]


def prepare(folder):
    for part in ("nll_jax", "configs", "launch"):
        shutil.copytree(ROOT / part, folder / part)
    (folder / "photos").mkdir()
    for index in range(6):
        piece = skimage.data.astronaut()[90:154, 190 + 32 * index :][:, :64]
        Image.fromarray(piece).save(folder / f"photos/{index}.png")
