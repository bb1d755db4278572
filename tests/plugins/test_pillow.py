import io

import imagecodecs
import numpy as np
import pytest
from PIL import Image, ImageOps

import nll_jax
import nll_jax.plugins.pillow


def reopened(image, **options):
    stream = io.BytesIO()
    image.save(stream, "NLL", **options)
    return Image.open(stream)


def test_save_and_open_by_name(photo, params, tmp_path, assert_within):
    Image.fromarray(photo).save(tmp_path / "a.nll", tau=2)
    with Image.open(tmp_path / "a.nll") as image:
        assert (image.format, image.mode, image.size, image.info["tau"]) == (
            "NLL",
            "RGB",
            (64, 48),
            2,
        )
        assert_within(np.asarray(image), photo, 2)
        assert np.array_equal(image, nll_jax.decode(params, (tmp_path / "a.nll").read_bytes()))
        image.putpixel((0, 0), (1, 2, 3))
        assert image.getpixel((0, 0)) == (1, 2, 3)


@pytest.mark.parametrize(
    "mode", ["1", "L", "LA", "RGBA", "RGBa", "CMYK", "YCbCr", "LAB", "I;16", "I", "F"]
)
def test_modes_come_back(photo, mode):
    source = Image.fromarray(photo[:9, :11]).convert("RGBA" if mode == "RGBa" else "RGB")
    image = (source.convert("L") if mode == "I;16" else source).convert(mode)
    back = reopened(image)
    assert (back.mode, back.tobytes()) == (mode, image.tobytes())


@pytest.mark.parametrize("dtype, scale, tau", [("f4", 0.01, 0.05), ("i4", -(2**23), 1e7)])
def test_wide_modes_keep_the_bound(photo, params, dtype, scale, tau):
    samples = (photo[:20, :20, 0].astype(float) * scale).astype(dtype)
    image = Image.fromarray(samples)
    back = reopened(image, tau=tau, nodata=samples[0, 0])
    assert (back.mode, back.info["tau"], back.getpixel((0, 0))) == (image.mode, tau, samples[0, 0])
    for found in np.asarray(back), nll_jax.decode(params, nll_jax.encode(params, image, tau)):
        assert found.dtype == dtype and 0 < np.abs(found.astype(float) - samples).max() <= tau


def test_transparency_is_exact_and_palettes_are_colours(photo, assert_within):
    image = Image.fromarray(photo).quantize(16)
    image.info["transparency"] = 3
    back, colours = np.asarray(reopened(image, tau=4)), np.asarray(image.convert("RGBA"))
    assert_within(back, colours, 4)
    assert np.array_equal(back[:, :, 3], colours[:, :, 3])


def test_metadata_is_kept_and_orientation_is_not_applied(photo):
    exif = Image.Exif()
    exif[274] = 6
    first = reopened(
        Image.fromarray(photo), exif=exif, icc_profile=b"icc", xmp=b"<x/>", dpi=(300, 72)
    )
    back = reopened(first)
    assert (back.info["icc_profile"], back.info["xmp"], back.info["dpi"]) == (
        b"icc",
        b"<x/>",
        (300, 72),
    )
    assert (back.size, ImageOps.exif_transpose(back).size) == ((64, 48), (48, 64))


def test_pages_are_frames(photo):
    frames = [Image.fromarray(photo), Image.fromarray(photo[:5, :7, 0])]
    back = reopened(frames[0], save_all=True, append_images=frames[1:])
    assert back.n_frames == 2
    for number in (1, 0, 1):
        back.seek(number)
        assert np.array_equal(back, frames[number])
    with pytest.raises(EOFError):
        back.seek(2)
    with pytest.raises(nll_jax.NllError, match="save_all"):
        reopened(back)


def test_nothing_is_narrowed(photo, params, tmp_path):
    deep = photo[:8, :8] * np.uint16(200)
    with pytest.raises(nll_jax.NllError, match="no mode for 3 channels of uint16"):
        Image.open(io.BytesIO(nll_jax.encode(params, deep)))
    with pytest.raises(nll_jax.NllError, match="16-bit"):
        Image.open(io.BytesIO(imagecodecs.png_encode(deep))).save(tmp_path / "a.nll")
    with pytest.raises(nll_jax.NllError, match="float64"):
        Image.open(io.BytesIO(nll_jax.encode(params, deep[..., 0] / 7)))
    with pytest.raises(nll_jax.NllError, match="axes ZYX"):
        Image.open(io.BytesIO(nll_jax.encode(params, photo[:8, :8], axes="ZYX")))
    assert not list(tmp_path.iterdir())
