"""GDAL and tifffile write the sources, and judge what comes back."""

import struct
from pathlib import Path
from unittest import mock

import imagecodecs
import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image
from rasterio.transform import Affine

import nll_jax
from nll_jax.folders.encoding import archiving

PLACE = {"crs": "EPSG:32618", "transform": Affine(30, 0, 1000, 0, -20, 5000)}
TILES = {"tiled": True, "blockxsize": 32, "blockysize": 16}


def by_gdal(name, bands, driver="GTiff", **options):
    size = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    out = rasterio.open(name, "w", driver, dtype=bands.dtype, **size, **PLACE, **options)
    out.write(bands)
    return out


def tags(path, *left_out):
    with tifffile.TiffFile(path) as tiff:
        return [
            {tag.code: repr(tag.value) for tag in page.aspage().tags if tag.code not in left_out}
            for page in tiff.pages
        ]


@pytest.mark.parametrize(
    "shape, dtype, options",
    [
        ((40, 50), "u1", {"rowsperstrip": 7}),
        ((40, 50), "i2", {"byteorder": ">", "tile": (16, 32)}),
        ((40, 50, 3), "u2", {"photometric": "rgb", "tile": (16, 16), "bigtiff": True}),
        ((3, 40, 50), "u1", {"photometric": "rgb", "planarconfig": "separate", "rowsperstrip": 9}),
        ((2, 5, 20, 35), "f4", {"planarconfig": "separate", "tile": (16, 16)}),
        ((40, 51), "u2", {"bitspersample": 12}),
        ((2, 3, 20, 35), "u2", {"imagej": True, "metadata": {"axes": "ZCYX"}}),
        ((2, 2, 20, 35, 3), "u1", {"ome": True, "photometric": "rgb"}),
        ((40, 50), "u2", {"compression": "lzw", "predictor": True, "byteorder": ">"}),
        ((5, 40, 50), "u1", {"compression": "zlib", "rowsperstrip": 13}),
        ((40, 50, 3), "f4", {"compression": "zstd", "predictor": True, "photometric": "rgb"}),
        ((2, 40, 50), "u1", {"compression": "lzma", "tile": (32, 32), "bigtiff": True}),
        ((40, 50), "u1", {"compression": "packbits", "extratags": [(65000, "s", 0, "ours")]}),
    ],
)
@pytest.mark.parametrize("tau", [0, 2])
def test_layouts_come_back(trip, waves, error, shape, dtype, options, tau):
    samples = waves(shape, dtype, high=4095 if "bitspersample" in options else 255)
    tifffile.imwrite("a.TIFF", samples, **options)
    back = trip("a.TIFF", tau)
    assert not back.whole and tau / 2 <= error(tifffile.imread(back.after), samples) <= tau
    if "compression" in options:
        assert tags(back.after, 273, 279, 324, 325) == tags(back.before, 273, 279, 324, 325)
        with tifffile.TiffFile(back.after) as tiff:
            assert not any(page.offset % 2 for page in tiff.pages)
    else:
        assert tags(back.after) == tags(back.before)
        assert back.match == ("within tau" if tau else "identical bytes")


@pytest.mark.parametrize("archive", [False, True])
@pytest.mark.parametrize("options", [{"imagej": True}, {"photometric": "minisblack"}])
def test_a_stack_behind_one_directory_keeps_its_shape(trip, waves, error, options, archive):
    tifffile.imwrite("a.tif", samples := waves((2, 3, 20, 30), "u2"), truncate=True, **options)
    back = trip("a.tif", 1, archive=archive)
    assert error(tifffile.memmap(back.after, mode="r"), samples) == 1
    header = nll_jax.info(back.packed.read_bytes())
    assert (header.pages, header.shape) == ((1, samples.shape) if archive else (6, (20, 30)))


def test_such_a_stack_as_plain_pages_has_lost_only_what_follows_it(nll, waves, monkeypatch):
    """Version 1.0.0 wrote plain pages."""
    tifffile.imwrite("a.tif", waves((2, 3, 20, 30), "u2", low=99), truncate=True, imagej=True)
    with monkeypatch.context() as patch:
        patch.setattr("nll_jax.folders.encoding.archiving.Archive.is_needed", lambda *_: False)
        nll("encode", "a.tif")
    assert nll("verify", "a.nll", "a.tif").status == 0
    Path("a.tif").write_bytes(Path("a.tif").read_bytes() + b"zoom=2")
    assert "6 bytes outside its tags" in nll("verify", "a.nll", "a.tif").err


@pytest.mark.parametrize("archive", [False, True])
def test_a_cog_stays_one(nll, trip, waves, error, archive):
    bands = waves((2, 150, 140), "i2", -50, 900)
    bands[:, :9] = -50
    with by_gdal("a.tif", bands, "COG", blocksize=128, nodata=-50, compress="deflate") as out:
        out.write_mask(bands[0] > 0)
    back = trip("a.tif", 3, archive=archive)
    with rasterio.open(back.before) as before, rasterio.open(back.after) as after:
        assert after.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG" and after.overviews(1) == [2]
        assert after.profile == before.profile and error(after.read(), bands) == 3
        assert np.array_equal(after.read_masks(), before.read_masks())
        assert np.array_equal(after.read() == -50, bands == -50)
        whole, masks = after.read(), after.read_masks()
    data = back.after.read_bytes()
    with tifffile.TiffFile(back.after) as tiff:
        for page in tiff.pages:
            for at, length in zip(page.dataoffsets, page.databytecounts, strict=True):
                assert data[at - 4 : at] == struct.pack("<I", length)
                assert data[at + length : at + length + 4] == data[at + length - 4 : at + length]
    assert "overviews" in nll("decode", back.packed, "--region", "5,8,30,20", "-o", "b.tif").err
    with rasterio.open("b.tif") as part:
        assert part.transform == Affine(30, 0, 1240, 0, -20, 4900)
        assert np.array_equal(part.read(), whole[:, 5:35, 8:28])
        assert np.array_equal(part.read_masks(), masks[:, 5:35, 8:28])


def test_a_geotiff_that_was_changed_in_place_is_still_coded(trip, waves, error):
    by_gdal("a.tif", bands := waves((3, 60, 70)), compress="lzw", **TILES).close()
    with rasterio.open("a.tif", "r+") as out:
        out.update_tags(later="yes")
        out.build_overviews([2, 4])
    back = trip("a.tif", 2)
    with rasterio.open(back.after) as after:
        assert (after.tags()["later"], after.overviews(1)) == ("yes", [2, 4])
        assert error(after.read(), bands) == 2


def test_no_data_that_is_stated_beside_the_image_holds(trip, waves, error):
    by_gdal("a.tif", bands := waves((1, 40, 50), high=30)).close()
    band = '<PAMRasterBand band="1"><NoDataValue>9.0E+00</NoDataValue></PAMRasterBand>'
    Path("a.tif.aux.xml").write_text(f"<PAMDataset>{band}</PAMDataset>")
    with rasterio.open("a.tif") as before:
        assert before.nodata == 9
    after = tifffile.imread(trip("a.tif", 3).after)
    assert error(after, bands[0]) > 1 and np.array_equal(after == 9, bands[0] == 9)


def test_a_fax_and_a_pyramid_of_stacks(trip, waves, error):
    Image.fromarray(bits := waves((600, 701), "?")).save("a.tif", compression="group4")
    back = trip("a.tif", 2)
    assert Image.open(back.after).info["compression"] == "group4"
    assert np.array_equal(Image.open(back.after), bits)
    with tifffile.TiffWriter("b.tif", ome=True) as out:
        out.write(
            stack := waves((5, 40, 50)), subifds=1, compression="zlib", metadata={"axes": "TYX"}
        )
        out.write(stack[:, ::2, ::2], subfiletype=1, compression="zlib")
    back = trip("b.tif", 2)
    assert error(tifffile.imread(back.after, level=1), stack[:, ::2, ::2]) == 2
    header = nll_jax.info(back.packed.read_bytes())
    assert (header.pages, header.axes) == (2, "TYX")


@pytest.mark.parametrize("flags", [("--region", "8,8,20,30"), ("--page", 0)])
def test_a_part_keeps_its_mask_or_says_so(nll, waves, flags):
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True), by_gdal("a.tif", waves((1, 40, 50))) as out:
        out.write_mask(mask := waves((40, 50), "?"))
    nll("encode", "a.tif", "--tau", 2)
    assert nll("decode", "a.nll", *flags, "-o", "b.tif").status == 0
    with rasterio.open("b.tif") as part:
        wanted = mask if "--page" in flags else mask[8:28, 8:38]
        assert np.array_equal(part.read_masks(1) > 0, wanted)
    assert "the mask" in nll("decode", "a.nll", *flags, "-o", "b.png").err


@pytest.mark.parametrize("archive", [False, True])
@pytest.mark.parametrize(
    "count, options",
    [
        (3, {"compress": "jpeg", "photometric": "ycbcr"}),
        (3, {"compress": "jpeg", "interleave": "band"}),
        (3, {"compress": "webp"}),
        (4, {"compress": "lerc", "photometric": "rgb", "alpha": "yes"}),
    ],
)
def test_what_cannot_be_written_again_is_stored_whole(trip, waves, count, options, archive):
    bands = waves((count, 48, 64))
    bands[3:] = 255 * (bands[3:] > 99)
    by_gdal("a.tif", bands, **options).close()
    back = trip("a.tif", 2, archive=archive)
    assert "compression" in back.whole and back.match == "identical bytes"


def test_a_whole_image_can_still_be_converted(nll, trip, photo, params):
    tifffile.imwrite("a.svs", photo, compression="jpeg", tile=(32, 32), metadata=None)
    back = trip("a.svs", archive=False)
    assert back.after.name == "a.svs"
    assert nll("decode", back.packed, "--region", "1,2,9,9", "-o", "b.png").status == 0
    assert np.array_equal(Image.open("b.png"), tifffile.imread("a.svs")[1:10, 2:11])
    data, samples = back.packed.read_bytes(), tifffile.imread("a.svs")
    assert np.array_equal(nll_jax.decode(params, data), samples)
    assert np.array_equal(
        nll_jax.decode(params, data, page=0, region=(1, 2, 3, 4)), samples[1:4, 2:6]
    )
    Path("notes").write_text("no image")
    with pytest.raises(nll_jax.NllError, match="stored whole"):
        nll_jax.decode(params, trip("notes").packed.read_bytes())


def test_aperios_colours_are_never_taken_for_rgb(nll, trip, photo):
    tile = imagecodecs.jpeg2k_encode(photo, codecformat="j2k")
    options = {"shape": photo.shape, "dtype": "u1", "tile": (48, 64), "photometric": "rgb"}
    tifffile.imwrite("a.tif", iter([tile]), compression=33003, **options)
    back = trip("a.tif", archive=False)
    assert back.match == "identical bytes"
    assert "cannot be converted" in nll("decode", back.packed, "-o", "b.png").err


@pytest.mark.parametrize("archive", [False, True])
@pytest.mark.parametrize("compression", [None, "lzw"])
def test_a_makers_block_stays_where_its_tag_points(trip, waves, compression, archive):
    tag = (64999, "I", 1, 0)
    tifffile.imwrite("a.tif", waves((40, 50)), compression=compression, extratags=[tag])
    end = Path("a.tif").stat().st_size
    with tifffile.TiffFile("a.tif", mode="r+") as tiff:
        tiff.pages.first.tags[64999].overwrite(end)
    Path("a.tif").write_bytes(Path("a.tif").read_bytes() + b"calibration")
    back = trip("a.tif", 2, archive=archive)
    assert back.after.read_bytes()[end:] == b"calibration"
    assert back.match == ("identical bytes" if compression else "within tau")


@pytest.mark.parametrize(
    "dtype, options",
    [
        ("u1", {}),
        ("u2", {"compress": "lzw", "predictor": 2}),
        ("f4", {"compress": "zstd", "predictor": 3}),
        ("f4", {"compress": "deflate", "predictor": 2}),
        ("u1", {"compress": "packbits"}),
        ("i2", {"compress": "lerc_zstd"}),
        ("u1", {"compress": "webp", "webp_lossless": True}),
        ("?", {"compress": "ccittfax4", "nbits": 1}),
        ("?", {"compress": "ccittfax3", "nbits": 1}),
    ],
)
def test_a_plain_tiff_keeps_its_compression(trip, waves, dtype, options):
    bands = waves((1, 40, 50), "?").view("u1") if dtype == "?" else waves((3, 40, 50), dtype)
    by_gdal("a.tif", bands, **options).close()
    back = trip("a.tif", archive=False)
    with rasterio.open(back.before) as before, rasterio.open(back.after) as after:
        assert after.tags(ns="IMAGE_STRUCTURE") == before.tags(ns="IMAGE_STRUCTURE")
        assert not back.whole and np.array_equal(after.read(), bands)


@pytest.mark.parametrize("archive", [False, True])
def test_names_that_other_files_need_are_kept(nll, waves, archive):
    Path("in").mkdir()
    with (
        rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False),
        by_gdal("in/a.TIFF", waves((1, 40, 50))) as out,
    ):
        out.write_mask(mask := waves((40, 50), "?"))
    text = '<OME><TiffData><UUID FileName="b.ome.tiff">x</UUID></TiffData></OME>'
    tifffile.imwrite("in/b.ome.tiff", waves((9, 9)), description=text, metadata=None)
    assert nll("encode", "in", "-o", "packed", "--tau", 3, *["--archive"] * archive).status == 0
    assert nll("verify", "packed", "in").status == nll("decode", "packed", "-o", "back").status == 0
    assert {path.name for path in Path("back").iterdir()} == {"a.TIFF", "a.TIFF.msk", "b.ome.tiff"}
    with rasterio.open("back/a.TIFF") as after:
        assert np.array_equal(after.read_masks(1), 255 * mask)


@pytest.mark.parametrize("archive", [False, True])
def test_a_colour_map_keeps_its_entries_and_indices(trip, photo, archive):
    Image.fromarray(photo).quantize(16).save("a.tif")
    back = trip("a.tif", 2, archive=archive)
    with tifffile.TiffFile(back.before) as before, tifffile.TiffFile(back.after) as after:
        assert np.array_equal(after.pages.first.colormap, before.pages.first.colormap)
        assert np.array_equal(after.asarray(), before.asarray())


@pytest.mark.parametrize("archive", [False, True])
def test_a_colour_map_on_grey_samples_is_a_palette_as_gdal_reads_it(trip, waves, archive):
    with by_gdal("a.tif", waves((1, 160, 176), high=30), compress="lzw") as out:
        out.write_colormap(1, {index: (index, 2 * index, 9, 255) for index in range(31)})
    assert tags("a.tif")[0][262] == repr(tifffile.PHOTOMETRIC.MINISBLACK)
    back = trip("a.tif", 2, archive=archive)
    with rasterio.open(back.before) as before, rasterio.open(back.after) as after:
        assert not back.whole and after.colormap(1) == before.colormap(1)
        assert np.array_equal(after.read(), before.read())


def test_a_tiff_that_proves_to_need_an_archive_is_surveyed_once(nll):
    with by_gdal("in.tif", np.arange(2000, dtype="u2").reshape(1, 40, 50)) as out:
        out.scales = (0.5,)
    with mock.patch.object(archiving, "settle_bounds", wraps=archiving.settle_bounds) as settle:
        assert "which is 1 when scaled" in nll("encode", "in.tif", "--tau", "2").out
    assert settle.call_count == 1
