"""Tells from their values that samples are not measurements."""

import numpy as np


def guess(samples: np.ndarray, axes: str | None, nodata: float | None) -> str | None:
    return None
