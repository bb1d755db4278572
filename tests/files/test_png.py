import dataclasses
import io
import struct

import numpy as np
import png
import pytest
from PIL import Image, PngImagePlugin

from nll_jax import DamagedFileError, FormatError
from nll_jax.files import read_pages
from nll_jax.files.formats import png_chunks
from nll_jax.files.writing import write_pages
from nll_jax.format.document import Page


def by_pypng(samples, **options):
    stream = io.BytesIO()
    height, width = samples.shape[:2]
    png.Writer(width, height, **options).write(stream, samples.reshape(height, -1).tolist())
    return stream.getvalue()


def stored(data):
    """The samples or indices as they stand in the file, and its properties, according to pypng."""
    _, _, rows, info = png.Reader(bytes=bytes(data)).read()
    return np.array([list(row) for row in rows]), info


def with_chunk(data, kind, body):
    return data[:33] + png_chunks.join([(kind, body)]) + data[33:]


@pytest.mark.parametrize("interlace", [False, True])
@pytest.mark.parametrize(
    "channels, depth", [(1, 1), (1, 2), (1, 4)] + [(c, d) for c in (1, 2, 3, 4) for d in (8, 16)]
)
def test_every_type_keeps_its_depth(noise, convert, caplog, channels, depth, interlace):
    samples = noise((9, 11, channels), "u2", 2**depth - 1)
    has_alpha = channels in (2, 4)
    data = by_pypng(
        samples, greyscale=channels < 3, alpha=has_alpha, bitdepth=depth, interlace=interlace
    )
    (page,) = read_pages(data)
    assert np.array_equal(np.atleast_3d(page.samples), samples)
    assert page.exact_channels == ((channels - 1,) if has_alpha or depth < 8 else ())
    rows, info = stored(convert(data, "png").getvalue())
    assert info["bitdepth"] == depth
    assert np.array_equal(rows, samples.reshape(9, -1))
    assert not caplog.records


@pytest.mark.parametrize("shape", [(5000, 1), (1, 5000), (1, 1), (3000, 1, 3)])
def test_thin_noise_is_written(noise, shape):
    samples = noise(shape)
    assert np.array_equal(Image.open(io.BytesIO(write_pages([Page(samples)], "png"))), samples)


def test_palette_is_read_as_colours_and_repeated_colours_keep_their_indices(noise, convert):
    entries = [(9, 9, 9, 0), (200, 0, 0, 255), (9, 9, 9, 0), (200, 0, 0, 255), (1, 2, 3, 255)]
    indices = noise((7, 5), top=4)
    data = by_pypng(indices, palette=entries, bitdepth=4)
    (page,) = read_pages(data)
    assert np.array_equal(page.samples, np.array(entries)[indices])
    assert page.exact_channels == (0, 1, 2, 3)
    rows, info = stored(convert(data, "png").getvalue())
    assert np.array_equal(rows, indices)
    assert info["palette"] == entries


def test_colours_moved_off_the_palette_are_written_as_colours():
    data = by_pypng(np.array([[0, 1]]), palette=[(10, 20, 30), (40, 50, 60)], bitdepth=1)
    (page,) = read_pages(with_chunk(data, b"bKGD", b"\1"))
    rows, info = stored(write_pages([dataclasses.replace(page, samples=page.samples + 1)], "png"))
    assert rows.tolist() == [[11, 21, 31, 41, 51, 61]]
    assert info["background"] == (40, 50, 60)


def test_colour_key_survives_errors_in_the_colours(convert):
    data = by_pypng(np.array([[[5, 5, 5], [6, 5, 5]]]), greyscale=False, transparent=(5, 5, 5))
    assert stored(convert(data, "png").getvalue())[1]["transparent"] == (5, 5, 5)
    (page,) = read_pages(with_chunk(data, b"sBIT", b"\5\5\5"))
    assert page.exact_channels == (3,)
    page.samples[0, :, 0] = (6, 5)
    written = write_pages([page], "png")
    rows, info = stored(written)
    assert rows.tolist() == [[6, 5, 5, 0, 5, 5, 5, 255]]
    assert "transparent" not in info
    assert dict(png.Reader(bytes=written).chunks())[b"sBIT"] == b"\5\5\5\x08"


def test_metadata_comes_back(noise, by_pillow, convert):
    text = PngImagePlugin.PngInfo()
    text.add_text("Title", "Crème")
    text.add_text("Long", "z" * 500, zip=True)
    text.add_itxt("XML:com.adobe.xmp", "<x>日本</x>", zip=True)
    text.add(b"gAMA", struct.pack(">I", 45455))
    text.add(b"prVt", b"ours")
    exif = Image.Exif()
    exif[274] = 6
    data = by_pillow(
        noise((4, 6, 3)), "PNG", pnginfo=text, exif=exif, icc_profile=b"profile", dpi=(300, 150)
    )
    before, after = Image.open(io.BytesIO(data)), Image.open(convert(data, "png"))
    assert after.info == before.info
    assert after.private_chunks == [(b"prVt", b"ours")]
    assert (after.size, after.getexif()[274]) == ((6, 4), 6)


def test_animation_is_refused(noise, by_pillow):
    second = Image.fromarray(noise((4, 4)))
    with pytest.raises(FormatError, match="animation"):
        read_pages(by_pillow(noise((4, 4)), "PNG", save_all=True, append_images=[second]))


def test_damage_is_named(noise, by_pillow):
    data = by_pillow(noise((8, 8)), "PNG")
    with pytest.raises(DamagedFileError, match="IDAT chunk fails its checksum"):
        read_pages(data[:50] + bytes([data[50] ^ 1]) + data[51:])
    with pytest.raises(DamagedFileError, match="truncated"):
        read_pages(data[:-20])
    with pytest.raises(DamagedFileError, match="entry 3 of a 2-entry palette"):
        read_pages(by_pypng(np.array([[3]]), palette=[(0, 0, 0), (1, 1, 1)], bitdepth=2))
