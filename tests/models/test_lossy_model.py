import dataclasses

import jax
import numpy as np
import pytest

from nll_jax.engines.xla.lossy_layer import decoder_weights
from nll_jax.format.params import Params
from nll_jax.models.lossy_spec import LossySpec
from nll_jax.models.paper import lossy_model
from nll_jax.models.paper.lossy_arrays import export_lossy
from nll_jax.models.spec import ModelSpec

SPEC = LossySpec((2, 2, 2, 2), (4, 4, 4, 4), 4, 8, 2, attention_units=1, paper_activations=True)


@pytest.mark.slow
def test_fixed_point_follows_float_with_the_papers_activations():
    rng = np.random.default_rng(0)

    def draw(path, leaf):
        values = rng.normal(0, np.prod(leaf.shape[:-1]) ** -0.5, leaf.shape).astype(np.float32)
        return np.abs(values) / 2 if "gdn" in str(path) else values / (1 + 3 * (leaf.ndim == 1))

    weights = jax.tree.map_with_path(
        draw, jax.eval_shape(lambda: lossy_model.initial_deviations(SPEC))
    )
    stored = decoder_weights(Params("x", ModelSpec("layered", SPEC), export_lossy(SPEC, weights)))
    z = rng.integers(-20, 21, (1, 1, 1, 8), np.int32)
    y = rng.integers(-8, 9, (1, 4, 4, 4), np.int32)

    def fixed(spec, stored):
        mean, _ = lossy_model.fixed_entropy_parameters(spec, stored, z)
        return mean / 128, lossy_model.fixed_synthesis(spec, stored, y, 0 * y)[1] / 256

    def floats(spec, weights):
        mean, _ = lossy_model.float_entropy_parameters(spec, weights, z)
        return mean, lossy_model.float_synthesis(spec, weights, y)[1]

    def run(function, spec, weights):
        options = {"xla_backend_optimization_level": 0}
        return jax.jit(function, static_argnums=0, compiler_options=options)(spec, weights)

    otherwise = run(floats, dataclasses.replace(SPEC, paper_activations=False), weights)
    for ours, exact, other in zip(
        run(fixed, SPEC, stored), run(floats, SPEC, weights), otherwise, strict=True
    ):
        # Rounding to Q10 in each layer must stay well under what a misplaced activation changes.
        assert np.linalg.norm(ours - exact) < 0.01 * np.linalg.norm(exact)
        assert np.linalg.norm(other - exact) > 0.05 * np.linalg.norm(exact)
