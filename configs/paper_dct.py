"""The shipped `paper-small`: the paper's model, narrow, with a transform that starts as a DCT.

    python -m nll_jax.main --config=configs/paper_dct.py --config.data.source=FOLDER

docs/about/models.md has the commands that made the shipped weights, and their time.
"""

from ml_collections import ConfigDict

from configs import div2k


def get_config() -> ConfigDict:
    config = div2k.get_config()
    config.name = "paper-small"

    lossy = config.model.lossy
    lossy.analysis_widths = (4, 8, 16, 16)
    lossy.synthesis_widths = (16, 32, 24, 24)
    lossy.latent_channels = 256
    lossy.hyper_channels = 40
    lossy.feature_channels = 8
    lossy.attention_units = 1
    lossy.block_transform = True
    # The hyper-transforms learn nothing about sizes larger than their training crops.
    lossy.chunk_size = 64
    config.model.heads.update({"context_channels": 32, "width": 32, "components": 3})
    config.model.rounded_latents = True
    config.model.row_stride = 4
    config.model.transform_gains = True

    config.batch_size = 6
    config.num_steps = 15_000
    config.optimizer.learning_rate = 2e-3
    config.optimizer.schedule = "linear"
    config.optimizer.warmup_fraction = 0.02
    config.optimizer.beta2 = 0.99

    config.data.source = ""
    config.data.crop_size = 64
    config.data.augmentation = "wide_rgb"
    config.data.validation_size = 120
    config.log_every = 250
    config.validate_every = 1000
    config.checkpoint_every = 1000
    return config
