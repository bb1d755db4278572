"""The paper's model at the smallest size, for two steps: a check that everything runs.

    python -m nll_jax.main --config=configs/tiny.py --config.data.source=FOLDER

Nearly all of its time is compilation. The model keeps the error bound and compresses badly.
"""

from ml_collections import ConfigDict

from configs import paper_small


def get_config() -> ConfigDict:
    config = paper_small.get_config()
    config.name = "tiny"

    lossy = config.model.lossy
    lossy.analysis_widths = lossy.synthesis_widths = (2, 2, 2, 2)
    lossy.latent_channels = lossy.hyper_channels = lossy.feature_channels = 2
    lossy.attention_units = 0
    config.model.heads.update({"context_channels": 2, "width": 2, "components": 1})

    # Eight crops divide among the devices of any one TPU host.
    config.batch_size = 8
    config.num_steps = 2
    config.data.validation_size = 2
    return config
