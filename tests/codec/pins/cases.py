"""The arrays whose sizes and stable samples are pinned, each with the options that code it.

The made-up ones come from integer arithmetic and correctly rounded steps alone, so they are the
same on every machine.
"""

import zlib
from pathlib import Path

import numpy as np

from launch.figure_arrays import netcdf_fields

INTEGERS = ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8")
FLOATS = ("f2", "f4", "f8")
SHAPE = (4, 48, 60)


def _smooth(rng, shape=SHAPE):
    """From 0 to 1."""
    field = rng.integers(0, 1000, shape)
    for axis, passes in enumerate((1, 9, 9)):
        for _ in range(passes):
            field = np.roll(field, 1, axis) + field + np.roll(field, -1, axis)
    return (field - field.min()) / np.ptp(field)


def _labels(rng):
    seeds = rng.integers(0, 60, (14, 3, 1, 1, 1))
    distances = ((np.indices(SHAPE) - seeds) ** 2).sum(axis=1)
    return (rng.integers(0, 1000, 14) / 1000)[distances.argmin(axis=0)]


KINDS = {
    "smooth": _smooth,
    "noise": lambda rng: rng.integers(0, 2**52, SHAPE) / 2**52,
    "labels": _labels,
    "repeated rows": lambda rng: np.tile(rng.integers(0, 1000, (4, 3, 60)) / 1000, (1, 16, 1)),
    "repeated slices": lambda rng: np.tile(_smooth(rng)[:2], (2, 1, 1)),
    "tiled": lambda rng: np.tile(rng.integers(0, 1000, (1, 16, 20)) / 1000, (4, 3, 3)),
    "upsampled": lambda rng: _smooth(rng, (4, 16, 15)).repeat(3, axis=1).repeat(4, axis=2),
    "sparse": lambda rng: np.maximum(_smooth(rng) - 0.7, 0),
    "ramp": lambda rng: np.indices(SHAPE).sum(axis=0) / 128,
    "signal": lambda rng: _smooth(rng, (1, 1, 9000)).ravel(),
}


def _rng(name):
    return np.random.default_rng(zlib.crc32(name.encode()))


def _in_dtype(field, dtype):
    """The samples, and a bound that leaves them about 50 bins."""
    if dtype.kind == "f":
        return (field * 40 - 7).astype(dtype), 0.37
    span = min(2 ** (8 * dtype.itemsize) - 56, 2 ** (5 * dtype.itemsize + 3))
    return np.floor(field * span - (span // 3) * (dtype.kind == "i")).astype(dtype), span // 100


def made_up():
    """Each case's name, samples, bound and other options."""
    for kind, make in KINDS.items():
        field = make(_rng(kind))
        axes = "ZYX"[-field.ndim :]
        yield f"{kind}, b1, exact", field > 0.2, 0, {"axes": axes}
        for code in INTEGERS + FLOATS:
            samples, tau = _in_dtype(field, np.dtype(code))
            yield f"{kind}, {code}, exact", samples, 0, {"axes": axes}
            yield f"{kind}, {code}, stable", samples, tau, {"axes": axes, "stable": True}
            yield f"{kind}, {code}, free", samples, tau, {"axes": axes, "stable": False}
    for code in INTEGERS + FLOATS:
        samples, tau = _in_dtype(_smooth(_rng(code)), np.dtype(code))
        land, nodata = _smooth(_rng("land")) > 0.6, np.sort(samples, None)[samples.size // 2].item()
        coast = np.where(land, samples.dtype.type(nodata), samples)
        for name, stable in (("stable", True), ("free", False)):
            options = {"axes": "ZYX", "stable": stable, "nodata": nodata}
            yield f"coast, {code}, {name}", coast, tau, options
        yield f"relative, {code}, stable", samples, 0.004, {"stable": True, "relative": True}


def grid_probes():
    """Runs of neighbouring values at every size, under bounds both finer and coarser than they."""
    for code in INTEGERS + FLOATS:
        dtype, rng = np.dtype(code), _rng(f"grid {code}")
        bits = np.dtype(f"u{dtype.itemsize}")
        for number in range(24):
            spread = int(rng.integers(2, min(8 * dtype.itemsize, 30)))
            start = rng.integers(0, 2**64, 1, np.uint64).astype(bits)
            start >>= bits.type(number % 3 == 0) * bits.type(8 * dtype.itemsize - 4)
            samples = (start + rng.integers(0, 2**spread, 600).astype(bits)).view(dtype)
            share = int(rng.integers(1, 2**20)) / 2**20 * 2.0 ** int(rng.integers(0, spread))
            if dtype.kind == "f":
                samples = np.where(np.isfinite(samples), samples, dtype.type(1))
                gap = abs(float(samples[0]) - float(np.nextafter(samples[0], dtype.type(0))))
                tau = min(share * gap, 1e308)
            else:
                tau = min(1 + share, 255) if dtype.itemsize <= 2 else 1 + share
            nodata = samples[1].item() if number % 2 else None
            yield f"grid {number}, {code}, stable", samples, tau, {"stable": True, "nodata": nodata}


def _fields(data: Path):
    for path in sorted(data.glob("science/*/*.npz")):
        with np.load(path) as file:
            yield f"{path.parent.name}/{path.stem}", file["samples"], {"axes": str(file["axes"])}
    for name, variable, samples in netcdf_fields(data):
        yield f"{name} {variable}", samples, {}


def shared(data: Path):
    """The real arrays of the folder that NLL_DATA names."""
    for name, samples, options in _fields(data):
        if samples.dtype.kind != "f":
            yield f"{name}, exact", samples, 0, options
            yield f"{name}, 2", samples, 2, options
            continue
        span = float(np.nanmax(samples)) - float(np.nanmin(samples))
        for share in (0.01, 0.001, 0.0001):
            yield f"{name}, {share}, stable", samples, share * span, {**options, "stable": True}
        yield f"{name}, 0.01, free", samples, 0.01 * span, {**options, "stable": False}
