"""Smooth fields made from the training arrays: some to train on, and some that are set aside.

    python native/training/smooth_fields.py ARRAYS OUT    # writes the set-aside ones for `nll eval`

The training arrays are coarse. Fields on finer grids are smoother, so most of these are enlarged
and blurred.
"""

import sys
from pathlib import Path

import numpy as np
from scipy import fft, ndimage


def _load(folder: Path, name: str) -> np.ndarray:
    return np.load(folder / f"{name}.npz")["samples"].astype(np.float64)


def _smoothed(samples: np.ndarray, zoom: float, blur: float = 0, tilt: float = 0) -> np.ndarray:
    """Returns float32 slices, enlarged in the plane, with the source's holes as NaN.

    `blur` is a Gaussian's deviation in the source's samples. `tilt` is the power of the wavenumber
    by which the amplitudes of fine detail fall.
    """
    samples = samples.reshape(-1, *samples.shape[-2:])
    missing = np.isnan(samples)
    if missing.any():
        nearest = ndimage.distance_transform_edt(
            missing, sampling=(99, 1, 1), return_distances=False, return_indices=True
        )
        samples = samples[tuple(nearest)]
        for _ in range(20):
            samples = np.where(missing, ndimage.uniform_filter(samples, (1, 3, 3)), samples)
    rows, columns = samples.shape[1:]
    wavenumbers = np.pi * np.hypot(np.arange(rows)[:, None] / rows, np.arange(columns) / columns)
    gains = np.exp(-((wavenumbers * blur) ** 2) / 2) * np.hypot(1, wavenumbers / 0.3) ** -tilt
    shape = round(rows * zoom), round(columns * zoom)
    result = fft.idctn(fft.dctn(samples, axes=(1, 2)) * gains, s=shape, axes=(1, 2))
    holes = ndimage.zoom(missing.astype(float), (1, shape[0] / rows, shape[1] / columns), order=1)
    result[holes > 0.5] = np.nan
    # The cosine transform flattens the edges, as no real field's are.
    return (result[:, 3:-3, 3:-3] if shape[0] > 30 else result).astype(np.float32)


def training_fields(folder: Path) -> list[tuple[np.ndarray, tuple[float, ...]]]:
    """Returns each field with the bounds to train at, as shares of its range."""
    air, months = _load(folder, "air_temperature"), _load(folder, "sea_surface_monthly")
    cloud, sea = _load(folder, "cloud_brightness"), _load(folder, "sea_surface_nemo")
    ground = _load(folder, "dem_jacksboro")
    brain, head = _load(folder, "mr_epi"), _load(folder, "mr_t2_8bit")
    slow_air = ndimage.gaussian_filter1d(air[90:120] - 0.8 * air[:120].mean(0), 2, axis=0)
    drifting = [ndimage.shift(ground[:130, :220], (0.4 * t, 1.7 * t))[20:, 40:] for t in range(8)]
    return [
        (air[:40], (0.01, 0.003)),
        (air[40:43], (0.01,)),
        (_smoothed(air[50:62], 2.3, 0.5), (0.01, 0.002)),
        (_smoothed(air[64:84].swapaxes(1, 2), 1.4, 0.6), (0.01, 0.001)),
        (_smoothed(slow_air[6:24], 1.7, 0.3), (0.01, 0.002)),
        (_smoothed(air[200:203] - air[210:213], 5.3, 0.7), (0.01, 0.001)),
        (_smoothed(air[230], 6.1, 0.4), (0.01, 0.001)),
        (_smoothed(ground[:250, :300], 1, 0, 1), (0.01, 0.003)),
        (_smoothed(ground[150:, 150:], 1.45, 1.3), (0.01, 0.001)),
        (_smoothed(ground[:200, 200:], 1), (0.02,)),
        (_smoothed(np.stack(drifting), 1, 0.8, 1), (0.01, 0.002)),
        (_smoothed(ndimage.gaussian_filter(ground[:150], (0.3, 2.5)), 1.2, 0, 0.5), (0.003,)),
        (_smoothed(brain[20:44:2, 10:80, 10:80], 1.3, 0.8, 0.7), (0.01, 0.002)),
        (_smoothed(head[60:90:6, 30:150, 20:130], 1.2, 0.5, 1.5), (0.01, 0.002)),
        (sea[None], (0.01, 0.002)),
        (_smoothed(sea[40:200, 100:300], 1.9, 0.6), (0.005, 0.001)),
        (_smoothed(months[:16, :, :260], 1.5, 0.4), (0.01, 0.003)),
        (_smoothed(cloud, 1.6, 0.5, 0.7), (0.01, 0.003)),
    ]


def set_aside_fields(folder: Path) -> dict[str, np.ndarray]:
    """Returns fields from two arrays, and from times of two more, that training does not see."""
    ocean, scan = _load(folder, "ocean_temperature"), _load(folder, "mr_contrast_8bit")
    air, months = _load(folder, "air_temperature"), _load(folder, "sea_surface_monthly")
    return {
        "ocean_2x": _smoothed(ocean, 2, 0.5),
        "ocean_4x": _smoothed(ocean, 4, 0.8),
        "scan_slice": _smoothed(scan[70], 2.5, 1, 1),
        "scan_volume": _smoothed(scan[50:82:2], 1, 1, 1),
        "air_years": _smoothed(air[130:154], 3, 0.5),
        "air_anomaly": _smoothed(air[170] - air[160:190].mean(0), 8, 0.6),
        "sea_months": _smoothed(months[36:48], 2, 0.7),
    }


if __name__ == "__main__":
    arrays, out = map(Path, sys.argv[1:])
    out.mkdir(parents=True, exist_ok=True)
    for name, field in set_aside_fields(arrays).items():
        samples = field.squeeze()
        np.savez(out / name, samples=samples, axes="ZYX"[-samples.ndim :])
