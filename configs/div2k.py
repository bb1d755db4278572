"""The paper (Bai et al., CVPR 2021) at full size, for a GPU or TPU.

    python -m nll_jax.main --config=configs/div2k.py

The paper reports 3.04, 1.84, 1.38 and 0.92 bits per subpixel on Kodak at tau 0, 1, 2 and 4. This
config has run only for minutes on a CPU; docs/about/paper.md says what that showed.
"""

from ml_collections import ConfigDict

from configs import base
from nll_jax.models.lossy_spec import LossySpec

EPOCHS = 400
SAMPLES_IN_AN_EPOCH = 27_958


def get_config() -> ConfigDict:
    config = base.get_config()
    config.name = "div2k"
    config.task = "paper"

    # LossySpec's defaults are the paper's sizes: 192 channels throughout, and 64 in u.
    config.model.lossy = ConfigDict(vars(LossySpec(paper_activations=True)))
    config.model.heads = ConfigDict({"context_channels": 64, "width": 128, "components": 5})
    # Bits per subpixel for a unit of squared error. The paper's lambda, 0.03, is in bits per
    # pixel, so it is three times this.
    config.model.distortion_weight = 0.01
    # This counts the whole loss per pixel, as the authors do. That sets what clip_norm measures.
    config.model.loss_per_pixel = True
    # No latent or residual counts as less likely than this; 0 sets no floor.
    config.model.likelihood_floor = 1e-9

    # The next three are not in the paper; configs/paper_dct.py uses them to train on a CPU.
    # If true, the decoder gets rounded latents and gradients pass straight through the rounding.
    config.model.rounded_latents = False
    # The heads are trained on one row in this many.
    config.model.row_stride = 1
    # If true, a block transform learns a quantisation step for each channel of y.
    config.model.transform_gains = False

    config.batch_size = 16
    config.num_steps = EPOCHS * SAMPLES_IN_AN_EPOCH // 16
    config.optimizer.learning_rate = 1e-4
    config.optimizer.schedule = "step"
    config.optimizer.decay_fraction = 350 / EPOCHS
    config.optimizer.decay_factor = 0.1
    config.optimizer.clip_norm = 1.0
    config.optimizer.clip_apart = "paper/conditional"

    config.data.source = "tfds:div2k/bicubic_x2"
    config.data.crop_size = 128
    config.data.augmentation = "paper"
    config.log_every = 100
    config.validate_every = 5000
    config.checkpoint_every = 5000
    return config
