"""Models with random weights, to show that the bound never depends on training."""

import numpy as np

from nll_jax.arithmetic.weight_formats import weight_format
from nll_jax.format.model_store import load_stored
from nll_jax.format.params import Params
from nll_jax.models.spec import ModelSpec


def random_params(model: str | ModelSpec, seed: int) -> Params:
    """A model with these sizes, or with those of a shipped one, and every weight drawn afresh.

    The context networks' weights span a random share of all that their types allow.
    """
    spec = load_stored(model).spec if isinstance(model, str) else model
    rng = np.random.default_rng(seed)
    arrays = {}
    if spec.lossy is not None:
        import jax

        from nll_jax.models.paper.lossy_arrays import export_lossy
        from nll_jax.models.paper.lossy_model import init_lossy

        arrays.update(export_lossy(spec.lossy, init_lossy(spec.lossy, jax.random.key(seed))))
    for name, shape in spec.small_weight_shapes().items():
        _, largest, dtype = weight_format(name)
        largest >>= int(rng.integers(4))
        arrays[name] = rng.integers(-largest, largest + 1, shape).astype(dtype)
    return Params(f"random-{spec.kind}", spec, arrays)
