"""The paper's architecture and joint loss at a size for one CPU core.

    python -m nll_jax.main --config=configs/paper_small.py --config.data.source=FOLDER

It trains in about four minutes. That shows the direction of an effect, but is far from the paper's
rates. configs/paper_dct.py gets closer, and docs/about/paper.md has the results.
"""

from ml_collections import ConfigDict

from configs import div2k


def get_config() -> ConfigDict:
    config = div2k.get_config()
    config.name = "paper_small"

    lossy = config.model.lossy
    lossy.analysis_widths = (8, 24, 32, 48)
    lossy.synthesis_widths = (12, 24, 32, 48)
    lossy.latent_channels = 48
    lossy.hyper_channels = 16
    lossy.feature_channels = 8
    lossy.attention_units = 1
    # The hyper-transforms learn nothing about sizes larger than their training crops.
    lossy.chunk_size = 64
    config.model.heads.context_channels = 24
    config.model.heads.width = 24
    config.model.heads.components = 3

    config.batch_size = 2
    config.num_steps = 1000
    config.optimizer.learning_rate = 2e-3
    config.optimizer.schedule = "linear"
    config.optimizer.warmup_fraction = 0.03
    config.optimizer.beta2 = 0.99
    config.optimizer.clip_norm = 1.0

    config.data.source = ""
    config.data.crop_size = 64
    return config
