"""The model `predictive`, trained further on your own images.

    python -m nll_jax.main --config=configs/finetune.py --config.data.source=FOLDER
    nll export runs/finetuned

finetune_colour.py and finetune_arrays.py start from the default model, which is better.
docs/guide/fine-tuning.md goes through the steps.
"""

from ml_collections import ConfigDict

from configs import predictive
from nll_jax import load_params


def get_config() -> ConfigDict:
    config = as_finetuning(predictive.get_config(), "predictive")
    config.model.train = ",".join(config.model.networks)
    return config


def as_finetuning(config: ConfigDict, model: str) -> ConfigDict:
    """Makes `config` a short run that starts from a shipped model."""
    config.name = "finetuned"
    config.init_from = model
    # The sizes have to be those of the shipped weights.
    sizes = load_params(model).spec.to_json()
    for part in ("networks", "stack"):
        if part in sizes:
            config.model[part] = ConfigDict(sizes[part])

    config.num_steps = 30
    config.batch_size = 512
    config.optimizer.learning_rate = 5e-4
    config.optimizer.schedule = "linear"
    config.optimizer.warmup_fraction = 0.02
    # The point is to fit these images as they are, at their own depth.
    config.data.augmentation = "native"
    config.log_every = 5
    config.validate_every = 10
    config.checkpoint_every = 10
    return config
