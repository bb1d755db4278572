"""The default model, trained further on your own volumes, series, bands, or grey or deep images.

    python -m nll_jax.main --config=configs/finetune_arrays.py --config.data.source=FOLDER
    nll export runs/finetuned

docs/guide/fine-tuning.md goes through the steps.
"""

from ml_collections import ConfigDict

from configs import stack
from configs.finetune import as_finetuning


def get_config() -> ConfigDict:
    config = as_finetuning(stack.get_config(), "adaptive")
    config.batch_size = 64
    config.data.augmentation = "native_stacks"
    return config
