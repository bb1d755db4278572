"""Stage 2 of the shipped `layered` model: the residual's networks, on a frozen lossy layer.

    python -m nll_jax.main --config=configs/layered.py --config.data.source=FOLDER \
        --config.init_from=predictive,LOSSY_WORKDIR

`configs/lossy.py` is stage 1. Both networks start from the predictive model's fast one. Without
`--config.init_from` the shipped lossy layer is kept. docs/about/models.md has the training time.
"""

from ml_collections import ConfigDict

from configs import lossy, predictive


def get_config() -> ConfigDict:
    config = predictive.get_config()
    config.name = "layered"
    config.init_from = "layered"

    config.model.lossy = lossy.get_config().model.lossy
    # This changes only the encoder's rounding, for a better preview than the layer was trained for.
    config.model.lossy.dead_zone_percent = 5
    sizes = config.model.networks.fast.to_dict()
    # "plain" codes tau 0. "corrected" is the paper's bias correction: it codes every other tau,
    # and is trained on quantised contexts.
    config.model.networks = ConfigDict({"plain": sizes, "corrected": sizes})
    config.model.train = "plain,corrected"
    config.model.walkers = 16

    config.num_steps = 90
    config.batch_size = 96
    config.optimizer.learning_rate = 1e-3
    # A crop is one chunk of the lossy layer, so that its features are those that the codec sees.
    config.data.crop_size = 128
    config.data.augmentation = "wide_rgb"
    config.data.validation_size = 24
    config.validate_every = 30
    config.checkpoint_every = 5
    return config
