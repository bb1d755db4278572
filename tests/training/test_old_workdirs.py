"""Workdirs of version 1.0.0. configs_1_0_0.json holds the configs that it shipped."""

import importlib
import json
from pathlib import Path

import jax
import numpy as np
import pytest
from ml_collections import ConfigDict

from nll_jax import NllError
from nll_jax.format.params import Params
from nll_jax.main import main
from nll_jax.models.lossy_spec import LossySpec
from nll_jax.models.paper import hyperprior, lossy_arrays
from nll_jax.models.spec import ModelSpec
from nll_jax.training import old_workdirs, run_record
from nll_jax.training.loop import train
from nll_jax.training.tasks.paper import Objective

RELEASED = json.loads(Path(__file__).with_name("configs_1_0_0.json").read_text())


def released(name, flags=None):
    config = ConfigDict(RELEASED[name])
    config.update_from_flattened_dict(flags or {})
    return config


def current(name, changes=None):
    config = importlib.import_module(f"configs.{name}").get_config()
    config.update_from_flattened_dict(changes or {})
    return config


def resumed(workdir, config, flagged=()):
    config = run_record.config_to_resume(workdir, config, flagged)
    run_record.check_same_run(workdir, config, "images")
    return config


@pytest.mark.parametrize("flags", [{}, {"name": "mine", "optimizer.clip_norm": 5.0}])
@pytest.mark.parametrize("name", RELEASED)
def test_the_same_command_means_what_it_did(tmp_path, caplog, name, flags):
    run_record.write_record(tmp_path, released(name, flags), "images")
    config = resumed(tmp_path, current(name, flags), flags)
    assert run_record.training_fields(config) == run_record.training_fields(released(name, flags))
    assert ("model.distortion_weight=0.03" in caplog.text) == (config.task == "paper")
    if config.task == "paper":
        assert Objective.of(config) == Objective(distortion_weight=0.03)
        assert not LossySpec.from_json(config.model.lossy.to_dict()).paper_activations


@pytest.mark.parametrize("weight", [0.0, 0.01, 0.03])
def test_a_weight_given_as_a_flag_is_kept(tmp_path, weight):
    flags = {"model.distortion_weight": weight}
    run_record.write_record(tmp_path, released("div2k", flags), "images")
    assert resumed(tmp_path, current("div2k", flags), flags).model.distortion_weight == weight


@pytest.mark.parametrize(
    ("name", "before", "field", "value", "is_flag"),
    [
        ("div2k", {}, "model.distortion_weight", 0.01, True),
        ("div2k", {}, "model.distortion_weight", 0.02, False),
        ("div2k", {"model.distortion_weight": 0.05}, "model.distortion_weight", 0.01, False),
        ("div2k", {}, "optimizer.clip_norm", 1.0, True),
        ("tiny", {"optimizer.clip_norm": 0.0}, "optimizer.clip_norm", 1.0, False),
        ("predictive", {"optimizer.clip_norm": 0.0}, "optimizer.clip_norm", 1.0, False),
        ("div2k", {}, "model.loss_per_pixel", True, True),
        ("div2k", {}, "model.row_stride", 2, False),
        ("div2k", {}, "batch_size", 8, True),
    ],
)
def test_the_users_own_change_is_refused(tmp_path, name, before, field, value, is_flag):
    run_record.write_record(tmp_path, released(name, before), "images")
    with pytest.raises(NllError, match=rf"another run: {field} was [^;]* is now {value}\. Use"):
        resumed(tmp_path, current(name, {field: value}), [field] * is_flag)


def test_a_newer_run_gets_no_allowance(tmp_path):
    run_record.write_record(tmp_path, current("div2k", {"model.distortion_weight": 0.03}), "images")
    with pytest.raises(NllError, match="distortion_weight was 0.03 and is now 0.01"):
        resumed(tmp_path, current("div2k"))


def test_the_command_resumes_again_and_again_and_knows_its_flags(
    tmp_path, monkeypatch, capsys, toy_task, image_folder, cache_dir
):
    built = []
    monkeypatch.setattr("nll_jax.training.tasks.build_task", lambda c: built.append(c) or toy_task)
    fields = {"data.source": str(image_folder), "data.cache_dir": cache_dir, "num_steps": 0}
    train(released("tiny", fields), tmp_path)
    command = [f"--config={Path(__file__).parents[2]}/configs/tiny.py", f"--workdir={tmp_path}"]
    command += [f"--config.{field}={value}" for field, value in fields.items()][:2]
    for steps in (1, 2):
        assert main([*command, f"--config.num_steps={steps}"]) == 0
        assert (built[-1].num_steps, Objective.of(built[-1])) == (steps, Objective(0.03))
    assert main([*command, "--config.model.distortion_weight=0.01"]) == 1
    assert "distortion_weight was 0.03 and is now 0.01" in capsys.readouterr().err


@pytest.mark.parametrize("miscompiled", [False, True])
def test_export_takes_the_old_rounding_of_z_but_not_wrong_tables(monkeypatch, caplog, miscompiled):
    spec, prior = LossySpec(hyper_channels=2), hyperprior.initial_prior(2)
    exact = lossy_arrays._tables(spec, prior)["frequencies"]
    if miscompiled:
        monkeypatch.setattr(old_workdirs, "_summed_probabilities", lambda _: np.ones((2, 127)))
    rounded_otherwise = exact.copy()
    rounded_otherwise[-64] -= 1
    rounded_otherwise[-63] += 1
    model = Params("old", ModelSpec("layered", spec), {"lossy/frequencies": rounded_otherwise})
    weights = {"frozen": {"lossy": {"prior": jax.device_get(prior)}}}
    found = old_workdirs.with_old_tables(model, weights).arrays["lossy/frequencies"]
    np.testing.assert_array_equal(found, rounded_otherwise if miscompiled else exact)
    assert ("its digest differs" in caplog.text) == miscompiled
