"""Effort 0: its promises on arrays that reach the fast method, its sizes, and its shortcuts."""

import imagecodecs
import numpy as np
import pytest
import skimage.data

import nll_jax
from nll_jax.codec import shortcuts
from nll_jax.codec.pages import decode_pages, encode_pages
from nll_jax.format.document import Page
from nll_jax.format.volume import DTYPES
from tests.codec.test_arrays import field
from tests.codec.test_bounds import assert_exactly_within


def sample_array(dtype, shape=(3, 40, 50)):
    smooth = field(shape) + 0.05 * field(shape, 0)
    return smooth > 0 if dtype == "b1" else (20 * smooth + 100).clip(0, 127).astype(dtype)


def with_gaps(samples):
    return np.where(field(samples.shape, 4, seed=1) > 0.7, np.nan, samples).astype(samples.dtype)


@pytest.mark.parametrize(
    "options",
    [
        {"tau": 0},
        {"tau": 1, "stable": True},
        {"tau": 2, "stable": True, "nodata": 100},
        {"tau": 0.02, "stable": True, "relative": True},
        {"tau": (0, 1, 3), "stable": True, "axes": "CYX"},
    ],
)
@pytest.mark.parametrize("dtype", DTYPES)
def test_it_gives_the_samples_of_effort_1_and_they_do_not_drift(params, dtype, options):
    samples = sample_array(dtype)
    fast, slow = (
        nll_jax.decode(params, nll_jax.encode(params, samples, effort=effort, **options))
        for effort in (0, 1)
    )
    assert fast.tobytes() == slow.tobytes()
    again = nll_jax.decode(params, nll_jax.encode(params, fast, effort=0, **options))
    assert again.tobytes() == fast.tobytes()


@pytest.mark.parametrize("nodata", [None, -9999, 3])
@pytest.mark.parametrize(
    ("dtype", "scale", "offset", "tau"),
    [
        ("f4", 30, 0, 1e-4),
        ("f4", 30, 260, 1e-4),
        ("f4", 30, 260, 0),
        ("f8", 30, 0, 1e-7),
        ("f8", 1e9, 0, 1e-7),
    ],
)
def test_codes_beyond_16_bits_keep_the_bound(params, dtype, scale, offset, tau, nodata):
    samples = with_gaps((scale * field((130, 140)) + offset).astype(dtype))
    samples[5, :9] = nodata or 0
    decoded = nll_jax.decode(params, nll_jax.encode(params, samples, tau, nodata=nodata, effort=0))
    assert_exactly_within(decoded, samples, tau, nodata)
    again = nll_jax.encode(params, decoded, tau, nodata=nodata, effort=0)
    assert nll_jax.decode(params, again).tobytes() == decoded.tobytes()


def test_an_undeclared_fill_that_a_sample_would_miss_stays_exact(params):
    samples = field((200, 200)).astype("f4")
    samples[77, 78] = -999.001
    decoded = nll_jax.decode(params, nll_jax.encode(params, samples, 0.02, effort=0))
    assert decoded[77, 78] == samples[77, 78]


def test_tiles_of_many_sizes_give_the_same_file_on_any_number_of_cores(params, monkeypatch):
    page, files = Page(with_gaps(field((5, 330, 290), 1).astype("f4")), axes="TYX"), set()
    for cores in (1, 3):
        monkeypatch.setattr("nll_jax.engines.threads.usable_cores", lambda cores=cores: cores)
        files.add(encode_pages(params, [page], 0.01, effort=0, tile_shape=(3, 200, 200)))
    (data,) = files
    np.testing.assert_allclose(nll_jax.decode(params, data), page.samples, rtol=0, atol=0.01)


def test_a_photograph_is_smaller_than_jpeg_xl_at_its_fastest(params):
    photo = skimage.data.chelsea()
    data = nll_jax.encode(params, photo, effort=0)
    assert nll_jax.info(data).format_version == 3
    np.testing.assert_array_equal(nll_jax.decode(params, data), photo)
    # We are 15% smaller. A tenth is asked for, since libjxl's releases differ a little.
    assert len(data) < 0.9 * len(imagecodecs.jpegxl_encode(photo, lossless=True, effort=1))


def test_a_flat_area_costs_far_less_than_a_bit_a_sample(params):
    noise = np.random.default_rng(0).integers(0, 64, (300, 300)).astype("u2")
    padded = np.zeros((600, 600), "u2")
    for row in range(600):  # A slant, so that no row or column repeats.
        padded[row, row // 2 : row // 2 + 150] = noise.reshape(600, 150)[row]
    extra = len(nll_jax.encode(params, padded, effort=0)) - 6 * noise.size / 8
    # The padding takes a quarter of a bit a sample, with what its edges add to the noise.
    assert 8 * extra < 0.3 * (padded.size - noise.size)


def test_a_sparse_histogram_costs_no_more_than_a_dense_one(params):
    levels = sample_array("u2", (200, 200))
    spread = np.cumsum(np.random.default_rng(0).integers(1, 9, 128)).astype("u2")[levels]
    dense, sparse = (len(nll_jax.encode(params, each, effort=0)) for each in (levels, spread))
    # The table of 128 levels is stored too, at no more than about a byte each.
    assert sparse < dense + 150


@pytest.mark.parametrize(("tau", "axes"), [(0, None), (-0.0, None), (1.5, None), (2, "XTY")])
@pytest.mark.parametrize("dtype", DTYPES)
def test_the_shortcuts_agree_with_the_general_way(params, dtype, tau, axes):
    samples = sample_array(dtype, (6, 7, 3))
    data = shortcuts.encode_if_small(samples, tau, axes)
    assert data == encode_pages(params, [Page(samples, axes=axes)], tau, effort=0)
    short, (page,) = shortcuts.decode_if_small(params, data, None), decode_pages(params, data)
    assert (short.dtype, short.shape) == (samples.dtype, samples.shape)
    assert short.tobytes() == page.samples.tobytes()


@pytest.mark.parametrize("axes", ["", "X", "XYZ", "XX", "YZ", "X1", "X\0", 5])
def test_bad_axes_are_refused_as_ever(params, axes):
    with pytest.raises(nll_jax.NllError, match="axes cannot be"):
        nll_jax.encode(params, np.ones((3, 3), "f4"), axes=axes, effort=0)


def test_the_shortcut_refuses_what_the_general_way_does(params):
    page = Page(sample_array("f4", (30, 30)), {"name": b"value"})
    data = encode_pages(params, [page], 0.1, effort=0)
    with pytest.raises(nll_jax.NllError, match="max_pixels"):
        nll_jax.decode(params, data, limits=nll_jax.Limits(max_pixels=899))
    with pytest.raises(nll_jax.NllError, match="max_metadata_bytes"):
        nll_jax.decode(params, data, limits=nll_jax.Limits(max_metadata_bytes=2))
    flipped = [data[:i] + bytes([data[i] ^ 4]) + data[i + 1 :] for i in range(len(data))]
    for damaged in (data[:-1], data + b"\0", *flipped):
        with pytest.raises(nll_jax.NllError):
            nll_jax.decode(params, damaged)
