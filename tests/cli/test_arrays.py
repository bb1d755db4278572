import dataclasses
import json
import os
import sys

import numpy as np
import pytest
import tifffile
from PIL import Image

import nll_jax
from nll_jax.cli.progress import Progress
from nll_jax.codec import volume_encoder


def field(shape=(3, 20, 24), dtype="f4"):
    return np.random.default_rng(0).normal(size=shape).cumsum(axis=-1).astype(dtype)


def described(nll, name="a.nll"):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(nll("info", name, "--json").out, parse_constant=refuse)["files"][0]


@pytest.fixture
def everything_is_large(monkeypatch):
    monkeypatch.setattr("nll_jax.files.io.mapping.LARGE_BYTES", 1)

    def in_small_tiles(page, settings, array, describe=volume_encoder._describe):
        describe(page, dataclasses.replace(settings, tile_shape=(6, 20, 32)), array)

    monkeypatch.setattr(volume_encoder, "_describe", in_small_tiles)


@pytest.mark.parametrize(
    "shape, dtype",
    [((50,), "f8"), ((6, 7), ">f4"), ((3, 6, 7), "i1"), ((2, 3, 4, 5), ">i8"), ((2,) * 8, "f2")],
)
def test_any_array_comes_back(nll, tmp_path, shape, dtype):
    samples = field(shape, dtype)
    np.save("a.npy", np.asfortranarray(samples))
    assert nll("encode", "a.npy")[::2] == nll("decode", "a.nll", "-o", "back/")[::2] == (0, "")
    back = np.load("back/a.npy")
    assert (back.shape, back.dtype, back.tobytes()) == (shape, dtype, samples.tobytes())
    assert "identical" in nll("verify", "a.nll", "a.npy").out


@pytest.mark.parametrize("nodata", ["-9999", "-1e30", "-3.4028235e+38", "-.5"])
def test_the_flags_reach_the_file(nll, nodata):
    samples = field()
    span = float(samples[1:].max()) - float(samples[1:].min())
    samples[0], samples[0, 0, :2] = float(nodata), (np.nan, -np.inf)
    np.save("a.npy", samples)
    flags = "--tau", 0.01, "--relative", "--axes", "tyx", "--no-stable", "--nodata", nodata
    assert nll("encode", "a.npy", *flags)[::2] == (0, "")
    file = described(nll)
    assert (file["axes"], file["stable"], file["nodata"]) == ("TYX", False, np.float32(nodata))
    # The exact product is rounded down, where Python's is rounded to the nearest.
    assert file["tau"] in (0.01 * span, np.nextafter(0.01 * span, 0)) and file["metadata"] == []
    shown = nll("info", "a.nll").out
    assert "TYX" in shown and "3 x 20 x 24 float32" in shown and str(file["tau"]) in shown
    assert nll("decode", "a.nll", "-o", "back/")[::2] == (0, "")
    back = np.load("back/a.npy")
    np.testing.assert_array_equal(back[0], samples[0])
    error = np.abs(back[1:].astype(float) - samples[1:]).max()
    (checked,) = nll("verify", "a.nll", "a.npy", "--json").report["files"]
    assert checked["status"] == "ok" and 0 < checked["max_error"] == error <= file["tau"]


def test_a_whole_tau_is_an_int_in_json(nll):
    np.save("a.npy", field())
    reports = [nll("encode", "a.npy", "--tau", "2.0", "--nodata", "nan", "--json").report]
    reports += [nll(command, "a.nll", "--json").report for command in ("info", "verify")]
    assert [repr(report["files"][0]["tau"]) for report in reports] == ["2"] * 3
    assert described(nll)["nodata"] is None


def test_each_channel_is_held_to_its_own_bound(nll):
    np.save("a.npy", samples := field())
    assert nll("encode", "a.npy", "--axes", "CYX", "--tau", "2,0.01,0").status == 0
    assert described(nll)["tau"] == [2, 0.01, 0]
    assert "tau 2,0.01,0" in nll("verify", "a.nll", "a.npy").out
    samples[1, 5, 5] += 0.1
    np.save("b.npy", samples)
    assert "the bound does not hold" in nll("verify", "a.nll", "b.npy").err
    assert "do not suit" in nll("encode", "b.npy", "--axes", "CYX", "--tau", "1,1").err


@pytest.mark.parametrize(
    "arguments",
    [
        ["encode", "--tau", "-1e-3"],
        ["encode", "--tau", "nan"],
        ["encode", "--tau", "1,-2"],
        ["encode", "--axes", "YY"],
        ["encode", "--nodata", "none"],
        ["decode", "--region", "3,0:4"],
        ["decode", "--region", "0:4:2"],
    ],
)
def test_a_senseless_value_is_a_usage_error(nll, capsys, arguments):
    with pytest.raises(SystemExit, match="2"):
        nll(*arguments, "a")
    assert repr(arguments[-1]) in capsys.readouterr().err


def test_resume_keeps_files_of_the_old_default_unless_a_model_is_named(nll, picture):
    assert nll("encode", picture(), "--model", "predictive").status == 0
    assert nll("encode", "a.png", "--resume").status == 0
    assert nll("encode", "a.png", "--resume", "--model", "adaptive").status == 1
    assert "predictive" in nll("info", "a.nll").out


@pytest.mark.parametrize("name", ["a.npy", "a.png"])
def test_resume_notices_every_setting(nll, photo, name):
    np.save("a.npy", field())
    Image.fromarray(photo[:9, :9]).save("a.png")
    extras = [], ["--stable"], ["--no-stable"], ["--relative"], ["--nodata", 0], ["--axes", "ZYX"]
    choices = [["--tau", 1, *extra] for extra in extras] + [["--tau", 1.5]]
    for made in choices:
        assert nll("encode", name, "--force", *made).status == 0
        found = [nll("encode", name, "--resume", "--json", *c).statuses for c in choices]
        assert found == [["resumed" if choice is made else "failed"] for choice in choices]


def test_a_plain_image_keeps_format_1(nll, picture):
    run = nll("encode", picture(), "--tau", 2, "--axes", "ZYX")
    assert "--axes is for .npy" in run.err
    assert (described(nll)["format_version"], described(nll)["axes"]) == (1, "YXC")


def test_a_region_of_a_volume(nll):
    np.save("a.npy", samples := field())
    nll("encode", "a.npy", "--axes", "ZYX")
    again = "decode", "a.nll", "--region", "-2:,3:9,:", "--resume", "--json", "-o"
    for name, read in (("b.npy", np.load), ("b.tif", tifffile.imread)):
        assert nll(*again, name).statuses + nll(*again, name).statuses == ["ok", "resumed"]
        assert np.array_equal(read(name), samples[-2:, 3:9])
    assert "float32" in nll("decode", "a.nll", "--region", "1:2", "-o", "b.png").err
    assert "empty" in nll("decode", "a.nll", "--region", "3:4", "-o", "c.npy").err


def test_the_first_slice_of_a_stack_counts_pages(nll):
    tifffile.imwrite("a.tif", samples := field(), photometric="minisblack", metadata=None)
    nll("encode", "a.tif")
    assert nll("decode", "a.nll", "--region", "1:,2:5,4:", "-o", "b.tif").status == 0
    assert np.array_equal(tifffile.imread("b.tif"), samples[1:, 2:5, 4:])


def test_three_unnamed_axes_of_bytes_are_still_a_picture(nll, photo, everything_is_large):
    np.save("a.npy", samples := np.stack([photo[:20, :24, 0]] * 6))
    nll("encode", "a.npy")
    assert described(nll)["axes"] != "YXC"
    run = nll("decode", "a.nll", "-o", "b.tif")
    assert run.status == 0
    assert "--axes ZYX" in run.err
    with tifffile.TiffFile("b.tif") as tiff:
        assert np.array_equal(tiff.pages.first.asarray(), samples)


def test_a_guessed_plane_does_not_decide_what_a_tiff_can_hold(nll, photo):
    np.save(
        "a.npy",
        samples := np.stack(
            [np.roll(photo[..., 1], 9 * i, (0, 1)) / np.float32(3 + i) for i in range(6)], axis=1
        ),
    )
    nll("encode", "a.npy", "--tau", 0.1)
    assert not described(nll)["axes"].endswith("YX")
    assert nll("decode", "a.nll", "-o", "b.tif").status == 0
    np.testing.assert_allclose(tifffile.imread("b.tif"), samples, rtol=0, atol=0.1)


def test_a_large_array_goes_through_files(nll, tmp_path, everything_is_large, monkeypatch):
    moves = []
    monkeypatch.setattr(Progress, "_move_to", lambda self, files: moves.append(files))
    monkeypatch.delattr("nll_jax.files.formats.npy.write")
    np.save("a.npy", samples := field((6, 40, 64), ">f4"))
    for line in (
        ["encode", "a.npy", "--tau", 0.1, "--axes", "ZYX"],
        ["decode", "a.nll", "-o", "b.npy"],
        ["verify", "a.nll", "a.npy"],
    ):
        moves.clear()
        assert nll(*line)[::2] == (0, "")
        assert moves == sorted(moves) and 0 < moves[0] < 0.5 and moves[-2:] == [1, 1]
    back = np.load("b.npy")
    assert back.dtype == samples.dtype
    assert 0 < np.abs(back.astype(float) - samples).max() <= 0.1
    assert sorted(os.listdir()) == ["a.nll", "a.npy", "b.npy"]


def test_only_large_arrays_spill(nll, photo, monkeypatch):
    np.save("a.npy", photo)
    for threshold, version in ((photo.nbytes + 1, 1), (photo.nbytes, 3)):
        monkeypatch.setattr("nll_jax.files.io.mapping.LARGE_BYTES", threshold)
        nll("encode", "a.npy", "--force")
        assert described(nll)["format_version"] == version


def test_a_large_output_is_whole_or_absent(nll, tmp_path, everything_is_large):
    np.save("a.npy", field((6, 40, 64)))
    nll("encode", "a.npy", "--tau", 0.1, "--axes", "ZYX")
    data = bytearray((tmp_path / "a.nll").read_bytes())
    data[-20] ^= 1
    (tmp_path / "a.nll").write_bytes(data)
    before = (tmp_path / "a.npy").read_bytes()
    assert "damaged" in nll("decode", "a.nll", "--force").err
    assert sorted(os.listdir()) == ["a.nll", "a.npy"]
    assert (tmp_path / "a.npy").read_bytes() == before
    assert nll("decode", "a.nll", "--salvage", "-o", "b.npy").status == 3
    assert np.load("b.npy")[-1, -1, -1] == 0 and np.load("b.npy")[0, 0].any()


def test_a_large_array_goes_to_a_pipe(nll, params, tmp_path, everything_is_large, monkeypatch):
    (tmp_path / "a.nll").write_bytes(nll_jax.encode(params, samples := field()))
    with open("piped.npy", "w") as stream, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", stream)
        assert nll("decode", "a.nll", "-o", "-", "--format", "npy").status == 0
    assert np.array_equal(np.load("piped.npy"), samples)
