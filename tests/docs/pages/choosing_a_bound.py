"""A made-up microscope image: bright cells on a noisy background, with one corner empty."""

import numpy as np
import tifffile

from tests.docs.made_up import noise


def prepare(folder):
    y, x = np.ogrid[:256, :256]
    centres = np.random.RandomState(1).uniform(56, 244, (30, 2))
    cells = sum(900 * np.exp(-((((y - cy) ** 2 + (x - cx) ** 2) / 60) ** 2)) for cy, cx in centres)
    image = 400 + cells + 24 * noise(cells.shape, 2)
    tifffile.imwrite(folder / "cells.tif", np.rint(image).astype(np.uint16))
