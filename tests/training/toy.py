"""A linear task that compiles in a moment. As a script, it is `nll_jax.main` with that task.

As a config file, it is the smallest real model; the toy ignores `model`.
"""

import logging
import sys

import jax
import jax.numpy as jnp
from ml_collections import ConfigDict


class ToyTask:
    """Fits a colour matrix to noisy pixels. Any crop that is all white makes the loss NaN."""

    updates_per_step = 2

    def init(self, rng):
        return {"matrix": jax.random.normal(rng, (3, 3)), "frozen": {"table": jnp.arange(3)}}

    def step(self, params, opt_state, batch, update):
        pixels = batch.image / 255
        noise = jax.vmap(lambda seed: jax.random.normal(jax.random.key(seed)))(batch.seed)
        poison = jnp.where((batch.image == 255).all(axis=(1, 2, 3)).any(), jnp.nan, 0)

        def loss(weights):
            error = pixels @ weights["matrix"] - pixels + noise[:, None, None, None]
            return jnp.mean(error**2) + poison

        def learn(carry, _):
            value, grads = jax.value_and_grad(loss)(carry[0])
            return update(*carry, grads), value

        start = {"matrix": params["matrix"]}, opt_state
        (weights, opt_state), losses = jax.lax.scan(learn, start, length=self.updates_per_step)
        return {**params, **weights}, opt_state, {"loss": losses.mean()}

    def validate(self, params, batch):
        return {"trace": jnp.trace(params["matrix"])}, {"crops": batch.image}


def get_config():
    from configs import predictive

    config = predictive.get_config()
    config.name = "micro"
    network = dict(config.model.networks.fast, neighbours=10, errors=4, width=8, head_width=4)
    config.model.networks = ConfigDict({"fast": {**network, "depth": 1, "components": 1}})
    config.model.train = "fast"
    config.model.walkers = 32
    config.compute_dtype = "float32"
    # A constant rate lets runs of any length share one compiled step.
    config.optimizer.schedule = "constant"
    config.optimizer.warmup_fraction = 0.0
    config.optimizer.clip_norm = 0.0
    config.num_steps = 4
    config.batch_size = 4
    config.data.crop_size = 8
    config.data.augmentation = "paper"
    config.data.validation_size = 0
    config.log_every = config.validate_every = config.checkpoint_every = 0
    return config


if __name__ == "__main__":
    from nll_jax import main
    from nll_jax.training import tasks

    logging.basicConfig()
    logging.getLogger("nll_jax").setLevel(logging.INFO)
    tasks.build_task = lambda config: ToyTask()
    sys.exit(main.main())
