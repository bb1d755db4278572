"""The fields that every training config has. A config starts from these and fills in `model`."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    config = ConfigDict()

    # This names the exported model and the default workdir.
    config.name = "model"
    # The task is "paper", "lossy", "context" or "stack". It defines the fields of `model`.
    config.task = ""
    config.model = ConfigDict()

    config.seed = 0
    # 0 writes the starting weights as a checkpoint and stops.
    config.num_steps = 1000
    # Crops a step, over all devices of all hosts.
    config.batch_size = 16
    # Models to start from, applied in order: shipped names, files or workdirs, separated by commas.
    config.init_from = ""
    # "float32" or "bfloat16". Weights and the optimiser stay in float32.
    config.compute_dtype = "float32"

    config.optimizer = optimizer = ConfigDict()
    optimizer.learning_rate = 1e-4
    # "constant", "step", or "linear" or "cosine" down to zero.
    optimizer.schedule = "constant"
    # The share of the run over which the rate first rises from zero.
    optimizer.warmup_fraction = 0.0
    # "step" multiplies the rate by `decay_factor` after this share of the run.
    optimizer.decay_fraction = 350 / 400
    optimizer.decay_factor = 0.1
    optimizer.beta1 = 0.9
    optimizer.beta2 = 0.999
    optimizer.epsilon = 1e-8
    # The largest global norm of a gradient; 0 turns clipping off.
    optimizer.clip_norm = 1.0
    # The path of weights whose gradient is clipped on its own, such as "paper/conditional".
    optimizer.clip_apart = ""
    # The decay is decoupled, as in AdamW, and acts on weights of two or more dimensions.
    optimizer.weight_decay = 0.0

    config.data = data = ConfigDict()
    # A folder of images, or "tfds:NAME".
    data.source = ""
    data.crop_size = 128
    # How crops are cut and altered. docs/reference/training.md lists the choices.
    data.augmentation = "paper"
    # Set-aside crops in the validation batch.
    data.validation_size = 16
    # Processes that make batches; 0 uses a thread of the training process.
    data.workers = 0
    # Where decoded images are kept; empty means the user's cache folder.
    data.cache_dir = ""

    # These intervals are in steps. Each event also happens at the last step; 0 means only then.
    config.log_every = 50
    config.validate_every = 1000
    config.checkpoint_every = 1000
    # How many of the newest checkpoints to keep; 0 keeps them all.
    config.keep_checkpoints = 3

    return config
