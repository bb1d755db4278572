"""What the command says after the slips that new users make."""

from pathlib import Path

import numpy as np
import pytest

FORMS = pytest.mark.parametrize("form", [[], ["--archive"]], ids=["plain", "archive"])


@FORMS
@pytest.mark.parametrize("tau", [0, 10])
def test_decoding_over_the_original_says_whether_detail_would_be_lost(nll, picture, form, tau):
    original = picture().read_bytes()
    assert nll("encode", *form, "a.png", "--tau", tau).status == 0
    run = nll("decode", next(Path().glob("a*.nll")))
    assert run.status == 1 and Path("a.png").read_bytes() == original
    assert ("may be the original: write elsewhere with -o" in run.err) == bool(tau)


@FORMS
@pytest.mark.parametrize("tau", [2, 200])
def test_a_dry_run_warns_of_a_bound_that_flattens_the_image(nll, picture, form, tau):
    picture()
    run = nll("encode", *form, "a.png", "--tau", tau, "--dry-run")
    assert run.err.count("all detail there may be lost") == (tau == 200)


def test_verify_notices_swapped_files_and_folders(nll, picture):
    picture("scans/a.png")
    nll("encode", "--archive", "scans", "-o", "packed")
    for names in ("scans", "packed"), ("scans/a.png", "packed/a.png.nll"):
        run = nll("verify", *names)
        assert run.status == 1 and f"{names[1]} is the packed one" in run.err
        assert nll("verify", *names[::-1]).status == 0


def test_a_repacked_file_is_told_from_its_original_and_from_a_nll_file(nll):
    import h5netcdf

    with h5netcdf.File("in.nc", "w") as file:
        file.dimensions = {"y": 40, "x": 40}
        file.create_variable("t", ("y", "x"), data=np.random.default_rng(0).normal(size=(40, 40)))
    assert nll("repack", "in.nc", "out.nc", "--tau", 0.1).status == 0
    assert "swapped" in nll("verify", "in.nc", "out.nc").err
    assert "repack --plain" in nll("info", "out.nc").err
    assert "repack --plain" in nll("decode", "out.nc").err
    assert "--add-error" in nll("repack", "out.nc", "again.nc", "--tau", 1).err


def test_relative_is_not_taken_for_the_bound(nll, picture):
    picture()
    run = nll("encode", "a.png", "--relative", "0.01", "-o", "a.nll")
    assert run.status == 1 and "--relative --tau" in run.err and not Path("a.nll").exists()
    run = nll("encode", "a.png", "--relative")
    assert run.status == 0 and "no --tau" in run.err
    assert not nll("encode", "a.png", "--relative", "--tau", 0.01, "--force").err


def test_a_jpeg_that_grew_points_to_archive(nll, picture):
    picture("a.jpg")
    assert "--archive would keep" in nll("encode", "a.jpg").out
