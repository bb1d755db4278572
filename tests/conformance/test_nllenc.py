"""The command that encodes, held to the Python package's bytes."""

import io
import subprocess

import numpy as np
import pytest

import nll_jax


@pytest.fixture
def nllenc(built, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0, **options):
        line = [built / "nllenc", *map(str, arguments)]
        done = subprocess.run(line, capture_output=True, **options)
        assert done.returncode == status, done.stderr
        return done.stderr.decode() if status else done.stdout

    return run


def npy(array, version=None):
    file = io.BytesIO()
    np.lib.format.write_array(file, array, version)
    return file.getvalue()


@pytest.mark.parametrize(
    "dtype", ["?", "u1", "i1", ">u2", "i2", "u4", ">i4", "u8", "i8", "f2", ">f4", "f8"]
)
@pytest.mark.parametrize("order", "CF")
def test_every_dtype_and_order(nllenc, params, photo, dtype, order):
    array = (photo[:16, :20].transpose(2, 0, 1) // 4 - 20.5).clip(0).astype(dtype, order=order)
    written = nllenc("--tau", 1.5, "--axes", "tyx", "-", "-", input=npy(array))
    assert written == nll_jax.encode(params, array, 1.5, axes="TYX")


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {}),
        ("--effort 0 --tau 1e-2", {"effort": 0, "tau": 0.01}),
        ("--effort=2 --tau 0.1,0,2", {"effort": 2, "tau": (0.1, 0, 2)}),
        ("--relative --tau .01 --no-stable", {"relative": True, "tau": 0.01, "stable": False}),
        ("--pointwise 0.01 --threads 3", {"pointwise": 0.01}),
    ],
)
def test_options(nllenc, params, photo, tmp_path, flags, options):
    array = photo.astype("f4") / 7
    (tmp_path / "a.npy").write_bytes(npy(array, (2, 0)))
    nllenc(*flags.split(), "a.npy", "a.nll")
    assert (tmp_path / "a.nll").read_bytes() == nll_jax.encode(params, array, **options)


def test_an_image_gets_format_3(nllenc, params, photo, assert_within):
    written = nllenc("--tau", 2, "-", "-", input=npy(photo))
    assert nll_jax.info(written).format_version == 3
    assert_within(nll_jax.decode(params, written), photo, 2)


WHOLE = npy(np.ones((3, 4), "i4"))


@pytest.mark.parametrize(
    ("content", "flags", "words"),
    [
        (b"", "", "not a .npy file"),
        (b"P5 1 1 255 abcdef", "", "not a .npy file"),
        (WHOLE[:40], "", "header is cut short"),
        (WHOLE[:-1], "", "it is cut short"),
        (WHOLE * 2, "", "bytes follow the array"),
        (WHOLE.replace(b"(3, 4), }" + b" " * 20, b"(3, 4" + b"0" * 20 + b"), }"), "", "cut short"),
        (WHOLE.replace(b"shape", b"shade"), "", "has no shape"),
        (npy(np.ones(3, "c8")), "", "samples must be"),
        (npy(np.ones(3, "i4,f4")), "", "samples must be"),
        (npy(np.array(1.0)), "", "1 to 8 axes"),
        (npy(np.ones((1,) * 9)), "", "1 to 8 axes"),
        (npy(np.ones((3, 0))), "", "empty"),
        (WHOLE, "--axes TYX", "capital for each axis"),
        (WHOLE, "--tau 1,2", "2 values of tau"),
        (WHOLE, "--pointwise 0.1", "needs floats"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_named_and_leaves_the_output_alone(nllenc, tmp_path, content, flags, words):
    (tmp_path / "a.npy").write_bytes(content)
    (tmp_path / "a.nll").write_text("earlier")
    assert words in nllenc(*flags.split(), "a.npy", "a.nll", status=1)
    assert (tmp_path / "a.nll").read_text() == "earlier" and len(list(tmp_path.iterdir())) == 2


def test_misuse(nllenc, tmp_path):
    (tmp_path / "a.npy").write_bytes(WHOLE)
    for flags in "--tau -1", "--tau nan", "--tau 1,", "--tau 1x", "--effort 4", "--what", "b.npy":
        assert "usage: nllenc" in nllenc(*flags.split(), "a.npy", "a.nll", status=2)
    assert "the output is the input" in nllenc("a.npy", "a.npy", status=1)
