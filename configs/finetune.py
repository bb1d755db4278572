"""The default model, trained further on your own images.

    python -m nll_jax.main --config=configs/finetune.py --config.data.source=FOLDER
    nll export runs/finetuned

docs/training.md has the recipe.
"""

from ml_collections import ConfigDict

from configs import predictive
from nll_jax import load_params


def get_config() -> ConfigDict:
    config = predictive.get_config()
    config.name = "finetuned"
    config.init_from = "predictive"
    # The sizes have to be those of the shipped weights.
    networks = load_params(config.init_from).spec.to_json()["networks"]
    config.model.networks = ConfigDict(networks)
    config.model.train = ",".join(networks)

    config.num_steps = 30
    config.optimizer.learning_rate = 5e-4
    config.optimizer.schedule = "linear"
    config.optimizer.warmup_fraction = 0.02
    # The point is to fit these images as they are, at their own depth.
    config.data.augmentation = "native"
    config.log_every = 5
    config.validate_every = 10
    config.checkpoint_every = 10
    return config
