import io

import numpy as np
import pytest
import skimage.data
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image, ImageDraw, ImageFont

import nll_jax
from nll_jax.codec import classic_choice
from nll_jax.format import classic

HEADER_BYTES = 48


@settings(max_examples=80)
@given(
    st.tuples(st.integers(1, 9), st.integers(1, 19), st.integers(1, 5)),
    st.integers(1, 16),
    st.sampled_from(list(map(classic.Filter, range(4)))),
)
def test_every_record_is_lossless(shape, bits, neighbours):
    levels = np.random.default_rng(bits).integers(0, 2**bits, shape, "u2" if bits > 8 else "u1")
    stream = classic.to_stream(levels, neighbours)
    records = [
        classic.packed_record(levels),
        classic.deflate_record(stream, 6),
        classic.lzma_record(stream),
    ]
    assert len(records[0]) == classic.packed_size(levels)
    if classic.suits_webp(shape, levels.dtype):
        records.append(classic.webp_record(levels, method=1, quality=50))
    for record in records:
        np.testing.assert_array_equal(classic.read_record(record, shape, levels.dtype), levels)


def screenshot(mode, size=(640, 300)):
    image = Image.new(mode, size, "white")
    draw, font = ImageDraw.Draw(image), ImageFont.load_default(14)
    rng = np.random.default_rng(0)
    words = ["open", "save", "window", "File", "0.25", "the", "layer", "Export", "(42)", "zoom"]
    draw.rectangle((0, 0, 120, size[1]), "lightblue")
    for top in range(4, size[1], 18):
        ink = str(rng.choice(["black", "navy", "darkred"]))
        draw.text((8, top), " ".join(rng.choice(words, size[0] // 40)), ink, font)
    return image


def line_art():
    image = Image.new("L", (1200, 600), 255)
    for line in np.random.default_rng(0).integers(0, 1200, (25, 4)):
        ImageDraw.Draw(image).line(line.tolist(), 0, 3)
    return image.reduce(2)


GRAPHICS = {
    "screenshot": lambda: screenshot("RGB"),
    "screenshot with alpha": lambda: screenshot("RGBA", (300, 100)),
    "bilevel text": lambda: screenshot("1"),
    "line art": line_art,
    "mask": lambda: Image.fromarray(skimage.data.horse()),
    "16-bit labels": lambda: Image.fromarray(skimage.data.coins() // 64 * np.uint16(1001)),
    "dithered palette": lambda: Image.fromarray(skimage.data.chelsea()[:200, :200]).convert("P"),
    "gradient": lambda: Image.linear_gradient("L").rotate(90),
    "colour wheel": lambda: Image.fromarray(skimage.data.colorwheel()),
    "wallpaper": lambda: Image.fromarray(np.tile(skimage.data.chelsea()[:90, :250], (1, 5, 1))),
}


@pytest.mark.parametrize("tau", [0, 2])
@pytest.mark.parametrize("name", GRAPHICS)
def test_graphics_are_no_larger_than_png(params, assert_within, name, tau):
    image, png = GRAPHICS[name](), io.BytesIO()
    image.save(png, "PNG", optimize=True)
    data = nll_jax.encode(params, image, tau)
    colours = np.asarray(image.convert("RGB") if image.mode == "P" else image)
    assert_within(nll_jax.decode(params, data), colours, tau)
    assert len(data) <= png.tell() + HEADER_BYTES


@pytest.mark.parametrize("shape, bits", [((944, 944, 3), 8), ((200, 200), 16), ((200, 200), 12)])
def test_noise_is_hardly_larger_than_raw(round_trip, shape, bits):
    noise = np.random.default_rng(0).integers(0, 2**bits, shape, "u2" if bits > 8 else "u1")
    # A large image has several tiles, each with its own checksums and its length in the header.
    assert len(round_trip(noise)) <= 1.001 * noise.size * bits / 8 + HEADER_BYTES


@pytest.mark.parametrize("pixel", [np.array([3, 200, 77], "u1"), np.array([-5], "i2")])
def test_a_flat_4_megapixel_image_is_tiny(round_trip, pixel):
    assert len(round_trip(np.broadcast_to(pixel, (2000, 2000, len(pixel))))) < 100


def test_a_photograph_never_reaches_the_classic_codecs(params, monkeypatch):
    monkeypatch.delattr(classic_choice, "_draft")
    nll_jax.encode(params, skimage.data.chelsea()[:256, :256], 1)


def test_a_higher_effort_keeps_the_gain_of_separating_graphics(round_trip, monkeypatch):
    def tile_shape(height, width, effort):
        return (48 if effort == 1 else height), width

    monkeypatch.setattr("nll_jax.engines.geometry.tile_shape", tile_shape)
    rng = np.random.default_rng(0)
    pattern = np.tile(rng.integers(0, 256, (6, 10, 3), np.uint8), (8, 20, 1))
    image = np.concatenate([skimage.data.astronaut()[:48, :200], pattern])
    assert len(round_trip(image, 2, effort=2)) <= len(round_trip(image, 2))
