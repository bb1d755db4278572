"""`python -m nll_jax.main` and `nll export`."""

import shutil
import sys

import jax
import numpy as np
import pytest

import nll_jax
from nll_jax.cli.main import main as nll
from nll_jax.main import main
from nll_jax.training.config_check import check_config
from nll_jax.training.export import export_workdir
from nll_jax.training.loop import train

pytestmark = pytest.mark.usefixtures("quick_compilation")


@pytest.fixture(scope="module")
def trained(micro_flags, tmp_path_factory):
    """The default workdir of a short run in bfloat16."""
    folder = tmp_path_factory.mktemp("cwd")
    flags = ["--config.compute_dtype=bfloat16", "--config.checkpoint_every=2"]
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        assert main([*micro_flags, *flags]) == 0
    return folder / "runs/micro"


def one_error_line(capsys):
    (line,) = capsys.readouterr().err.splitlines()
    return line


def test_bfloat16_trains_float32_weights(trained, saved_arrays):
    before, after = (saved_arrays(trained, step) for step in (2, 4))
    weights = [name for name in after if name.startswith("params/")]
    assert {after[name].dtype for name in weights} == {np.dtype(np.float32)}
    assert any((after[name] != before[name]).any() for name in weights)
    assert after["optimizer/skipped"] == 0


@pytest.mark.slow
def test_a_real_model_resumes_to_the_same_weights(trained, micro_flags, saved_arrays, tmp_path):
    workdir = shutil.copytree(trained, tmp_path / "run")
    shutil.rmtree(workdir / "checkpoints/4")
    assert main([*micro_flags, "--config.compute_dtype=bfloat16", f"--workdir={workdir}"]) == 0
    np.testing.assert_equal(saved_arrays(workdir, 4), saved_arrays(trained, 4))


def test_export_writes_the_model_that_the_workdir_loads(trained, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert nll(["export", str(trained)]) == 0
    digest = nll_jax.load_params(trained).digest
    assert nll_jax.load_params("micro.nllm").digest == digest

    older = ["export", str(trained), "--step=2", "--name=early", "-o", "micro.nllm"]
    assert nll(older) == 1
    assert "--force" in one_error_line(capsys)
    assert nll_jax.load_params("micro.nllm").digest == digest
    assert nll([*older, "--force"]) == 0
    early = nll_jax.load_params("micro.nllm")
    assert early.name == "early" and early.digest != digest


def test_export_passes_over_a_renamed_checkpoint(trained, tmp_path):
    workdir = shutil.copytree(trained, tmp_path / "run")
    (workdir / "checkpoints/4").rename(workdir / "checkpoints/damaged_4")
    assert nll_jax.load_params(workdir).digest == export_workdir(trained, step=2).digest


def test_export_refusals(trained, tmp_path, capsys):
    assert nll(["export", str(trained), "--step=3"]) == 1
    assert "only at [2, 4]" in one_error_line(capsys)
    assert nll(["export", str(tmp_path)]) == 1
    assert "not a training workdir" in one_error_line(capsys)
    (tmp_path / "config.json").write_bytes((trained / "config.json").read_bytes())
    assert nll(["export", str(tmp_path)]) == 1
    assert "no checkpoint yet" in one_error_line(capsys)


@pytest.mark.slow
def test_init_from_applies_models_in_order(trained, micro_config, tmp_path):
    early = tmp_path / "early.nllm"
    assert nll(["export", str(trained), "--step=2", "-o", str(early)]) == 0
    for name, order in {"a": (early, trained), "b": (trained, early)}.items():
        config = micro_config(num_steps=0, init_from=", ".join(map(str, order)))
        assert train(config, tmp_path / name) == 0
        started, last = nll_jax.load_params(tmp_path / name), nll_jax.load_params(order[-1])
        np.testing.assert_equal(dict(started.arrays), dict(last.arrays))

    # A run that has a checkpoint no longer needs the models it started from.
    early.unlink()
    config.num_steps = 1
    assert train(config, tmp_path / "b") == 1
    with pytest.raises(nll_jax.NllError, match="changes no weight"):
        train(micro_config(init_from=f"{trained},{trained}"), tmp_path / "c")


@pytest.mark.parametrize(
    ("flag", "cause"),
    [
        ("--config.batch_size=0", "batch_size is 0; it must be at least 1"),
        ("--config.batch_size=many", "batch_size"),
        ("--config.optimizer.learning_rate=nan", "learning_rate is nan"),
        ("--config.optimizer.schedule=cubic", "choose from constant, step, linear, cosine"),
        ("--config.compute_dtype=float16", "choose from float32, bfloat16"),
        ("--config.data.sorce=x", "sorce"),
        ("--config.task=other", "config.task"),
        ("--config.init_from=absent", "no model 'absent'"),
        ("--config.data.crop_size=80", "at least 80x80"),
        ("--wrkdir=x", "wrkdir"),
        ("photos", "unexpected argument 'photos'"),
        ("--process_id=1", "need --coordinator"),
    ],
)
def test_bad_flags_get_one_line(micro_flags, tmp_path, capsys, flag, cause):
    assert main([*micro_flags, f"--workdir={tmp_path}", flag]) == 1
    assert cause in one_error_line(capsys)
    assert not (tmp_path / "checkpoints").exists()


def test_no_config_and_help(capsys):
    assert main([]) == 1
    assert "--config=configs/div2k.py" in one_error_line(capsys)
    assert main(["--config", "absent.py"]) == 1
    assert "no config file absent.py" in one_error_line(capsys)
    assert main(["--help"]) == 0
    assert "--workdir" in capsys.readouterr().out


def test_a_batch_that_does_not_divide(micro_config):
    with pytest.raises(nll_jax.NllError, match="6 does not divide among 4 devices.*batch_size=8"):
        check_config(micro_config(batch_size=6), device_count=4)


def test_distributed_leaves_the_addresses_to_jax(micro_flags, monkeypatch, capsys):
    def no_cluster(*arguments):
        raise ValueError(f"no cluster for {arguments}")

    monkeypatch.setattr(jax.distributed, "initialize", no_cluster)
    assert main([*micro_flags, "--distributed"]) == 1
    line = one_error_line(capsys)
    assert "(None, None, None)" in line and "--coordinator=HOST:PORT" in line


@pytest.mark.parametrize("module", ["ml_collections.config_flags", "grain", "tensorboardX"])
def test_a_missing_extra_is_named(micro_flags, monkeypatch, capsys, module):
    for ours in ("loop", "data.crops", "progress"):
        monkeypatch.delitem(sys.modules, f"nll_jax.training.{ours}")
    monkeypatch.setitem(sys.modules, module, None)
    assert main(micro_flags) == 1
    line = one_error_line(capsys)
    assert f"{module} is not installed" in line and "-m nll_jax.install train" in line


def test_loading_a_workdir_names_a_missing_extra(trained, monkeypatch):
    monkeypatch.delitem(sys.modules, "nll_jax.training.run_record")
    monkeypatch.setitem(sys.modules, "ml_collections", None)
    with pytest.raises(nll_jax.NllError, match="nll_jax.install train"):
        nll_jax.load_params(trained)
