"""Stage 1 of the shipped `layered` model: its lossy layer.

    python -m nll_jax.main --config=configs/lossy.py --config.data.source=FOLDER --workdir=DIR

docs/about/models.md describes the model, and has its training time.
"""

from ml_collections import ConfigDict

from configs import base


def get_config() -> ConfigDict:
    config = base.get_config()
    config.name = "lossy"
    config.task = "lossy"

    # The fields of nll_jax.models.lossy_spec.LossySpec.
    config.model.lossy = ConfigDict(
        {
            "analysis_widths": (4, 8, 16, 16),
            "synthesis_widths": (16, 32, 16, 16),
            "latent_channels": 144,
            "hyper_channels": 40,
            "feature_channels": 4,
            "attention_units": 1,
            "block_transform": True,
            "latent_prior": "logistic",
            "dead_zone_percent": 10,
            "chunk_size": 128,
        }
    )
    # Bits per subpixel for a unit of squared error. About half of the lossy layer's bits are lost
    # in the whole file, so this is as low as a preview over 30 dB allows.
    config.model.distortion_weight = 0.0014
    config.model.feature_weight = 0.02
    config.model.relaxed_fraction = 0.6

    config.num_steps = 8000
    config.batch_size = 3
    config.optimizer.learning_rate = 2e-3
    config.optimizer.schedule = "linear"
    config.optimizer.warmup_fraction = 0.02
    config.optimizer.beta2 = 0.99
    config.optimizer.clip_norm = 1.0

    config.data.augmentation = "none"
    config.data.validation_size = 64
    config.log_every = 200
    return config
