"""NIfTI, FITS, MRC, .npy, netpbm, BMP and PNG, judged by their usual readers."""

import gzip
import io
import struct
import zlib
from pathlib import Path

import mrcfile
import nibabel
import numpy as np
import png
import pytest
from astropy.io import fits
from PIL import Image

import nll_jax
from nll_jax.files.formats import png_chunks


@pytest.mark.parametrize("tau", [0, 2])
@pytest.mark.parametrize(
    "name, kind, dtype, order",
    [
        ("a.nii", nibabel.Nifti1Image, "i2", ">"),
        ("a.nii.gz", nibabel.Nifti1Image, "f4", "<"),
        ("a.nii", nibabel.Nifti2Image, "u1", "<"),
    ],
)
def test_nifti(nll, trip, waves, error, name, kind, dtype, order, tau):
    samples = waves((20, 18, 4, 2), dtype)
    image = kind(samples, np.diag([2, 3, 4, 1]), kind.header_class(endianness=order), dtype=dtype)
    image.header.set_slope_inter(0.25, 7)
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension(6, b"a comment"))
    nibabel.save(image, name)
    back = trip(name, tau, archive=bool(tau))
    before, after = nibabel.load(back.before), nibabel.load(back.after)
    assert after.header == before.header and after.header.extensions == before.header.extensions
    assert tau / 8 <= error(after.get_fdata(), before.get_fdata()) <= tau / 4
    (facts,) = nll("info", back.packed, "--json").report["files"]
    assert (facts["axes"], facts["shape"], facts["scaled_tau"]) == ("TZYX", [2, 4, 18, 20], tau / 4)
    scaled = f"tau {tau} in stored units, at most {tau / 4:g} when scaled"
    assert (scaled in nll("verify", back.packed).out) == bool(tau)
    assert tau or "gz" in name or back.match == "identical bytes"


@pytest.mark.parametrize(
    "name, intent",
    [("a.nii", "label"), *((f"{n}.nii", "none") for n in ("1_dseg", "lesionmask", "tumorSeg"))],
)
def test_label_maps_are_exact(trip, waves, name, intent):
    image = nibabel.Nifti1Image(waves((20, 18, 4), high=30), np.eye(4))
    image.header.set_intent(intent)
    nibabel.save(image, name)
    back = trip(name, 3)
    assert not back.whole and back.match == "identical bytes"


def test_a_fits_mask_is_exact_and_tiles_are_named(trip, waves):
    samples = waves((20, 30), "i2", high=30)
    fits.writeto("a.fits", samples, fits.Header({"OBJECT": "Bad pixel mask"}))
    back = trip("a.fits", 3)
    assert not back.whole and back.match == "identical bytes"
    fits.CompImageHDU(samples).writeto("b.fits")
    assert "compressed in tiles" in trip("b.fits", 3).whole


@pytest.mark.parametrize("name, tau", [("a.fits", 0), ("a.fits", 2), ("a.fits.gz", 2)])
def test_fits(trip, waves, error, name, tau):
    counts, cube = waves((21, 33), "i2", -20, 20), waves((3, 20, 30), "f4")
    cube[1, 2:5] = np.nan
    units = [
        fits.PrimaryHDU(counts),
        fits.BinTableHDU.from_columns([fits.Column("v", "PJ()", array=[[1], [2, 3]])]),
        fits.ImageHDU(cube, name="SCI"),
        fits.ImageHDU(waves((21, 33), "u2", 100, 40000), name="RAW"),
        fits.ImageHDU(waves((21, 33)), name="BYTES"),
        fits.ImageHDU(waves((21, 33), "i4", high=9), name="DQ"),
    ]
    units[0].header["BLANK"] = 3
    fits.HDUList(units).writeto(name, checksum=True)
    back = trip(name, tau)
    options = {"ignore_blank": True, "memmap": False}
    with fits.open(back.before, **options) as before, fits.open(back.after, **options) as after:
        assert all(unit.verify_checksum() == unit.verify_datasum() == 1 for unit in after)
        for ours, theirs in zip(after, before, strict=True):
            assert fits.HeaderDiff(ours.header, theirs.header, ["CHECKSUM", "DATASUM"]).identical
        assert all(tau / 2 <= error(after[n].data, before[n].data) <= tau for n in (0, 2, 3, 4))
        assert np.array_equal(after[0].data == 3, counts == 3)
        assert not error(after["DQ"].data, before["DQ"].data) and list(after[1].data[1][0]) == [
            2,
            3,
        ]
    assert tau or back.match == "identical bytes"


def test_a_false_checksum_is_not_made_true(trip, waves):
    fits.writeto("a.fits", waves((20, 30), "i2"), checksum=True)
    data = bytearray(Path("a.fits").read_bytes())
    data[2900] ^= 1
    Path("a.fits").write_bytes(data)
    assert trip("a.fits", 2).match == "identical bytes"


@pytest.mark.parametrize("tau", [0, 3])
@pytest.mark.filterwarnings("ignore:overflow")
@pytest.mark.parametrize("dtype", ["i1", ">i2", "u2", "f2", "f4"])
def test_mrc(trip, waves, error, dtype, tau):
    samples = waves((3, 20, 30), dtype, 0 if dtype == "u2" else -20, 40)
    with mrcfile.new("a.map", samples) as out:
        out.set_extended_header(np.frombuffer(b"microscope's own", "V1"))
        out.header.exttyp = b"CCP4"
    back = trip("a.map", tau, archive=False)
    assert mrcfile.validate(back.after, io.StringIO()) == mrcfile.validate(
        back.before, io.StringIO()
    )
    with mrcfile.open(back.after) as after:
        assert tau / 2 <= error(after.data, samples) <= tau
        assert after.extended_header.tobytes() == b"microscope's own"
    assert back.after.name == "a.map" and (tau or back.match == "identical bytes")


def test_bytes_that_may_be_unsigned_do_not_wrap(trip, waves):
    with mrcfile.new("a.mrc", waves((20, 30)).view("i1")) as out:
        out.header.nversion = 0
    assert trip("a.mrc", 3).match == "identical bytes"


def test_samples_alone_can_be_asked_for(nll, trip, waves, params, error):
    mrcfile.write("a.mrc", samples := waves((3, 20, 30), "u2"))
    back = trip("a.mrc", 4)
    run = nll("decode", back.packed, "--region", "1:2", "-o", "b.npy")
    assert run.status == 0 and "without their header" in run.err
    assert np.array_equal(np.load("b.npy"), mrcfile.read(back.after)[1:2])
    assert error(nll_jax.decode(params, back.packed.read_bytes()), samples) == 4


@pytest.mark.parametrize("tau", [0, 1])
@pytest.mark.parametrize("dtype, order", [(">f8", "F"), ("i2", "C"), ("u8", "F")])
def test_npy(trip, waves, error, dtype, order, tau):
    with open("a.npy", "wb") as out:
        np.save(out, samples := np.asarray(waves((5, 20, 30), dtype), order=order))
        out.write(b"a second array")
    back = trip("a.npy", tau)
    assert tau / 2 <= error(np.load(back.after), samples) <= tau
    assert back.after.read_bytes().endswith(b"array") and (tau or back.match == "identical bytes")


@pytest.mark.parametrize("tau", [0, 2])
@pytest.mark.parametrize("mode", ["1", "L", "P", "RGB", "RGBA"])
@pytest.mark.parametrize("suffix", ["bmp", "png", "ppm"])
def test_pictures(trip, photo, error, suffix, mode, tau):
    if suffix == "ppm" and mode in ("P", "RGBA"):
        mode = "I;16"
    image = Image.fromarray(np.dstack([photo, photo[..., 0]])[:, :61])
    (
        image
        if mode == "RGBA"
        else image.convert("RGB").convert("L" if ";" in mode else "RGB").convert(mode)
    ).save(f"a.{suffix}", dpi=(30, 40), compress_level=1)
    back = trip(f"a.{suffix}", tau)
    before, after = Image.open(back.before), Image.open(back.after)
    assert (after.mode, after.info, after.getpalette()) == (
        before.mode,
        before.info,
        before.getpalette(),
    )
    assert not back.whole and error(after, before) == (0 if mode in "1P" else tau)
    assert after.mode != "RGBA" or after.getchannel("A") == before.getchannel("A")
    assert tau or suffix == "png" or back.match == "identical bytes"


@pytest.mark.parametrize(
    "planes, options",
    [
        (3, {"bitdepth": 16, "interlace": True}),
        (1, {"bitdepth": 4, "interlace": True}),
        (1, {"bitdepth": 8, "transparent": 100}),
        (3, {"bitdepth": 8, "transparent": (100, 100, 100)}),
    ],
)
def test_a_png_keeps_its_layout_and_its_transparent_colour(trip, waves, error, planes, options):
    rows = waves((37, 45 * planes), "u2", high=2 ** options["bitdepth"] - 1)
    with open("a.png", "wb") as out:
        png.Writer(45, 37, greyscale=planes == 1, compression=0, **options).write(
            out, rows.tolist()
        )
        out.write(b"trailer")
    back = trip("a.png", 2)
    (*_, before), (*_, found, after) = (png.Reader(bytes=p.read_bytes()).read() for p in back[:2])
    found = np.array(list(found), "u2")
    assert after == before and error(found, rows) <= 2 and not back.whole
    assert "transparent" not in options or np.array_equal(found == 100, rows == 100)
    assert back.after.read_bytes().endswith(b"trailer")


def test_a_maxval_is_never_passed(trip, waves):
    samples = waves((30, 40), ">u2", high=1000)
    Path("a.pgm").write_bytes(2 * (b"P5 # ours\n40 30 1000\n" + samples.tobytes()))
    data = trip("a.pgm", 9).after.read_bytes()
    after = np.frombuffer(data[-2400:], ">u2")
    assert (
        data.count(b"P5 # ours\n") == 2 and after.max() == 1000 and (after != samples.ravel()).any()
    )


@pytest.mark.parametrize("suffix, darkest", [("png", 9), ("bmp", 9), ("bmp", 0)])
def test_plain_palettes_are_exact(trip, waves, suffix, darkest):
    labels = Image.fromarray(waves((30, 40), high=15))
    labels.putpalette((np.arange(48, dtype="u1") // 3 + darkest).tobytes())
    labels.save(f"a.{suffix}")
    assert np.array_equal(Image.open(trip(f"a.{suffix}", 2, archive=False).after), labels)


def test_a_plain_bmps_unused_byte_stays_unused(trip, photo):
    Image.fromarray(np.dstack([photo, photo[..., 0] // 200])).save("a.bmp")
    back = trip("a.bmp", archive=False)
    assert back.match == "identical bytes" and Image.open(back.after).mode == "RGB"


@pytest.mark.parametrize(
    "spoil, cause",
    [
        (lambda data: data[:-200], "truncated"),
        (lambda data: gzip.compress(data[:999]) + gzip.compress(data[999:]), "more than one"),
        (lambda data: gzip.compress(data)[:-30], "gzip"),
    ],
)
def test_what_is_in_doubt_is_stored_whole(nll, trip, waves, spoil, cause):
    Path("a.nii").write_bytes(spoil(nibabel.Nifti1Image(waves((20, 30, 4)), None).to_bytes()))
    back = trip("a.nii", 2)
    assert cause in back.whole and back.match == "identical bytes"
    plain = nll("encode", "a.nii")
    assert ("--archive takes it" in plain.err) == bool(plain.status) == (cause != "more than one")


@pytest.mark.parametrize("depth, colour_type", [(8, 1), (0, 2), (3, 2)])
def test_a_png_of_no_known_type_is_stored_whole_with_that_reason(trip, depth, colour_type):
    header = struct.pack(">IIBBBBB", 1, 1, depth, colour_type, 0, 0, 0)
    chunks = [(b"IHDR", header), (b"IDAT", zlib.compress(bytes(4))), (b"IEND", b"")]
    Path("a.png").write_bytes(png_chunks.SIGNATURE + png_chunks.join(chunks))
    assert trip("a.png").whole == f"PNG has no colour type {colour_type} of {depth} bits"


def test_a_source_that_would_not_come_back_is_stored_whole(trip, photo, monkeypatch):
    Image.fromarray(photo).save("a.png")
    monkeypatch.setattr("nll_jax.files.archive.codings.png_passes", lambda _: [np.s_[::-1, :]])
    back = trip("a.png", 2)
    assert "would not come back" in back.whole and back.match == "identical bytes"
