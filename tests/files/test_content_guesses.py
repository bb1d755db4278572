"""Classes, flags and coordinates are told from measurements by their values alone."""

import numpy as np
import pytest
import skimage.data
import tifffile
from PIL import Image
from scipy import ndimage
from skimage import segmentation

from nll_jax.files.archive.meaning.content import guess

Y, X = np.indices((96, 128))


def patches(random, count, speckle=0.0):
    found = random.integers(0, count, (12, 16)).repeat(8, 0).repeat(8, 1)
    return np.where(random.random(X.shape) < speckle, random.integers(0, count, X.shape), found)


def flags(random, bits, share):
    return sum((random.random(X.shape) < share).astype("i4") << bit for bit in bits)


def waves(random, noise=5):
    return 1000 + 300 * np.sin(X / 9) * np.cos(Y / 7) + random.normal(0, noise, X.shape)


def lesion(_):
    volume = np.zeros((40, 128, 128), "u1")
    volume[33, 100:103, 10:13] = 1
    return volume


def dark_field(random):
    found = random.poisson(0.7, (640, 640)).astype("u1")
    found[:12, :12] = random.integers(0, 256, (12, 12))
    return found


OTHERS = {
    "a small lesion": lesion,
    "speckled classes": lambda r: patches(r, 10, 0.3),
    "many speckled classes": lambda r: 3 * patches(r, 44, 0.2),
    "an atlas of floats": lambda r: patches(r, 150).astype("f4"),
    "scattered classes": lambda r: r.choice([11, 21, 22, 31, 41, 42, 52, 71, 81, 90], X.shape),
    "many scattered classes": lambda r: r.integers(0, 40, X.shape),
    "cells": lambda r: ndimage.label(ndimage.gaussian_filter(r.normal(size=X.shape), 1) > 0.2)[0],
    "superpixels": lambda _: segmentation.slic(skimage.data.astronaut()[::4, ::4], 100),
    "zones": lambda _: (np.hypot(X - 60, Y - 50) // 4).astype("u1"),
    "rare flags": lambda r: flags(r, range(16), 0.05),
    "common flags": lambda r: flags(r, (0, 2, 5, 8, 11, 14), 0.5),
    "latitudes": lambda _: 40 + Y / 100 + X / 900 + X**2 / 1e6,
    "longitudes that wrap": lambda _: ((355 + X / 10 + Y / 100) % 360 - 180).astype("f4"),
    "wavelengths": lambda r: 3600 + 0.8 * X + r.normal(0, 0.05, X.shape),
    "a cube of wavelengths": lambda _: np.arange(40.0)[:, None, None] + 0 * X,
    "uneven times": lambda r: r.exponential(size=999).cumsum(),
    "shuffled indices": lambda r: r.permutation(3000),
    "a look-up table": lambda _: (np.linspace(0, 1, 256) ** 2 * 65535).astype("u2"),
    "a column of times": lambda r: np.c_[np.arange(500.0), r.normal(size=(500, 2))],
    "a grid of positions": lambda _: np.dstack([X, Y]) / 2,
    "a plane of classes": lambda r: np.stack([waves(r), waves(r), patches(r, 9)]).astype("u2"),
}
MEASUREMENTS = {
    "a photograph": lambda _: skimage.data.camera(),
    "a page": lambda _: skimage.data.page(),
    "five bits": lambda _: skimage.data.camera() & 0xF8,
    "stretched": lambda _: skimage.data.camera().astype("u2") * 257,
    "enlarged": lambda _: skimage.data.camera()[100:300, 100:300].repeat(3, 0).repeat(3, 1),
    "faint noise": lambda r: r.normal(1024, 1.5, X.shape).round(),
    "noise about zero": lambda r: r.normal(0, 300, X.shape).astype("i2"),
    "counts": lambda r: r.poisson(8, X.shape),
    "white noise": lambda r: r.integers(0, 256, X.shape, "u1"),
    "smooth": lambda r: (waves(r, 0) / 8).astype("u1"),
    "a few rows": lambda r: (waves(r, 0)[:16] / 8).astype("u1"),
    "a gradient": lambda _: (X + Y).astype("u1"),
    "a rough slope": lambda r: X / 2 + Y + r.normal(size=X.shape),
    "masked": lambda r: np.where(np.hypot(X - 60, Y - 50) < 30, waves(r), 0).astype("i2"),
    "a dark field with one spot": dark_field,
    "a noisy signal": lambda r: r.normal(0, 40, 3000).astype("i4"),
    "a walk": lambda r: r.normal(size=5000).cumsum(),
    "missing": lambda _: np.full(X.shape, np.nan),
}


@pytest.mark.parametrize("name", [*OTHERS, *MEASUREMENTS])
def test_made_arrays(name):
    samples = (OTHERS | MEASUREMENTS)[name](np.random.default_rng(0))
    assert bool(guess(samples, None, None, "npy")) == (name in OTHERS)


def test_real_measurements_are_not_mistaken(data_dir):
    arrays = [(np.asarray(Image.open(path)), "YXC") for path in data_dir.glob("kodak/*1.png")]
    arrays += [(tifffile.imread(data_dir / "geo/RGB.byte.tif"), "YXC")]
    arrays += [(tifffile.imread(path), None) for path in data_dir.glob("deep/*.tif")]
    for path in data_dir.glob("science/*/*.npz"):
        with np.load(path) as file:
            arrays.append((file["samples"], str(file["axes"])))
    assert len(arrays) > 20
    for samples, axes in arrays:
        channels = np.moveaxis(samples, axes.index("C"), 0) if "C" in (axes or "") else [samples]
        for channel in channels:
            assert guess(channel, axes and axes.replace("C", ""), None, "npy") is None
