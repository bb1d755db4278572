"""At default precision, a TPU takes a float32 product in bfloat16."""

import importlib
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from nll_jax.engines.xla import lossy_layer
from nll_jax.models.paper import lossy_model
from nll_jax.training.optimizer import Optimizer
from nll_jax.training.step import State, build_step
from nll_jax.training.tasks import build_task
from nll_jax.training.tasks.interface import Batch


def imprecise_products(function, *arguments):
    """The dots and convolutions for a TPU that have a float32 operand and not the top precision."""
    text = jax.export.export(jax.jit(function), platforms=["tpu"])(*arguments).mlir_module()
    products = re.findall(r"stablehlo\.(?:dot|convolution).* : \(.*f32>.*\) ->", text)
    assert products
    return [line for line in products if line.count("HIGHEST") != 2]


def test_a_default_dot_and_convolution_are_found():
    def products(x):
        return x @ x, jnp.convolve(x, x), jnp.dot(x, x, precision="highest")

    assert len(imprecise_products(products, np.ones(4, np.float32))) == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "dtype"),
    [
        ("div2k", "float32"),
        ("paper_dct", "bfloat16"),
        ("predictive", "float32"),
        ("layered", "bfloat16"),
    ],
)
def test_a_training_step(name, dtype):
    config = importlib.import_module(f"configs.{name}").get_config()
    config.compute_dtype = dtype
    task, optimizer = build_task(config), Optimizer(config.optimizer, config.num_steps)
    params = jax.eval_shape(task.init, jax.random.key(0))
    state = State(params, jax.eval_shape(optimizer.init, params))
    each, size = np.zeros((jax.local_device_count(), 2), np.int32), config.data.crop_size
    batch = Batch(np.zeros((*each.shape, size, size, 3), np.int32), each, each, each.view("uint32"))
    assert not imprecise_products(build_step(task, optimizer), state, batch, each[:, 0])


def test_the_encoders_analysis(layered_params):
    spec = layered_params.spec.lossy
    weights = jax.eval_shape(lambda: lossy_model.initial_deviations(spec))
    image = np.zeros((1, spec.chunk_size, spec.chunk_size, 3), np.uint8)
    assert not imprecise_products(lambda *x: lossy_layer._analysis(spec, *x), weights, image)
