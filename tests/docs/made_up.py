"""Made-up data that behaves like measurements, for the readers' files and the guides' pictures."""

import numpy as np


def noise(shape, seed):
    # Unlike NumPy's newer generators, this one gives the same numbers in every release.
    return np.random.RandomState(seed).normal(size=shape)


def landscape(shape, seed, smoothness):
    """A random field of mean 0 and deviation 1, whose spectrum falls as frequency^-smoothness."""
    frequencies = np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij", sparse=True)
    frequency = np.sqrt(sum(each**2 for each in frequencies)) + 1 / max(shape)
    field = np.fft.ifftn(np.fft.fftn(noise(shape, seed)) / frequency**smoothness).real
    return (field - field.mean()) / field.std()


def head(slices, size):
    """Tissue classes, slices x size x size: 0 air, 1 scalp, 2 skull, 3 brain, 4 ventricles."""
    z, y, x = np.ogrid[-0.2 : 0.2 : slices * 1j, -1 : 1 : size * 1j, -1 : 1 : size * 1j]
    radius = np.sqrt((x / 0.72) ** 2 + (y / 0.9) ** 2 + z**2)
    ventricles = ((abs(x) - 0.1 - 0.6 * y**2) / 0.06) ** 2 + (y / 0.28) ** 2 + (z / 0.4) ** 2 < 1
    return sum(radius < edge for edge in (1, 0.95, 0.88)) + ventricles
