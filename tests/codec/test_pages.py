import numpy as np
import pytest

import nll_jax
from nll_jax.codec.decoder import Decoder
from nll_jax.codec.pages import decode_pages, encode_pages
from nll_jax.format.document import Page


def salvage_pages(params, data):
    decoder = Decoder(params, data, None, "auto", salvage=True)
    return decoder.read_pages(), decoder.losses


@pytest.fixture
def stack(photo):
    return np.stack([photo[i : i + 15, 2 * i : 2 * i + 20] for i in range(5)])


def test_pages_keep_their_shape_dtype_and_metadata(params, photo, assert_within):
    pages = [
        Page(photo, {"icc": bytes(5000), "título\n": b"\xff"}),
        Page(photo[:9, :7, 0].astype(np.int16) - 99, nodata=-32768),
        Page(photo[..., :1] > 99, {"empty": b""}),
        Page(photo[:9, :9, :2], exact_channels=(1,)),
    ]
    data = encode_pages(params, pages, 2)
    assert nll_jax.info(data).pages == 4
    for number, (before, after) in enumerate(zip(pages, decode_pages(params, data), strict=True)):
        assert_within(after.samples, before.samples, 2)
        for field in ("metadata", "exact_channels", "nodata"):
            assert getattr(after, field) == getattr(before, field)
        np.testing.assert_array_equal(nll_jax.decode(params, data, page=number), after.samples)
    with pytest.raises(nll_jax.NllError, match="choose one with page="):
        nll_jax.decode(params, data)


def test_pages_of_one_shape_decode_as_a_stack(params, stack, small_tiles):
    data = encode_pages(params, map(Page, stack), 0)
    np.testing.assert_array_equal(nll_jax.decode(params, data), stack)
    region = (2, 3, 11, 6)
    np.testing.assert_array_equal(nll_jax.decode(params, data, region=region), stack[:, 2:13, 3:9])
    for page, expected in enumerate(stack[:, 2:13, 3:9]):
        np.testing.assert_array_equal(
            nll_jax.decode(params, data, page=page, region=region), expected
        )


def test_small_pages_share_their_overhead(params, stack):
    pages = [Page(np.full_like(stack[0], 7))] * 1000
    assert len(encode_pages(params, pages, 0)) < 100


@pytest.mark.slow
def test_layered_pages_have_previews(layered_params, stack, model_only):
    data = encode_pages(layered_params, map(Page, stack[:2]), 1)
    previews = nll_jax.preview(layered_params, data)
    assert previews.shape == stack[:2].shape
    np.testing.assert_array_equal(nll_jax.preview(layered_params, data, page=1), previews[1])


@pytest.mark.parametrize("tau", [0, 3, 255])
def test_exact_channels_are_exact(params, photo, assert_within, model_only, tau):
    image = photo[..., [0, 1, 2, 1]]
    (page,) = decode_pages(params, encode_pages(params, [Page(image, exact_channels=(3,))], tau))
    assert_within(page.samples, image, tau)
    np.testing.assert_array_equal(page.samples[..., 3], image[..., 3])


@pytest.mark.parametrize("tau", [0, 2, 200])
@pytest.mark.parametrize(
    "dtype, nodata", [("u1", 0), ("u1", 255), ("u1", 130), ("i2", 0), ("i2", -32768), ("u2", 65535)]
)
def test_no_data_stays_and_nothing_else_becomes_it(
    params, photo, assert_within, model_only, dtype, nodata, tau
):
    bounds = np.iinfo(dtype)
    image = np.clip(nodata + (photo[:24, :24].astype(int) - 170) // 6, bounds.min, bounds.max)
    image = image.astype(dtype)
    image[:6, :9] = nodata
    (page,) = decode_pages(params, encode_pages(params, [Page(image, nodata=nodata)], tau))
    assert_within(page.samples, image, tau)
    np.testing.assert_array_equal(page.samples == nodata, image == nodata)


@pytest.mark.parametrize(
    "pages, cause",
    [
        ([], "at least one page"),
        ([Page(np.zeros((2, 2), "u1"), exact_channels=(1,))], "exact channels"),
        ([Page(np.zeros((2, 2), "u1"), {"text": "not bytes"})], "metadata"),
        ([Page(np.zeros((2, 2), "u1"), nodata=0.5)], "no-data"),
    ],
)
def test_bad_pages_are_refused(params, pages, cause):
    with pytest.raises(nll_jax.NllError, match=cause):
        encode_pages(params, pages, 0)


def test_a_damaged_tile_is_named_and_the_others_are_salvaged(
    params, photo, small_tiles, model_only
):
    data = bytearray(encode_pages(params, [Page(photo, {"note": b"kept"})], 0))
    assert salvage_pages(params, data)[1] == []
    data[-20] ^= 1
    name = r"tile 3 \(rows 24 to 47, columns 32 to 63\)"
    with pytest.raises(nll_jax.DamagedFileError, match=name):
        nll_jax.decode(params, data)
    np.testing.assert_array_equal(nll_jax.decode(params, data, region=(0, 0, 24, 64)), photo[:24])
    expected = photo.copy()
    expected[24:, 32:] = 0
    for damaged in (data, data[:-20]):
        (page,), (loss,) = salvage_pages(params, damaged)
        assert loss.startswith("tile 3 ") and page.metadata == {"note": b"kept"}
        np.testing.assert_array_equal(page.samples, expected)


def test_damaged_metadata_costs_no_samples(params, photo):
    data = encode_pages(params, [Page(photo, {"note": b"kept"})], 0).replace(b"kept", b"lost")
    (page,), (loss,) = salvage_pages(params, data)
    assert "metadata" in loss and not page.metadata
    np.testing.assert_array_equal(page.samples, photo)


@pytest.mark.slow
def test_without_the_fallback_the_model_codes_even_noise(layered_params):
    noise = Page(np.random.default_rng(0).integers(0, 256, (24, 32, 3), np.uint8))
    stored, modelled = (encode_pages(layered_params, [noise], 0, fallback=f) for f in (True, False))
    np.testing.assert_array_equal(nll_jax.preview(layered_params, stored), noise.samples)
    assert (nll_jax.preview(layered_params, modelled) != noise.samples).any()
    np.testing.assert_array_equal(nll_jax.decode(layered_params, modelled), noise.samples)
