"""At tau 0 a gzip file, a PNG and a deflated TIFF come back as the very bytes that they were."""

import dataclasses
import gzip
import os
import shutil
import struct
import zlib
from pathlib import Path

import imagecodecs
import nibabel
import numpy as np
import png
import pytest
import rasterio
import tifffile
from PIL import Image

from nll_jax.engines.native import deflate_recipe
from nll_jax.files.formats import png_chunks
from nll_jax.format import container
from tests.files import deflaters

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")


@pytest.fixture
def same(trip, nll):
    """Checks that a file is coded as samples, comes back as it was, and is said to."""

    def check(name, *arguments, **keywords):
        found = trip(name, *arguments, **keywords)
        assert found.whole is None and found.after.read_bytes() == found.before.read_bytes()
        assert promises_same_bytes(nll, found.packed)
        return found.packed

    return check


@pytest.fixture
def scan(waves):
    return nibabel.Nifti1Image(waves((30, 40, 20), "i2", 100, 900), np.eye(4)).to_bytes()


def promises_same_bytes(nll, packed):
    return nll("info", packed, "--json").report["files"][0]["archive"]["same_bytes"]


def recipe_bytes(packed):
    sections = container.Container(packed.read_bytes(), None).header.sections
    return dict(sections).get(container.RECIPE_SECTION, 0)


@pytest.mark.parametrize("archive", [False, True])
def test_a_file_from_nibabel_comes_back(same, scan, archive):
    nibabel.save(nibabel.Nifti1Image.from_bytes(scan), "a.nii.gz")
    packed = same("a.nii.gz", archive=archive)
    assert recipe_bytes(packed) < packed.stat().st_size / 100


@pytest.mark.parametrize("name", ["gzip 6", "zlib-ng 6", "libdeflate 6", "bgzip", "padded"])
def test_other_gzip_files_come_back(same, scan, name):
    Path("a.nii.gz").write_bytes(deflaters.ALL[name](scan))
    same("a.nii.gz")


def test_every_field_of_a_gzip_header_comes_back_in_every_member(same, scan):
    header = b"\x1f\x8b\x08\x1e1234\2\3" + b"\4\0ab\0\0" + b"name\0" + b"comment\0"
    header += struct.pack("<H", zlib.crc32(header) & 0xFFFF)
    parts = scan[:5000], b"", scan[5000:]
    members = (deflaters.wrapped(zlib.compress(part, wbits=-15), part, header) for part in parts)
    Path("a.nii.gz").write_bytes(b"".join(members))
    same("a.nii.gz")


def test_several_members_are_stored_whole_if_samples_would_change(trip, scan):
    Path("a.nii.gz").write_bytes(deflaters.in_blocks(scan))
    assert trip("a.nii.gz", 2).whole == "it has more than one gzip stream"


def test_a_costly_recipe_is_kept_only_when_asked_for(trip, same, nll, scan):
    Path("a.nii.gz").write_bytes(deflaters.by_zopfli(scan))
    found = trip("a.nii.gz")
    assert found.match != "identical bytes" and not promises_same_bytes(nll, found.packed)
    assert gzip.decompress(found.after.read_bytes()) == scan
    without = found.packed.stat().st_size
    assert recipe_bytes(same("a.nii.gz", 0, "--exact")) > without / 20


@pytest.mark.parametrize("suffix", [".nii", ".nii.gz"])
def test_a_tau_that_changes_no_sample_keeps_the_bytes(trip, same, nll, waves, scan, suffix):
    mask = nibabel.Nifti1Image(waves((60, 70, 20), "?").astype("u1"), np.eye(4))
    nibabel.save(mask, f"mask{suffix}")
    same(f"mask{suffix}", 2)
    nibabel.save(nibabel.Nifti1Image.from_bytes(scan), f"a{suffix}")
    moved = trip(f"a{suffix}", 2)
    assert not promises_same_bytes(nll, moved.packed) and not recipe_bytes(moved.packed)


def test_pngs_from_pillow_and_libpng_come_back(same, waves):
    photo = waves((150, 200, 3))
    Image.fromarray(photo).save("pillow.png")
    Image.fromarray(photo).save("small.png", optimize=True)
    Path("libpng.png").write_bytes(imagecodecs.png_encode(waves((90, 150, 4), "u2", 0, 9000)))
    for name in ("pillow.png", "small.png", "libpng.png"):
        assert recipe_bytes(same(name)) < 120


@pytest.mark.parametrize("interlace", [False, True])
@pytest.mark.parametrize("depth", [1, 2, 4, 8, 16])
def test_pngs_of_each_depth_come_back(same, waves, depth, interlace):
    rows = waves((201, 203), "u2", 0, 2**depth - 1).tolist()
    writer = png.Writer(
        203, 201, greyscale=True, bitdepth=depth, interlace=interlace, compression=1
    )
    with open("a.png", "wb") as out:
        writer.write(out, rows)
    assert recipe_bytes(same("a.png")) < 50


def test_a_pngs_spare_bits_and_odd_chunks_come_back(same, waves):
    rows = np.packbits(waves((300, 301), "?"), axis=1)
    rows[::3, -1] |= 5
    stream = zlib.compress(np.pad(rows, ((0, 0), (1, 0))).tobytes(), 0)
    bodies = b"", stream[:1], stream[1:700], b"", stream[700:-2], stream[-2:], b""
    header = b"IHDR", struct.pack(">IIBBBBB", 301, 300, 1, 0, 0, 0, 0)
    chunks = [header, *((b"IDAT", body) for body in bodies), (b"IEND", b"")]
    Path("a.png").write_bytes(png_chunks.SIGNATURE + png_chunks.join(chunks))
    same("a.png", 0, "--exact")


@pytest.mark.slow
def test_the_png_suite_comes_back(nll):
    if "NLL_DATA" not in os.environ:
        pytest.skip("NLL_DATA does not name the shared data")
    shutil.copytree(Path(os.environ["NLL_DATA"], "pngsuite"), "in", copy_function=shutil.copyfile)
    files = nll("encode", "--archive", "in", "-o", "packed", "--json").report["files"]
    assert nll("decode", "packed", "-o", "back").status == 0
    promised = [Path(file["input"]).name for file in files if file["same_bytes"]]
    # A few of these files are so small that a recipe for their very bytes would cost too much.
    assert len(promised) > 0.95 * len(files) > 150
    assert all(
        Path("back", name).read_bytes() == Path("in", name).read_bytes() for name in promised
    )


@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        ("u1", {"rowsperstrip": 1}),
        (">u2", {"predictor": 2, "tile": (32, 48)}),
        ("<i4", {"predictor": 2, "rowsperstrip": 7, "planarconfig": "separate"}),
        ("<f4", {"predictor": 3, "tile": (48, 32)}),
        (">f8", {"predictor": 3, "compression": 32946}),
    ],
)
def test_tiffs_from_tifffile_come_back(same, waves, dtype, options):
    shape = (3, 70, 90) if "planarconfig" in options else (2, 70, 90, 3)
    samples = waves(shape, "u1").astype(dtype)
    tifffile.imwrite("a.tif", samples, photometric="rgb", **{"compression": "zlib", **options})
    same("a.tif", 0, "--exact")


@pytest.mark.parametrize(
    "options",
    [
        {"driver": "GTiff", "predictor": 2},
        {"driver": "GTiff", "nbits": 12, "tiled": True, "blockxsize": 64, "blockysize": 64},
        {"driver": "COG", "blocksize": 128, "nodata": 9999},
    ],
)
def test_tiffs_from_gdal_come_back(same, waves, options):
    size = {"height": 150, "width": 170, "count": 1, "dtype": "uint16"}
    with rasterio.open("a.tif", "w", compress="deflate", **size, **options) as out:
        out.write(waves((1, 150, 170), "u2", 0, 4095))
    same("a.tif")


def test_whatever_fills_out_a_tile_comes_back(same, waves):
    padded = np.pad(waves((100, 110), "u2", 0, 999), ((0, 28), (0, 18)), "edge")
    padded[120:, 3] = 77
    tiles = (zlib.compress(padded[y : y + 64, x : x + 64].copy()) for y in (0, 64) for x in (0, 64))
    tifffile.imwrite(
        "a.tif", tiles, shape=(100, 110), dtype="u2", tile=(64, 64), compression="zlib"
    )
    assert recipe_bytes(same("a.tif")) < 200


def test_another_compression_is_never_promised(trip, nll, waves):
    tifffile.imwrite("a.tif", waves((90, 90)), compression="lzw")
    assert not promises_same_bytes(nll, trip("a.tif").packed)
    assert trip("a.tif", 0, "--exact").whole == "its compressed bytes cannot be made again"


def test_no_outside_compressor_has_a_say(same, nll, scan, waves, monkeypatch):
    Path("a.nii.gz").write_bytes(gzip.compress(scan))
    Image.fromarray(waves((90, 90, 3))).save("a.png")
    tifffile.imwrite("a.tif", waves((90, 90)), compression="zlib")
    packed = [same(name) for name in ("a.nii.gz", "a.png", "a.tif")]
    for module, names in {
        zlib: "compress compressobj",
        imagecodecs: "deflate_encode png_encode",
    }.items():
        for name in names.split():
            monkeypatch.setattr(module, name, None)
    assert nll("decode", *packed, "-o", "again/").status == 0
    for path in packed:
        assert Path("again", path.stem).read_bytes() == Path(path.stem).read_bytes()


def test_an_original_that_was_compressed_again_has_the_same_samples(same, nll, scan):
    Path("a.nii.gz").write_bytes(deflaters.by_zlib(scan, 1))
    packed = same("a.nii.gz")
    Path("a.nii.gz").write_bytes(deflaters.by_zlib(scan, 9))
    verified = nll("verify", packed, "a.nii.gz", "--json")
    assert verified.status == 0 and verified.report["files"][0]["match"] != "identical bytes"


@pytest.mark.parametrize("part", ["recipe", "tile"])
def test_salvage_falls_back_on_any_valid_stream(same, nll, scan, part):
    Path("a.nii.gz").write_bytes(gzip.compress(scan))
    data = bytearray(same("a.nii.gz").read_bytes())
    tile_bytes = sum(container.Container(bytes(data), None).header.tile_lengths)
    data[-6 - tile_bytes * (part == "recipe")] ^= 1
    Path("b.nii.gz.nll").write_bytes(data)
    assert "damaged" in nll("decode", "b.nii.gz.nll").err and not Path("b.nii.gz").exists()
    assert (
        nll("decode", "b.nii.gz.nll", "--salvage", "--json").report["files"][0]["status"]
        == "salvaged"
    )
    content = gzip.decompress(Path("b.nii.gz").read_bytes())
    assert (content == scan) == (part == "recipe") and content[:352] == scan[:352]


def test_a_wrong_recipe_is_caught_by_the_files_checksum(same, nll, scan):
    Path("a.nii.gz").write_bytes(gzip.compress(scan, 6))
    file = container.Container(same("a.nii.gz").read_bytes(), None)
    sections = [bytes(file.section(index)) for index in range(len(file.header.sections))]
    sections[-1] = sections[-1][:7] + deflaters.record(gzip.compress(scan, 1))[0][7:] + b"\1"
    kinds = (kind for kind, _ in file.header.sections)
    listed = tuple(zip(kinds, container.sealed_lengths(sections), strict=True))
    tiles = [bytes(file.tile(index)) for index in range(len(file.header.tile_lengths))]
    header = dataclasses.replace(file.header, sections=listed)
    Path("b.nii.gz.nll").write_bytes(container.assemble(header, sections + tiles))
    assert nll("decode", "b.nii.gz.nll").status == nll("verify", "b.nii.gz.nll").status == 1
    assert not Path("b.nii.gz").exists()


def test_without_the_engine_a_png_is_archived_and_the_lack_is_said(
    trip, same, nll, waves, monkeypatch
):
    Image.fromarray(photo := waves((90, 90, 3))).save("a.png", compress_level=1)
    kept = shutil.copy(same("a.png"), "b.png.nll")
    monkeypatch.setattr(deflate_recipe, "is_available", lambda: False)
    assert "bytes may differ" in nll("encode", "--archive", "a.png", "-o", "other/").out
    assert "without the native engine" in trip("a.png", 0, "--exact").whole
    refused = nll("decode", kept)
    assert refused.status == 1 and "install a C compiler" in refused.err
    nll("decode", kept, "--salvage")
    assert np.array_equal(Image.open("b.png"), photo)
