import contextlib
import io

import imagecodecs
import numpy as np
import pytest
from PIL import Image

from nll_jax import DamagedFileError, FormatError, LimitError, Limits, NllError
from nll_jax.files import read_pages
from nll_jax.files.metadata import NotKeptWarning
from nll_jax.files.writing import default_format, write_pages

FORMATS = ["PNG", "TIFF", "PPM", "BMP", "WEBP", "JPEG"]


def by_numpy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


@pytest.mark.parametrize("format", FORMATS)
def test_content_decides_the_format(photo, by_pillow, tmp_path, monkeypatch, format):
    path = tmp_path / "misnamed.GIF"
    path.write_bytes(by_pillow(photo, format))
    with Image.open(path) as image:
        expected = np.asarray(image)
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    assert np.array_equal(read_pages(path)[0].samples, expected)


@pytest.mark.parametrize("format", FORMATS)
def test_limits_and_truncation(photo, by_pillow, format):
    data = by_pillow(photo, format)
    assert read_pages(data, limits=Limits(max_pixels=48 * 64))
    with pytest.raises(LimitError, match="3072 pixels"):
        read_pages(data, limits=Limits(max_pixels=48 * 64 - 1))
    with pytest.raises(DamagedFileError):
        read_pages(data[: len(data) * 3 // 4])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("format", [*FORMATS, "npy"])
def test_changed_bytes_give_pages_or_a_refusal(photo, by_pillow, format):
    crop, rng = photo[:6, :6], np.random.default_rng(1)
    sound = by_numpy(crop) if format == "npy" else by_pillow(crop, format, dpi=(72, 72))
    refused = 0
    for _ in range(150):
        data = bytearray(sound)
        data[rng.integers(min(200, len(data)))] = rng.integers(256)
        refused += 1
        with contextlib.suppress(NllError):
            pages = read_pages(data, limits=Limits(max_samples=10_000))
            assert write_pages(pages, default_format(pages))
            refused -= 1
    assert refused


@pytest.mark.parametrize("data", [b"", b"BMW owners' club\n" * 5, b"GIF89a" + bytes(20), b"P2P"])
def test_other_files_are_refused(data):
    with pytest.raises(FormatError, match="empty|not an image"):
        read_pages(data)


def test_cmyk_jpeg_stays_cmyk(photo, by_pillow, convert):
    data = by_pillow(Image.fromarray(photo).convert("CMYK"), "JPEG")
    assert default_format(read_pages(data)) == "tif"
    after = Image.open(convert(data, "tif"))
    assert after.mode == "CMYK"
    assert np.array_equal(after, Image.open(io.BytesIO(data)))


def test_jpeg_metadata(noise, photo, by_pillow, convert):
    profile = noise(150_000).tobytes()
    data = by_pillow(photo, "JPEG", icc_profile=profile, comment="naïve", progressive=True)
    after = Image.open(convert(data, "png"))
    assert (after.info["icc_profile"], after.info["Comment"]) == (profile, "naïve")
    with pytest.warns(NotKeptWarning, match="8 bytes after the picture"):
        read_pages(data + b"ftypmp42")


def test_twelve_bit_jpeg_is_not_narrowed(noise):
    samples = noise((8, 8), "u2", 4095)
    data = imagecodecs.jpeg8_encode(samples, lossless=True, bitspersample=12)
    assert np.array_equal(read_pages(data)[0].samples, samples)


def test_every_picture_of_an_mpo_is_a_page(photo, by_pillow):
    data = by_pillow(photo, "MPO", save_all=True, append_images=[Image.fromarray(photo[:8, :8])])
    second = Image.open(io.BytesIO(data))
    second.seek(1)
    with pytest.warns(NotKeptWarning, match="index"):
        pages = read_pages(data)
    assert len(pages) == 2
    assert np.array_equal(pages[1].samples, second)


def test_webp_keeps_alpha_hidden_colour_and_metadata(noise, by_pillow):
    samples = noise((6, 7, 4))
    samples[:3, :, 3] = 0
    data = by_pillow(samples, "WEBP", lossless=True, exact=True, icc_profile=b"icc", xmp=b"<x/>")
    (page,) = read_pages(data)
    assert np.array_equal(page.samples, samples)
    assert (page.exact_channels, page.metadata["icc"], page.metadata["xmp"]) == (
        (3,),
        b"icc",
        b"<x/>",
    )
    with pytest.raises(FormatError, match="animation"):
        read_pages(
            by_pillow(samples, "WEBP", save_all=True, append_images=[Image.new("RGB", (7, 6))])
        )


@pytest.mark.parametrize("mode", ["1", "L", "P", "RGB"])
def test_bmp_modes(noise, by_pillow, mode):
    image = Image.fromarray(noise((5, 7, 3))).convert(mode)
    (page,) = read_pages(by_pillow(image, "BMP"))
    assert np.array_equal(page.samples, image.convert("RGB") if mode == "P" else image)


def test_a_bmps_unused_byte_is_no_alpha(noise, by_pillow):
    samples = noise((5, 7, 4))
    with pytest.warns(NotKeptWarning, match="fourth byte"):
        (page,) = read_pages(by_pillow(samples, "BMP"))
    assert np.array_equal(page.samples, samples[:, :, :3])


@pytest.mark.parametrize("dtype", ["?", "u1", ">u2", "<i2"])
def test_npy_comes_back(noise, convert, dtype):
    samples = np.asfortranarray(noise((4, 5, 6), dtype))
    assert default_format(read_pages(by_numpy(samples))) == "npy"
    after = np.load(convert(by_numpy(samples), "npy"))
    assert after.dtype == samples.dtype
    assert np.array_equal(after, samples)


@pytest.mark.parametrize(
    "array, cause",
    [
        (np.array([[print]], object), "object"),
        (np.zeros((2, 2), "c8"), "complex64; code the real and imaginary"),
        (np.zeros(2, "f4,i2"), "structured"),
        (np.zeros((), "u1"), "1 to 8 axes"),
        (np.zeros((1,) * 9, "u1"), "1 to 8 axes"),
        (np.zeros((0, 4), "u1"), "empty"),
    ],
)
def test_other_arrays_are_refused(array, cause):
    with pytest.raises(NllError, match=cause):
        read_pages(by_numpy(array))
