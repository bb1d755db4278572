"""The default model's networks for colour images, trained on from those of `predictive`.

    python -m nll_jax.main --config=configs/colour.py --config.data.source=FOLDER

stack.py adds the other network.
docs/about/models.md has the commands that made the shipped weights, and their times.
"""

from ml_collections import ConfigDict

from configs import predictive


def get_config() -> ConfigDict:
    config = predictive.get_config()
    config.name = "colour"
    config.init_from = "predictive"
    config.model.value_weight = 0.1

    config.compute_dtype = "float32"
    config.optimizer.learning_rate = 1e-3
    config.optimizer.warmup_fraction = 0.02
    config.optimizer.beta1 = 0.95
    config.optimizer.beta2 = 0.99
    config.data.augmentation = "wide_rgb"
    config.batch_size = 1024
    return config
