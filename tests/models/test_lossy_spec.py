import json

import flax.linen as nn
import jax
import jax.numpy as jnp
import pytest

from configs import div2k, lossy
from nll_jax.errors import NllError
from nll_jax.models.lossy_spec import LossySpec, PaperHeadsSpec
from nll_jax.models.paper import lossy_model, paper_heads
from nll_jax.models.paper.layers import Conv


def traced_macs(function, *arguments):
    counts = []

    def count(call, args, kwargs, context):
        out = call(*args, **kwargs)
        if isinstance(context.module, Conv) and context.method_name == "__call__":
            positions = (args[0] if context.module.upsample else out)[..., 0].size
            counts.append(positions * context.module.variables["params"]["kernel"].size)
        return out

    with nn.intercept_methods(count):
        jax.eval_shape(function, *arguments)
    return sum(counts)


@pytest.mark.parametrize("config", [div2k, lossy])
def test_lossy_macs_are_those_of_the_modules(config):
    spec = LossySpec.from_json(config.get_config().model.lossy.to_dict())
    side = spec.chunk_size // 64

    def decoder(params):
        z = jnp.zeros((1, side, side, spec.hyper_channels))
        mean, _ = lossy_model.float_entropy_parameters(spec, params, z)
        return lossy_model.float_synthesis(spec, params, mean)

    macs = traced_macs(decoder, jax.eval_shape(lambda: lossy_model.initial_deviations(spec)))
    assert spec.macs_per_pixel() == round(macs / spec.chunk_size**2)


def test_head_macs_are_those_of_the_modules():
    spec = PaperHeadsSpec()

    def heads(params):
        context = paper_heads.float_context(spec, params, jnp.zeros((1, 12, 3)))
        return paper_heads.float_mixture(spec, params, context, jnp.zeros((1, 64)), None)

    params = jax.eval_shape(lambda: paper_heads.init_heads(spec, jax.random.key(0)))
    assert spec.macs_per_pixel() == traced_macs(heads, params)


@pytest.mark.parametrize(
    "spec",
    [LossySpec(block_transform=True), LossySpec(paper_activations=True), PaperHeadsSpec(width=9)],
)
def test_specs_survive_json(spec):
    assert type(spec).from_json(json.loads(json.dumps(spec.to_json()))) == spec


def test_models_without_the_papers_activations_keep_their_digests(layered_params):
    assert "paper_activations" not in LossySpec().to_json()
    assert layered_params.digest.hex().startswith("8d6ce4dff74b3cbe")


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("analysis_widths", [8, 8, 8]),
        ("synthesis_widths", [8, 8, 8, "8"]),
        ("latent_channels", True),
        ("hyper_channels", 10**9),
        ("chunk_size", 100),
        ("block_transform", 1),
        ("paper_activations", 1),
        ("latent_prior", "cauchy"),
        ("colour", 3),
    ],
)
def test_a_bad_field_is_named(field, value):
    with pytest.raises(NllError, match=field):
        LossySpec.from_json({field: value})
