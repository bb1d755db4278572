"""The default model, trained further on your own 8-bit colour images.

    python -m nll_jax.main --config=configs/finetune_colour.py --config.data.source=FOLDER
    nll export runs/finetuned

docs/guide/fine-tuning.md goes through the steps.
"""

from ml_collections import ConfigDict

from configs import colour
from configs.finetune import as_finetuning


def get_config() -> ConfigDict:
    return as_finetuning(colour.get_config(), "adaptive")
