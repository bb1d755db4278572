import dataclasses
import os

import numpy as np
import pytest
import tifffile
from PIL import Image

import nll_jax
from nll_jax.format.model_store import save_params


@pytest.fixture
def coded(nll, picture, tmp_path, small_tiles, model_only):
    """A lossless file of `photo` in four tiles."""
    nll("encode", picture())
    (tmp_path / "a.png").unlink()
    return tmp_path / "a.nll"


def damage_last_tile(path):
    data = bytearray(path.read_bytes())
    data[-20] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize("name", ["b.png", "b.TIFF", "b.ppm", "b.npy"])
def test_the_name_chooses_the_format(nll, coded, photo, name):
    assert nll("decode", coded, "-o", name).status == 0
    assert np.array_equal(np.load(name) if name == "b.npy" else Image.open(name), photo)


@pytest.mark.parametrize(
    "arguments, cause",
    [
        (["-o", "b.jpg"], "cannot write b.jpg"),
        (["-o", "b.pgm"], "cannot hold 3 channels"),
        (["-o", "b.png", "--format", "tiff"], "does not agree"),
        (["--region", "40,0,10,10"], "outside"),
        (["--page", 1], "no page 1"),
        (["--preview"], "no preview"),
        (["--max-samples", 10], "--max-samples"),
    ],
)
def test_a_refusal_is_one_line_and_leaves_nothing(nll, coded, tmp_path, arguments, cause):
    run = nll("decode", coded, *arguments)
    assert (run.status, run.err.count("\n")) == (1, 1) and cause in run.err
    assert list(tmp_path.iterdir()) == [coded]


@pytest.mark.parametrize("command", ["decode", "verify"])
@pytest.mark.parametrize(
    "spoil, cause",
    [
        (lambda data: data[:-9], "truncated"),
        (lambda data: data[:-9] + bytes([data[-9] ^ 1]) + data[-8:], "tile 3"),
        (lambda data: b"hello" + data, "not a .nll file"),
        (lambda data: b"", "empty"),
    ],
)
def test_damage_is_one_line_and_leaves_nothing(nll, coded, tmp_path, command, spoil, cause):
    coded.write_bytes(spoil(coded.read_bytes()))
    run = nll(command, coded)
    assert (run.status, run.out, run.err.count("\n")) == (1, "", 1) and cause in run.err
    assert list(tmp_path.iterdir()) == [coded]


def test_ones_own_model_must_be_given(nll, picture, params, photo):
    name, array = max(params.arrays.items(), key=lambda item: item[1].size)
    arrays = {**params.arrays, name: array // 2}
    save_params(dataclasses.replace(params, name="mine", arrays=arrays), "mine.nllm")
    assert nll("encode", picture(), "--model", "mine.nllm").status == 0
    assert "'mine'" in nll("decode", "a.nll", "-o", "b.png").err
    assert "wrong model" in nll("decode", "a.nll", "-o", "b.png", "--model", "predictive").err
    assert nll("decode", "a.nll", "-o", "b.png", "--model", "mine.nllm").status == 0
    assert np.array_equal(Image.open("b.png"), photo)


def test_salvage_recovers_the_other_tiles(nll, coded, photo):
    damage_last_tile(coded)
    run = nll("decode", coded, "--salvage")
    assert run.status == 3 and "rows 24 to 47, columns 32 to 63" in run.err
    expected = photo.copy()
    expected[24:, 32:] = 0
    assert np.array_equal(Image.open("a.png"), expected)


def test_a_region_needs_only_its_tiles(nll, coded, photo):
    damage_last_tile(coded)
    assert nll("decode", coded, "--region", "3,20,10,30").status == 0
    assert np.array_equal(Image.open("a.png"), photo[3:13, 20:50])


@pytest.mark.slow
def test_a_preview_needs_only_the_first_part(nll, picture, layered_params, tmp_path, model_only):
    assert nll("encode", picture(), "--model", "layered").status == 0
    data = (tmp_path / "a.nll").read_bytes()
    (tmp_path / "part.nll").write_bytes(data[: nll_jax.info(data).preview_bytes])
    assert nll("decode", "part.nll", "--preview").status == 0
    assert np.array_equal(Image.open("part.png"), nll_jax.preview(layered_params, data))


def test_a_stack_keeps_its_pages_and_its_no_data(nll, photo, assert_within):
    stack = np.moveaxis(photo, 2, 0).astype(np.int16) - 120
    tifffile.imwrite("s.tif", stack, photometric="minisblack", extratags=[(42113, "s", 0, "60")])
    assert (stack == 60).any()
    assert nll("encode", "s.tif", "--tau", 3).status == 0
    assert nll("decode", "s.nll", "-o", "back/")[::2] == (0, "")
    back = tifffile.imread("back/s.tif")
    assert_within(back, stack, 3)
    assert np.array_equal(back == 60, stack == 60) and not np.array_equal(back, stack)
    assert "--page" in nll("decode", "s.nll", "-o", "s.png").err
    assert nll("decode", "s.nll", "-o", "one.tif", "--page", 1, "--region", "1,2,3,4").status == 0
    assert np.array_equal(tifffile.imread("one.tif"), back[1, 1:4, 2:6])
    assert "no place for" in nll("decode", "s.nll", "--format", "npy").err
    assert np.array_equal(np.load("s.npy"), back)


def test_resume_keeps_only_sound_and_current_outputs(nll, coded, tmp_path):
    again = ("decode", coded, "--resume", "--json")
    assert nll(*again).statuses + nll(*again).statuses == ["ok", "resumed"]
    os.utime("a.png", (0, 0))
    assert nll(*again).statuses == ["failed"]
    (tmp_path / "a.png").write_bytes(b"not it")
    assert nll(*again).statuses + nll(*again, "--force").statuses == ["failed", "ok"]
