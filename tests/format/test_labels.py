"""Labels records and repeats: docs/spec/labels.md is enough to read them, and they stay small."""

import lzma

import numpy as np
import pytest
from scipy import ndimage

import nll_jax
from tests.format.reference import format_3, labels


def smooth_noise(shape, smoothness, seed=0):
    return ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), smoothness)


def arrays():
    random = np.random.default_rng(0)
    names, noise = random.integers(2**62, size=12), random.integers(2**16, size=(9, 11))
    regions = ndimage.label(smooth_noise((3, 30, 40), (1, 2, 2)) > 0.02)[0] % 12
    picks = random.integers(4, size=(24, 24))
    yield "mask", regions > 0
    yield "labels", names[regions]
    yield "colours", np.stack([names[picks] % 251, names[picks] % 241, picks]).astype("u1")
    yield "runs", np.repeat(noise.ravel(), random.geometric(0.03, noise.size)).astype("u4")
    yield "period", np.resize(noise.ravel()[:97] / 7, (40, 50))
    yield "period across layers", np.moveaxis(np.resize(noise.ravel()[:67], (20, 24, 3)), 2, 0)
    wide = random.integers(2**62, 2**62 + 2**56, size=(20, 30))
    yield "rows nearly alike", wide[0] + random.integers(4, size=(20, 30))
    yield "layers nearly alike", wide + random.integers(4, size=(4, 20, 30))
    yield "tiled", np.tile(noise, (2, 5, 4)).astype("f4")
    yield "upsampled", noise.repeat(4, 0).repeat(3, 1).astype("i4")
    yield (
        "ramp",
        np.arange(3000, dtype="u8").reshape(2, 30, 50) * 2**40 + np.arange(50, dtype="u8") ** 2,
    )
    yield (
        "stamps",
        np.block([[noise[:8, pick : pick + 8] for pick in row] for row in picks[:6, :6]]),
    )


@pytest.mark.parametrize("effort", [0, 1])
def test_the_page_is_enough_to_read_every_form(engine, params, monkeypatch, effort):
    forms = []

    def note(record, *shape):
        forms.append(record[0])
        return labels.decode_labels(record, *shape)

    monkeypatch.setattr(format_3, "decode_labels", note)
    for name, array in arrays():
        data = nll_jax.encode(params, array, axes="ZYX"[-array.ndim :], effort=effort, stable=True)
        assert format_3.File(data, params).pages[0].tobytes() == array.tobytes(), name
        assert nll_jax.decode(params, data).tobytes() == array.tobytes(), name
        if effort:
            # LZMA is only a yardstick: our header is longer than its own, and these files are tiny.
            assert len(data) < 1.25 * len(lzma.compress(array.tobytes())), name
    assert not effort or np.bitwise_or.reduce(forms) == 255


def test_a_coast_costs_no_more_than_ten_neighbours_of_context(engine, params, data_dir):
    xarray = pytest.importorskip("xarray")
    with xarray.open_dataset(data_dir / "netcdf/pop.nc", decode_times=False) as dataset:
        coast = np.where(np.isnan(dataset.t.values), np.nan, 1).astype("f4")
    header = len(nll_jax.encode(params, np.ones_like(coast), 0.1, effort=0))
    assert len(nll_jax.encode(params, coast, 0.1, effort=0)) - header <= 1062


def test_a_mask_that_recurs_in_every_slice_is_paid_for_once(engine, params):
    coast = np.where(smooth_noise((60, 80), 3) > 0, np.nan, 0)
    slices = coast + np.arange(20)[:, None, None] * 1e-3
    sizes = [len(nll_jax.encode(params, array, 1, effort=0)) for array in (slices[:1], slices)]
    # The other 19 slices are copies, which take a few bytes to describe.
    assert sizes[1] < sizes[0] + 20


@pytest.mark.parametrize("effort", [0, 1])
def test_an_upsampled_field_costs_little_more_than_the_field(engine, params, effort):
    field = smooth_noise((40, 50), 2).astype("f4")
    larger = field.repeat(3, 0).repeat(2, 1)
    sizes = [len(nll_jax.encode(params, array, 1e-3, effort=effort)) for array in (field, larger)]
    # The repeats of rows and columns take a few bytes to describe.
    assert sizes[1] < sizes[0] + 40


@pytest.mark.parametrize("dtype", ["u1", "i2", "f4", "u8"])
def test_noise_grows_by_little_more_than_the_header(engine, params, dtype):
    noise = np.frombuffer(np.random.default_rng(0).bytes(8000), dtype)
    # The header and the checksums take about 40 bytes.
    assert len(nll_jax.encode(params, noise)) < noise.nbytes + 64
