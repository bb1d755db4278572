"""Choosing the engine and its kernel, and what happens without them."""

import dataclasses
import os
import re
import shutil
import subprocess

import numpy as np
import pytest

import nll_jax
from nll_jax.cli.main import main
from nll_jax.engines import tiles
from nll_jax.engines.native import library
from nll_jax.engines.settings import TileSettings


@pytest.fixture
def no_engine(monkeypatch):
    monkeypatch.delenv("NLL_ISA", raising=False)
    monkeypatch.setattr(library, "load", lambda: None)


def version(capsys):
    with pytest.raises(SystemExit):
        main(["--version"])
    return capsys.readouterr().out


def test_the_version_names_the_kernel_in_use(engine, monkeypatch, capsys):
    monkeypatch.delenv("NLL_ISA", raising=False)
    assert f"native engine, {engine.kernels[0]} kernel" in version(capsys)
    monkeypatch.setenv("NLL_ISA", "plain")
    assert version(capsys) == f"nll {nll_jax.__version__} (native engine, plain kernel)\n"


def test_a_kernel_that_cannot_run_is_named(engine, monkeypatch, params, photo, capsys):
    data = nll_jax.encode(params, photo)
    lacking = next(name for name in library.KERNELS if name not in engine.kernels)
    for name, cause in ((lacking, "this processor lacks"), ("sse", "choose from")):
        monkeypatch.setenv("NLL_ISA", name)
        with pytest.raises(nll_jax.NllError, match=cause) as caught:
            nll_jax.decode(params, data)
        assert not isinstance(caught.value, nll_jax.DamagedFileError)
        assert main(["--version"]) == 1 and cause in capsys.readouterr().err


def test_without_the_engine_jax_codes_and_the_command_says_so_once(
    no_engine, params, photo, tmp_path, capsys
):
    assert "no native engine" in version(capsys)
    for name in "ab":
        np.save(tmp_path / name, photo)
    assert main(["encode", str(tmp_path), "--tau", "2"]) == 0
    assert capsys.readouterr().err.count("C compiler") == 1
    assert (tmp_path / "a.nll").exists() and (tmp_path / "b.nll").exists()
    with pytest.raises(nll_jax.NllError, match="C compiler"):
        nll_jax.encode(params, photo, coder="native")


def test_without_the_engine_arrays_say_how_to_build_it(engine, monkeypatch, params, photo):
    data = nll_jax.encode(params, photo / 3, 0.1)
    monkeypatch.delenv("NLL_ISA", raising=False)
    monkeypatch.setattr(library, "load", lambda: None)
    assert nll_jax.info(data).shape == photo.shape
    for attempt in (
        lambda: nll_jax.encode(params, photo / 3, 0.1),
        lambda: nll_jax.encode(params, photo, effort=0),
        lambda: nll_jax.decode(params, data),
    ):
        with pytest.raises(nll_jax.NllError, match="C compiler.*ziglang"):
            attempt()


def test_the_library_needs_only_libc(engine):
    if not shutil.which("readelf") or "NLL_TEST_ENGINE" in os.environ:
        pytest.skip("this looks at an ELF library that setup.py built")
    listing = subprocess.check_output(["readelf", "-d", library.PATH], text=True)
    needed = set(re.findall(r"\(NEEDED\).*\[([a-z]+)", listing))
    assert "libc" in needed and needed <= {"libc", "libpthread", "ld"}


def test_a_library_that_does_not_load_counts_as_none(monkeypatch, tmp_path):
    (tmp_path / "engine.so").write_bytes(b"not a library")
    monkeypatch.setattr(library, "PATH", tmp_path / "engine.so")
    assert library.load.__wrapped__() is None


def test_a_library_from_other_sources_counts_as_none(engine, monkeypatch):
    monkeypatch.setattr(library, "INTERFACE", library.INTERFACE + 1)
    assert library.load.__wrapped__() is None


def test_a_layered_model_is_not_native(layered_params, photo):
    with pytest.raises(nll_jax.NllError, match="only on JAX"):
        nll_jax.encode(layered_params, photo, coder="native")


@pytest.mark.parametrize("change", [lambda w: np.full_like(w, -128), lambda w: w[1:]])
def test_a_model_built_by_hand_is_checked(engine, params, photo, change):
    name = "fast/trunk1_kernel"
    model = dataclasses.replace(params, arrays={**params.arrays, name: change(params.arrays[name])})
    with pytest.raises(nll_jax.NllError, match="trunk1_kernel"):
        nll_jax.encode(model, photo)


@pytest.mark.parametrize("coder", ["native", "fused"])
@pytest.mark.parametrize(
    ("payload", "effort", "cause"),
    [
        (b"", 1, "lanes"),
        (b"\x04" + bytes(9), 1, "lanes"),
        (b"\x81" + bytes(200), 1, "lanes"),
        (b"\x05\x01\x01", 2, "lanes"),
        (b"\x05\x01\x01\x01\x01\x06" + bytes(9), 2, "replays"),
        (b"\x05\x01\x01\x01\x08\x06" + bytes(9), 3, "replays"),
        (b"\x05\x01\x01\x01\x00\x1f" + bytes(9), 2, "certainty"),
        (b"\x05\x01" + bytes(9), 1, "lengths"),
        (b"\x05\x7e" + bytes(9), 1, "lengths"),
        (b"\x05" + b"\xff" * 20, 1, "lengths|too long"),
    ],
)
def test_both_engines_refuse_a_malformed_payload(
    engine, predictive_params, coder, payload, effort, cause
):
    with pytest.raises(nll_jax.DamagedFileError, match=cause):
        tiles.decode_tile(
            predictive_params, payload, (8, 8, 1), TileSettings(255, 0, effort, coder), None, 0
        )
