"""The default model's networks for colour images, trained on from those of `predictive`.

    python -m nll_jax.main --config=configs/adaptive.py --config.data.source=FOLDER

docs/models.md has the commands that made the shipped weights, and their times.
"""

from ml_collections import ConfigDict

from configs import predictive


def get_config() -> ConfigDict:
    config = predictive.get_config()
    config.name = "adaptive"
    config.init_from = "predictive"
    config.model.value_weight = 0.1
    config.model.walkers = 4

    config.compute_dtype = "float32"
    config.optimizer.learning_rate = 1e-3
    config.optimizer.warmup_fraction = 0.02
    config.optimizer.beta1 = 0.95
    config.optimizer.beta2 = 0.99
    config.data.crop_size = 40
    config.data.augmentation = "wide_rgb"
    config.batch_size = 768
    return config
