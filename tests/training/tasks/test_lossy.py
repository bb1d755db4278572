import jax
import numpy as np
import pytest
from skimage import data

from configs import lossy
from nll_jax.training.optimizer import DEVICE_AXIS, Optimizer
from nll_jax.training.tasks.interface import Batch
from nll_jax.training.tasks.lossy import LossyTask


@pytest.mark.slow
def test_training_lowers_the_loss_and_freezes_the_analysis_halfway():
    config = lossy.get_config()
    config.model.lossy.update(
        analysis_widths=(2, 2, 2, 2),
        synthesis_widths=(2, 4, 2, 2),
        latent_channels=32,
        hyper_channels=4,
        attention_units=0,
    )
    config.num_steps, config.model.relaxed_fraction = 40, 0.5
    task, optimizer = LossyTask(config), Optimizer(config.optimizer, config.num_steps)
    image = data.astronaut()[None, 100:164, 180:244].astype(np.int32)
    batch = Batch(image, np.array([255]), np.array([3]), np.array([7], np.uint32))

    def one_device(params, state):
        return task.step(params, state, batch, optimizer.update)

    step = jax.jit(
        jax.vmap(one_device, None, None, axis_name=DEVICE_AXIS, axis_size=1),
        compiler_options={"xla_backend_optimization_level": 0},
    )
    params = task.init(jax.random.key(0))
    state, losses, analysis = jax.jit(optimizer.init)(params), [], []
    for _ in range(config.num_steps):
        params, state, metrics = step(params, state)
        losses.append(float(metrics["loss"]))
        analysis.append(np.asarray(params["lossy"]["analysis"]["blocks"]["kernel"]))

    assert losses[19] < losses[0] and losses[39] < losses[20]
    assert not np.array_equal(analysis[18], analysis[19])
    np.testing.assert_array_equal(analysis[19], analysis[39])
    restored = task.restore(task.export(params, "tiny"), jax.tree.map(np.zeros_like, params))
    # The encoder's weights are stored as float16, which rounds those below 8 by 2**-9 at most.
    assert jax.tree.all(jax.tree.map(lambda a, b: np.allclose(a, b, atol=2e-3), restored, params))
