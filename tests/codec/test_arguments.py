import io

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

import nll_jax

GREY = np.zeros((4, 6), np.uint8)


@pytest.mark.parametrize(
    "image, cause",
    [
        (GREY[:0], "empty"),
        (np.zeros((4, 6, 0), np.uint8), "empty"),
        ("photo.png", "read the image first"),
        (None, "Pillow image"),
        ([[1], [1, 2]], "cannot make an array"),
        (np.ma.masked_equal(GREY, 0), "mask would be lost"),
    ],
)
def test_unsuitable_images_are_refused(params, image, cause):
    with pytest.raises(nll_jax.NllError, match=cause):
        nll_jax.encode(params, image)


@pytest.mark.parametrize("tau", [-1, 256, float("nan"), float("inf"), "2", None, True])
def test_bad_tau_is_refused_with_its_range(params, tau):
    with pytest.raises(nll_jax.NllError, match="tau.*0 .lossless. to 255"):
        nll_jax.encode(params, GREY, tau)


@pytest.mark.parametrize("tau", [2.0, np.uint8(2), np.float32(2), np.array(2)])
def test_whole_numbers_of_any_type_are_taken(params, tau):
    assert nll_jax.info(nll_jax.encode(params, GREY, tau)).tau == 2


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"effort": -1}, "no effort -1"),
        ({"effort": 9}, "use effort 0 or 1"),
        ({"coder": "c"}, "coder"),
        ({"limits": 5}, "Limits"),
    ],
)
def test_bad_options_are_refused(params, options, cause):
    with pytest.raises(nll_jax.NllError, match=cause):
        nll_jax.encode(params, GREY, **options)


def test_arguments_in_the_wrong_place_are_refused(params):
    with pytest.raises(nll_jax.NllError, match="load_params"):
        nll_jax.encode(GREY, params)
    with pytest.raises(nll_jax.NllError, match="read_bytes"):
        nll_jax.decode(params, "photo.nll")


@pytest.mark.parametrize(
    "options",
    [
        {"region": region}
        for region in [(0, 0, 5, 6), (-1, 0, 2, 2), (0, 0, 0, 2), (0, 0, 2), 3, (0, 0, 1.5, 2)]
    ]
    + [{"page": 1}, {"page": -1}],
)
def test_bad_regions_and_pages_are_refused(params, options):
    with pytest.raises(nll_jax.NllError, match=next(iter(options))):
        nll_jax.decode(params, nll_jax.encode(params, GREY), **options)


@pytest.mark.parametrize("image", [GREY, np.zeros((4, 6, 4), "u1"), np.zeros((4, 6, 3), "u2")])
def test_the_layered_model_says_what_it_cannot_take(layered_params, image):
    with pytest.raises(nll_jax.NllError, match="only 8-bit RGB.*adaptive"):
        nll_jax.encode(layered_params, image)


@pytest.mark.parametrize("mode", ["1", "L", "LA", "RGB", "CMYK", "I;16", "I;16B"])
def test_pillow_modes_come_back(photo, round_trip, mode):
    round_trip(Image.fromarray(photo).convert("L" if mode[0] == "I" else "RGB").convert(mode))


@pytest.mark.parametrize("transparent", [False, True])
def test_a_palette_means_colours(params, photo, assert_within, transparent):
    image = Image.fromarray(photo).quantize(40)
    if transparent:
        image.info["transparency"] = 3
    decoded = nll_jax.decode(params, nll_jax.encode(params, image, 2))
    assert_within(decoded, np.asarray(image.convert("RGBA" if transparent else "RGB")), 2)


def test_pillow_alpha_is_exact_and_hidden_colour_keeps_the_bound(params, photo, assert_within):
    rgba = np.dstack([photo, np.where(photo[..., 0] > 200, 0, photo[::-1, :, 1])])
    decoded = nll_jax.decode(params, nll_jax.encode(params, Image.fromarray(rgba), 3))
    assert_within(decoded, rgba, 3)
    np.testing.assert_array_equal(decoded[..., 3], rgba[..., 3])


@pytest.mark.parametrize("loaded", [False, True])
@pytest.mark.parametrize("suffix", ["png", "tif", "ppm"])
def test_16_bits_that_pillow_narrows_are_refused(params, photo, tmp_path, suffix, loaded):
    wide, path = photo.astype(np.uint16) * 200, tmp_path / f"wide.{suffix}"
    if suffix == "tif":
        tifffile.imwrite(path, wide, photometric="rgb")
    elif suffix == "png":
        path.write_bytes(imagecodecs.png_encode(wide))
    else:
        path.write_bytes(b"P6 64 48 65535\n" + wide.astype(">u2").tobytes())
    # Pillow keeps no trace of the source of a PPM that it has loaded from a stream.
    streams = [] if loaded and suffix == "ppm" else [io.BytesIO(path.read_bytes())]
    for source in (path, *streams):
        with Image.open(source) as image:
            if loaded:
                image.load()
            with pytest.raises(nll_jax.NllError, match="16-bit image as 8-bit"):
                nll_jax.encode(params, image)


@pytest.mark.parametrize("loaded", [False, True])
@pytest.mark.parametrize("kind", ["PNG", "JPEG", "TIFF", "PPM", "BMP", "WEBP"])
def test_opened_8_bit_files_are_taken(photo, round_trip, kind, loaded):
    file = io.BytesIO()
    Image.fromarray(photo[:8, :8]).save(file, kind)
    with Image.open(file) as image:
        if loaded:
            image.load()
        round_trip(image)


def test_an_animation_is_refused(params, photo):
    file = io.BytesIO()
    Image.fromarray(photo).save(file, "GIF", append_images=[Image.fromarray(~photo)], save_all=True)
    with Image.open(file) as image, pytest.raises(nll_jax.NllError, match="several frames"):
        nll_jax.encode(params, image)
