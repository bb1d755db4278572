import jax
import numpy as np
import pytest

from configs import layered, predictive
from nll_jax.errors import NllError
from nll_jax.training.tasks.context import ContextTask


def shapes_of(task):
    return jax.eval_shape(task.init, jax.random.key(0))


def test_the_shipped_models_are_what_their_configs_describe(predictive_params, layered_params):
    assert ContextTask(predictive.get_config()).spec == predictive_params.spec
    assert ContextTask(layered.get_config()).spec == layered_params.spec


@pytest.mark.parametrize("trained", ["fast", "fast,wide"])
def test_restoring_and_exporting_changes_nothing(predictive_params, trained):
    config = predictive.get_config()
    config.model.train = trained
    task = ContextTask(config)
    restored = task.restore(predictive_params, shapes_of(task))
    assert set(restored) - {"frozen"} == set(trained.split(","))
    assert task.export(restored, "again").digest == predictive_params.digest


def test_the_layered_networks_start_from_the_fast_one(predictive_params):
    task = ContextTask(layered.get_config())
    start = task.restore(predictive_params, shapes_of(task))
    for name in ("plain", "corrected"):
        np.testing.assert_array_equal(
            128 * start[name]["trunk1_kernel"], predictive_params.arrays["fast/trunk1_kernel"]
        )


def test_mistakes_in_the_config_are_named(predictive_params):
    config = predictive.get_config()
    config.model.networks.fast.width = 64
    task = ContextTask(config)
    with pytest.raises(NllError, match="fast network"):
        task.restore(predictive_params, shapes_of(task))
    config.model.walkers = 5
    with pytest.raises(NllError, match="walkers"):
        ContextTask(config)
    config.model.train = "slow"
    with pytest.raises(NllError, match="model.train"):
        ContextTask(config)
