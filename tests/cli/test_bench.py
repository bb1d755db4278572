import json
import os

import numpy as np
import pytest
from PIL import Image

import nll_jax
from nll_jax.cli.main import main
from nll_jax.engines.threads import usable_cores
from nll_jax.evaluation.bench import scaling


@pytest.fixture
def bench(tmp_path, photo):
    image = tmp_path / "photo.png"
    Image.fromarray(photo).save(image)

    def run(*flags):
        quick = ["--models", "adaptive", "--efforts", "1", "--taus", "0", "--repeats", "1"]
        output = ["--json", str(tmp_path / "bench.json")]
        assert main(["bench", str(image), *quick, *output, *flags]) == 0
        return json.loads((tmp_path / "bench.json").read_text())

    return run


def test_speed_and_scaling(bench, tmp_path, photo, params, capsys):
    plot = tmp_path / "plot.png"
    flags = ["--repeats", "2", "--megapixels", "0.002", "0.003", "--plot", str(plot)]
    report = bench("--experiments", "speed", "scaling", *flags)
    ours, *peers = report["timings"]
    assert {peer["codec"]["name"] for peer in peers} == {"jpeg-ls", "jpeg-xl-7", "jpeg-xl-9"}
    assert ours["bpsp"] == 8 * len(nll_jax.encode(params, photo, 0)) / photo.size
    assert len(ours["decode_seconds"]) == 2
    assert report["macs_per_pixel"] == {"adaptive, effort 1": params.spec.macs_per_pixel(1)}
    assert [target["limit"] for target in report["targets"]][2:] == [1.1, 1.1]
    # An image's sides are whole pixels, and here they are only some 50 long.
    assert report["scaling"]["megapixels"] == pytest.approx([0.002, 0.003], rel=0.05)
    assert "Share of the int8 dot rate" in capsys.readouterr().out
    with Image.open(plot) as image:
        assert image.format == "PNG"


@pytest.mark.slow
def test_other_engines_and_chunks(engine, bench, monkeypatch):
    monkeypatch.setattr(scaling, "CHUNKS_DOWN", 2)
    monkeypatch.setattr(scaling, "CHUNKS_ACROSS", 3)
    report = bench("--engines", "plain", "xla", "--peers", "--experiments", "speed", "chunks")
    assert [timing["codec"]["engine"] for timing in report["timings"]] == [None, "plain", "xla"]
    assert len({timing["bpsp"] for timing in report["timings"]}) == 1
    assert (report["chunks"]["count"], report["chunks"]["side"]) == (6, 64)


@pytest.mark.slow
def test_new_processes_with_the_native_engine(engine, bench):
    report = bench("--experiments", "start-up", "sizes", "--sizes", "1")
    start_up = report["start_up"]
    assert start_up["first_compilations"] == report["size_compilations"] == 0
    assert not any(start_up[f"{name}_imports_jax"] for name in ("help", "info", "decode"))


@pytest.mark.slow
def test_new_processes_with_jax(bench, tmp_path, monkeypatch):
    # The new processes find no native engine. A layered model would take far longer to compile.
    (tmp_path / "sitecustomize.py").write_text(
        "from nll_jax.engines.native import library\nlibrary.PATH = library.PATH.with_name('none')"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    start_up = bench("--models", "predictive", "--experiments", "start-up")["start_up"]
    assert start_up["first_compilations"] > 0 and start_up["later_compilations"] == 0
    assert start_up["decode_imports_jax"] and not start_up["info_imports_jax"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--json", "mine.json"], "--force overwrites it"),
        (["--json", "absent/new.json"], "writable folder"),
        (["--plot", "plot.gif"], "ends in .png"),
        (["--plot", "plot.png", "--taus", "2"], "speed experiment at tau 0"),
        (["--megapixels", "0", "nan"], "above zero"),
        (["--peers", "jpeg-lossy"], "jpeg-lossy is lossy"),
        (["--models"], "at least one model"),
    ],
)
def test_bad_flags_are_refused_before_any_timing(flags, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.json").write_text("mine")
    assert main(["bench", *flags]) == 1
    assert cause in capsys.readouterr().err
    assert (tmp_path / "mine.json").read_text() == "mine"


def test_a_model_that_cannot_take_the_images_is_left_out(bench, tmp_path, photo, capsys):
    Image.fromarray(photo[:, :, 0]).save(tmp_path / "photo.png")
    report = bench("--models", "layered", "adaptive", "--peers", "--experiments", "speed")
    assert [timing["codec"]["name"] for timing in report["timings"]] == ["adaptive"]
    assert "leaving out layered" in capsys.readouterr().err


def test_arrays_are_timed_at_the_same_bound(nll, tmp_path, photo, params):
    field = photo.transpose(2, 0, 1) / 8
    np.savez(tmp_path / "a.npz", samples=field, axes="ZYX")
    flags = ["--efforts", 1, "--repeats", 2, "--peers", "sperr", "zfp", "png", "--json", "b.json"]
    run = nll("bench", "a.npz", *flags, "--taus", 0, 0.25)
    assert run.status == 0 and run.err.splitlines()[-1].startswith("wrote b.json ("), run.err
    report = json.loads((tmp_path / "b.json").read_text())
    timings = {(t["codec"]["name"], *t["bounds"]): t for t in report["timings"]}
    both = {(name, tau) for name in ("adaptive", "zfp") for tau in (0, 0.25)}
    assert set(timings) == {*both, ("sperr", 0.25)}
    size = len(nll_jax.encode(params, field, 0.25, axes="ZYX"))
    assert timings["adaptive", 0.25]["bpsp"] == 8 * size / report["samples"]
    assert 0.2 < timings["sperr", 0.25]["max_errors"][0] <= 0.25
    assert all(np.count_nonzero(t["decode_seconds"]) == 2 for t in timings.values())
    assert all(f"leaving out {name}" in run.err for name in ("png", "layered", "sperr at tau 0"))
    assert "samples a second" in run.out
    assert "only the experiments" in nll("bench", "a.npz", "--experiments", "sizes").err


@pytest.mark.skipif(
    not hasattr(os, "sched_setaffinity") or usable_cores() < 2, reason="it pins one and two cores"
)
def test_effort_0_is_set_against_a_peer_on_one_core(nll, tmp_path, photo, params, monkeypatch):
    for name, value in {"CHUNKS_DOWN": 2, "CHUNKS_ACROSS": 3, "LARGE_SIDE": 100}.items():
        monkeypatch.setattr(scaling, name, value)
    (tmp_path / "fields").mkdir()
    fields = [photo[:, :, channel] / 8 for channel in range(2)]
    for name, field in zip("ab", fields, strict=True):
        np.savez(tmp_path / "fields" / name, samples=field)
    flags = ["--efforts", 0, "--cores", 1, "--peers", "zfp", "--taus", 0.25, "--json", "b.json"]
    cores = usable_cores()
    run = nll("bench", "fields", *flags, "--experiments", "speed", "chunks", "cores")
    assert run.status == 0, run.err
    report = json.loads((tmp_path / "b.json").read_text())
    ours, theirs = (timing["file_bytes"] for timing in report["timings"])
    assert ours == [len(nll_jax.encode(params, field, 0.25, effort=0)) for field in fields]
    assert f"| {np.sqrt(np.prod(ours) / np.prod(theirs)):.3f} |" in " ".join(run.out.split())
    assert [ratio["what"][:8] for ratio in report["ratios"]] == ["6 chunks", "One core"]
    assert (report["machine"]["cores"], usable_cores()) == (1, cores)
