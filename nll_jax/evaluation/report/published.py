"""Figures quoted from Bai et al., "Learning Scalable ℓ∞-constrained Near-lossless Image
Compression via Joint Lossy Image and Residual Compression", CVPR 2021. None is measured here."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import PurePath

CITATION = "Bai et al., CVPR 2021"
PAPER = "The paper's codec"
DATASETS = {"kodak": "Kodak", "div2k": "DIV2K", "clic-p": "CLIC.p", "clic-m": "CLIC.m"}

# Codec -> tau -> bits per subpixel, in the order of DATASETS.
RATES: dict[str, dict[int, tuple[float | None, ...]]] = {
    PAPER: {
        0: (3.04, 2.81, 2.66, 2.51),
        1: (1.84, 1.72, 1.60, 1.53),
        2: (1.38, 1.29, 1.15, 1.10),
        4: (0.92, 0.89, 0.74, 0.72),
    },
    "PNG": {0: (4.35, 4.23, 3.93, 3.93)},
    "JPEG-LS": {
        0: (3.16, 2.99, 2.82, 2.53),
        1: (2.90, 2.62, 2.34, 2.44),
        2: (2.30, 2.07, 1.80, 1.89),
        4: (1.68, 1.53, 1.28, 1.35),
    },
    "CALIC": {
        0: (3.18, 3.07, 2.87, 2.59),
        1: (2.75, 2.45, 2.18, 2.28),
        2: (2.14, 1.88, 1.62, 1.70),
        4: (1.51, 1.31, 1.07, 1.13),
    },
    "JPEG 2000": {0: (3.19, 3.12, 2.93, 2.71)},
    "WebP": {
        0: (3.18, 3.11, 2.90, 2.73),
        1: (2.41, 2.45, 2.26, 2.11),
        2: (2.01, 2.04, 1.89, 1.85),
        4: (1.82, 1.83, 1.73, 1.75),
    },
    "BPG": {0: (3.38, 3.28, 3.08, 2.84)},
    "FLIF": {0: (2.90, 2.91, 2.72, 2.48)},
    "L3C": {0: (None, 3.09, 2.94, 2.64)},
    "RC": {0: (None, 3.08, 2.93, 2.54)},
}

# Kodak at tau 0. Lambda -> total, lossy layer and residual in bpsp, and the lossy layer's PSNR.
LAMBDA_SWEEP = {
    0: (2.93, 0.05, 2.88, 24.09),
    0.01: (3.00, 0.42, 2.58, 37.55),
    0.03: (3.04, 0.55, 2.49, 39.29),
    0.05: (3.06, 0.62, 2.44, 39.91),
}

_FILE_STEMS = {
    "kodak": [f"kodim{number:02}" for number in range(1, 25)],
    "div2k": [f"{number:04}" for number in range(801, 901)],
}


def rates_on(dataset: str) -> dict[str, dict[int, float]]:
    """Returns codec -> tau -> bpsp for one of DATASETS."""
    column = list(DATASETS).index(dataset)
    rates = {
        codec: {tau: rate for tau, row in by_tau.items() if (rate := row[column]) is not None}
        for codec, by_tau in RATES.items()
    }
    return {codec: by_tau for codec, by_tau in rates.items() if by_tau}


def recognise(source: str, image_names: Sequence[str]) -> str | None:
    """Names the paper's dataset that has exactly these files, if there is one."""
    if source.partition("/")[0] == "tfds:div2k" and len(image_names) == len(_FILE_STEMS["div2k"]):
        return "div2k"
    stems = sorted(PurePath(name).stem.lower() for name in image_names)
    return next((dataset for dataset, known in _FILE_STEMS.items() if stems == known), None)
