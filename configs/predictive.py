"""The model `predictive`, which the default model starts from.

    python -m nll_jax.main --config=configs/predictive.py --config.data.source=FOLDER

docs/about/models.md has the commands that made the shipped weights, and their times.
"""

from ml_collections import ConfigDict

from configs import base


def get_config() -> ConfigDict:
    config = base.get_config()
    config.name = "predictive"
    config.task = "context"

    config.model.networks = ConfigDict()
    # Efforts 1 and 2 use this network.
    config.model.networks.fast = ConfigDict(
        dict(neighbours=16, errors=6, width=96, depth=2, head_width=32, head_depth=1, components=3)
    )
    # Effort 3 uses this one.
    config.model.networks.wide = ConfigDict(
        dict(
            neighbours=30, errors=12, width=160, depth=2, head_width=64, head_depth=2, components=4
        )
    )
    config.model.train = "fast,wide"
    # The weight of the exact value's cost beside that of its bin.
    config.model.value_weight = 0.25
    # Each crop is walked from this many places at once. An update sees a pixel from each.
    config.model.walkers = 3

    config.num_steps = 200
    config.batch_size = 512
    config.compute_dtype = "bfloat16"
    config.optimizer.learning_rate = 2e-3
    config.optimizer.schedule = "linear"
    config.optimizer.warmup_fraction = 0.005
    config.optimizer.beta2 = 0.995
    config.data.crop_size = 48
    config.data.augmentation = "wide"
    config.data.validation_size = 128
    config.log_every = 5
    config.validate_every = 50
    config.checkpoint_every = 10
    return config
