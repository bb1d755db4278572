"""The default model's network for grey and deep images, volumes, time series and bands.

    python -m nll_jax.main --config=configs/stack.py --config.data.source=FOLDER

docs/about/models.md has the commands that made the shipped weights, and their times.
"""

from ml_collections import ConfigDict

from configs import colour


def get_config() -> ConfigDict:
    config = colour.get_config()
    config.name = "adaptive"
    config.task = "stack"
    del config.model.train, config.model.walkers
    config.model.stack = ConfigDict(
        dict(width=64, depth=1, head_width=32, head_depth=2, components=3)
    )
    # A step goes over its crops this many times. An update sees 16 samples of each crop.
    config.model.passes = 2

    config.num_steps = 100
    config.batch_size = 256
    config.optimizer.learning_rate = 2e-3
    config.data.augmentation = "stacks"
    config.data.crop_size = 40
    # A crop is this many squares of `crop_size`.
    config.data.layers = 6
    config.data.validation_size = 64
    return config
