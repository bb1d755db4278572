import dataclasses
import io

import numpy as np
import pytest
import tifffile
from PIL import Image

from nll_jax import DamagedFileError, FormatError, NllError
from nll_jax.files import read_pages
from nll_jax.files.excerpt import excerpt
from nll_jax.files.metadata import NotKeptWarning
from nll_jax.files.writing import default_format, write_pages
from nll_jax.format.document import Page

GEO = [
    (33550, "d", 3, (30.0, 20.0, 0.0)),
    (33922, "d", 6, (0.0, 0.0, 0.0, 1000.0, 5000.0, 0.0)),
    (34735, "H", 8, (1, 1, 0, 1, 3072, 0, 1, 32618)),
    (42113, "s", 0, "-32768"),
]


def first_page(stream):
    return tifffile.TiffFile(stream).pages.first


@pytest.mark.parametrize(
    "shape, dtype, options",
    [
        ((20, 35), "u1", {"compression": "lzw"}),
        ((20, 35), "?", {"photometric": "miniswhite"}),
        ((20, 35), "i2", {"byteorder": ">", "predictor": True, "compression": "zlib"}),
        ((20, 35, 3), "u2", {"photometric": "rgb", "tile": (16, 16), "bigtiff": True}),
        ((3, 20, 35), "u1", {"photometric": "rgb", "planarconfig": "separate"}),
        ((7, 20, 35), "u2", {"planarconfig": "separate", "tile": (16, 32)}),
        ((20, 35, 3), "u2", {"photometric": "minisblack", "planarconfig": "contig"}),
        ((20, 35, 4), "u1", {"photometric": "separated", "compression": "packbits"}),
        ((20, 35, 3), "u1", {"photometric": "cielab"}),
        ((20, 35, 3), "u1", {"photometric": "ycbcr", "subsampling": (1, 1)}),
        ((20, 35, 4), "u1", {"photometric": "rgb", "extrasamples": ["assocalpha"]}),
        ((5, 20, 35), "u2", {}),
        ((2, 5, 20, 35), "u2", {"imagej": True, "byteorder": ">", "metadata": {"Info": "é"}}),
        ((2, 5, 20, 35), "u1", {"ome": True}),
    ],
)
def test_layouts_come_back(noise, by_tifffile, convert, shape, dtype, options):
    samples = noise(shape, dtype)
    data = by_tifffile(samples, **options)
    assert default_format(read_pages(data)) == "tif"
    before, after = tifffile.TiffFile(io.BytesIO(data)), tifffile.TiffFile(convert(data, "tif"))
    assert after.asarray().dtype == samples.dtype
    assert np.array_equal(after.asarray(), samples)
    assert after.imagej_metadata == before.imagej_metadata
    for name in ("photometric", "extrasamples", "planarconfig", "tile", "description"):
        assert getattr(after.pages.first, name) == getattr(before.pages.first, name)


@pytest.mark.parametrize(
    "options", [{"imagej": True, "truncate": True}, {"truncate": True}, {"volumetric": True}]
)
def test_planes_without_a_directory_of_their_own_are_kept(noise, by_tifffile, convert, options):
    samples = noise((5, 16, 16), "u2")
    data = by_tifffile(samples, **options)
    assert np.array_equal([page.samples for page in read_pages(data)], samples)
    assert np.array_equal(tifffile.imread(convert(data, "tif")), samples)
    with pytest.raises(DamagedFileError):
        read_pages(data[:-600])


@pytest.mark.parametrize(
    "mode, compression",
    [("RGB", "jpeg"), ("YCbCr", "jpeg"), ("L", "jpeg"), ("CMYK", "jpeg"), ("1", "group4")],
)
def test_lossy_and_fax_compression(photo, by_pillow, convert, mode, compression):
    data = by_pillow(Image.fromarray(photo).convert(mode), "TIFF", compression=compression)
    before, after = Image.open(io.BytesIO(data)), Image.open(convert(data, "tif"))
    assert after.mode == before.mode
    assert np.array_equal(after, before)


def test_alpha_is_exact_but_a_fourth_band_is_not(noise, by_tifffile):
    def exact(kind):
        data = by_tifffile(noise((4, 4, 4)), photometric="rgb", extrasamples=[kind])
        return read_pages(data)[0].exact_channels

    assert (exact("unassalpha"), exact("assocalpha"), exact("unspecified")) == ((3,), (3,), ())


def test_palette_gives_colours_and_keeps_its_indices(noise, by_tifffile, convert):
    indices, colour_map = noise((6, 7)), noise((3, 256), "u2", top=3) * 257
    data = by_tifffile(indices, photometric="palette", colormap=colour_map)
    (page,) = read_pages(data)
    assert np.array_equal(page.samples, colour_map.T[indices] // 257)
    after = first_page(convert(data, "tif"))
    assert np.array_equal(after.asarray(), indices)
    assert np.array_equal(after.colormap, colour_map)
    with pytest.warns(NotKeptWarning):
        part = excerpt(page, page.samples[2:5, 1:4], 2, 1)
    assert np.array_equal(
        tifffile.imread(io.BytesIO(write_pages([part], "tif"))), indices[2:5, 1:4]
    )


def test_twelve_bits_stay_twelve_and_in_range(by_tifffile):
    samples = np.array([[0, 1, 4094], [4095, 7, 9]], np.uint16)
    (page,) = read_pages(by_tifffile(samples, bitspersample=12))
    moved = dataclasses.replace(page, samples=page.samples + 2)
    after = first_page(io.BytesIO(write_pages([moved], "tif")))
    assert after.bitspersample == 12
    assert after.asarray().tolist() == [[2, 3, 4095], [4095, 9, 11]]


def test_white_at_zero_looks_the_same_as_png(noise, by_tifffile, convert):
    samples = noise((4, 5))
    with pytest.warns(NotKeptWarning, match="inverted"):
        stream = convert(by_tifffile(samples, photometric="miniswhite"), "png")
    assert np.array_equal(Image.open(stream), 255 - samples)


def test_overviews_masks_and_sub_ifds_are_kept(noise, convert):
    levels = [noise((side, side), "i2") for side in (32, 16, 8, 4)]
    stream = io.BytesIO()
    with tifffile.TiffWriter(stream) as tiff:
        tiff.write(levels[0], subifds=2, extratags=GEO, metadata=None)
        for level in levels[1:]:
            tiff.write(level, subfiletype=1, metadata=None)
        tiff.write(levels[0] > 0, subfiletype=4, photometric="mask", metadata=None)
    pages = read_pages(stream.getvalue())
    assert [page.nodata for page in pages] == [-32768] * 4 + [None]
    main, overview, mask = tifffile.TiffFile(convert(stream.getvalue(), "tif")).pages
    for page, level in zip([main, *main.pages, overview], levels, strict=True):
        assert np.array_equal(page.asarray(), level)
    assert overview.is_reduced and mask.is_mask
    assert np.array_equal(mask.asarray(), levels[0] > 0)


def test_a_region_stays_where_it_was_on_the_map(noise, by_tifffile):
    (page,) = read_pages(by_tifffile(noise((9, 9), "i2"), extratags=GEO, metadata=None))
    after = first_page(io.BytesIO(write_pages([excerpt(page, page.samples[2:, 3:], 2, 3)], "tif")))
    assert after.tags[33922].value == (0, 0, 0, 1090, 4960, 0)
    assert (after.tags[34735].value, after.nodata) == (GEO[2][3], -32768)


@pytest.mark.parametrize("name, nodata", [("RGB.byte.tif", 0), ("shade.tif", 255)])
def test_real_geotiffs_keep_every_tag(data_dir, convert, name, nodata):
    path = data_dir / "geo" / name
    assert read_pages(path)[0].nodata == nodata
    with tifffile.TiffFile(path) as before:
        after = first_page(convert(path.read_bytes(), "tif"))
        assert np.array_equal(after.asarray(), before.asarray())
        for code in (33550, 33922, 34735, 34736, 34737, 42112, 42113):
            assert after.tags[code].value == before.pages.first.tags[code].value


@pytest.mark.parametrize("route", [("tif",), ("tif", "tif"), ("tif", "png"), ("png", "tif")])
def test_exif_crosses_formats(photo, by_pillow, convert, route):
    exif = Image.Exif()
    exif[271], exif[274] = "Maker", 3
    exif[34665] = {36867: "2020:01:02 03:04:05"}
    exif[34853] = {1: "N", 2: (48.0, 51.0, 29.5)}
    data = by_pillow(photo, "JPEG", exif=exif, xmp=b"<x/>", icc_profile=b"icc", dpi=(254, 127))
    for format in route:
        data = convert(data, format).getvalue()
    after = Image.open(io.BytesIO(data))
    tags = after.getexif()
    assert (tags[271], tags[274]) == ("Maker", 3)
    assert tags.get_ifd(34665) == {36867: "2020:01:02 03:04:05"}
    assert tags.get_ifd(34853) == {1: "N", 2: (48.0, 51.0, 29.5)}
    assert (after.info["xmp"], after.info["icc_profile"]) == (b"<x/>", b"icc")
    # PNG holds pixels a metre, which Pillow multiplies by 0.0254 in floats.
    assert after.info["dpi"] == pytest.approx((254, 127))


def test_large_output_becomes_bigtiff(noise, monkeypatch):
    monkeypatch.setattr("nll_jax.files.formats.tiff.tiff_writer._CLASSIC_BYTES", 1000)
    samples = noise((2, 30, 30), ">u2")
    tiff = tifffile.TiffFile(io.BytesIO(write_pages(list(map(Page, samples)), "tif")))
    assert tiff.is_bigtiff
    assert np.array_equal(tiff.asarray(), samples)


def test_a_cut_stack_is_refused_and_not_shortened(noise, by_tifffile):
    data = by_tifffile(noise((5, 16, 16)), compression="zlib")
    for length in range(4, len(data) - 8, 37):
        with pytest.raises(DamagedFileError):
            read_pages(data[:length])


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("dtype", ["f2", "f4", "f8", "i1", "i4", "u4", "i8", "u8"])
def test_every_bit_of_wide_samples_comes_back(noise, by_tifffile, convert, dtype, order):
    samples = noise((20, 35, 3 * np.dtype(dtype).itemsize)).view(dtype)
    options = {"compression": "zlib", "predictor": samples.dtype.kind == "f", "tile": (16, 16)}
    data = by_tifffile(samples, photometric="rgb", byteorder=order, **options)
    assert default_format(read_pages(data)) == "tif"
    after = first_page(convert(data, "tif"))
    assert (after.dtype, after.asarray().tobytes()) == (dtype, samples.tobytes())
    assert (after.predictor == 3) == (samples.dtype.kind == "f")


def test_no_data_of_64_bits_is_not_rounded():
    data = write_pages([Page(np.zeros((2, 2), "u8"), nodata=2**64 - 3)], "tif")
    assert read_pages(data)[0].nodata == 2**64 - 3


def test_complex_samples_are_refused(by_tifffile):
    with pytest.raises(FormatError, match="complex64"):
        read_pages(by_tifffile(np.zeros((4, 4), "c8")))


def test_cmyk_is_never_written_as_rgba(noise, by_tifffile, convert):
    with pytest.raises(NllError, match="cannot hold CMYK"):
        convert(by_tifffile(noise((4, 4, 4)), photometric="separated"), "png")
