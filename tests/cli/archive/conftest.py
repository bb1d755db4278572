from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest


class Trip(NamedTuple):
    before: Path
    after: Path
    packed: Path
    whole: str | None
    match: str


@pytest.fixture
def waves():
    """Smooth samples with a little noise, which reach both ends of low..high."""

    def make(shape, dtype="u1", low=0, high=255):
        phase = sum(np.indices(shape)[axis] / (3 + 2 * axis) for axis in range(len(shape)))
        noise = np.random.default_rng(0).normal(0, 0.01, shape)
        values = np.clip(0.5 + 0.55 * np.sin(phase) + noise, 0, 1)
        return values > 0.5 if dtype == "?" else (low + (high - low) * values).astype(dtype)

    return make


@pytest.fixture
def trip(nll):
    """Encodes, verifies and decodes the file `name` of the current folder."""

    def run(name, tau=0, *flags, archive=True):
        flags = ("--tau", tau, "--force", "--json", *flags, *["--archive"] * archive)
        encoded = nll("encode", name, "-o", "packed/", *flags)
        assert (encoded.status, encoded.err) == (0, "")
        (report,) = encoded.report["files"]
        packed = Path(report["output"])
        verified = nll("verify", packed, name, "--json")
        assert (verified.status, verified.err) == (0, "")
        decoded = nll("decode", packed, "-o", "back/", "--force", "--json")
        assert (decoded.status, decoded.err) == (0, "")
        after = Path(decoded.report["files"][0]["output"])
        if archive:
            assert after.name == Path(name).name
            # The docs promise that no archive is more than 1% plus 256 bytes larger.
            assert packed.stat().st_size <= 1.01 * Path(name).stat().st_size + 256
        match = verified.report["files"][0]["match"]
        assert (match == "identical bytes") == (after.read_bytes() == Path(name).read_bytes())
        return Trip(Path(name), after, packed, report["stored_whole"], match)

    return run


@pytest.fixture
def error():
    """The largest difference between two arrays of one shape and type."""

    def largest(after, before):
        after, before = np.asarray(after), np.asarray(before)
        assert (after.shape, after.dtype) == (before.shape, before.dtype)
        assert np.array_equal(np.isnan(after), np.isnan(before))
        return np.nanmax(np.abs(after.astype(float) - before.astype(float)))

    return largest
