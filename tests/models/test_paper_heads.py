import functools

import jax
import numpy as np
import pytest

from nll_jax.errors import NllError
from nll_jax.models.lossy_spec import PaperHeadsSpec
from nll_jax.models.paper import paper_heads

SPEC = PaperHeadsSpec(feature_channels=4, context_channels=6, width=8)
RNG = np.random.default_rng(0)
CONTEXT = RNG.integers(-30, 31, (50, 12, 3), dtype=np.int32)
FEATURES = RNG.integers(-500, 500, (50, 4), dtype=np.int32)
fixed_mixture = jax.jit(functools.partial(paper_heads.fixed_mixture, SPEC))


@pytest.fixture(scope="module")
def weights():
    shapes = jax.eval_shape(lambda: paper_heads.init_heads(SPEC, jax.random.key(0)))
    rng = np.random.default_rng(1)
    return jax.tree.map(lambda x: rng.normal(0, 0.25, x.shape).astype(np.float32), shapes)


@pytest.fixture(scope="module")
def arrays(weights):
    return paper_heads.export_heads(SPEC, weights)


@jax.jit
def float_mixture(weights, tau):
    context = paper_heads.float_context(SPEC, weights, CONTEXT)
    return paper_heads.float_mixture(SPEC, weights, context, FEATURES / 256, tau)


@pytest.mark.slow
@pytest.mark.parametrize("tau", [0, 1, 3, 5])
def test_fixed_point_follows_float(weights, arrays, tau):
    fixed = fixed_mixture(arrays, CONTEXT, FEATURES, tau)
    # Q10 layers and Q8 outputs cost up to 0.01. Means are then multiplied by RESIDUAL_UNIT.
    for ours, exact, tolerance in zip(
        fixed, float_mixture(weights, tau or None), (0.01, 0.05, 0.01, 0.01), strict=True
    ):
        assert ours.shape == (50, 3, 5) and ours.dtype == np.int32
        np.testing.assert_allclose(ours / 256, exact, atol=tolerance)


@pytest.mark.slow
def test_each_tau_has_its_own_heads_and_larger_ones_use_the_last(arrays):
    means = [np.asarray(fixed_mixture(arrays, CONTEXT, FEATURES, t).means) for t in (*range(6), 99)]
    assert len({m.tobytes() for m in means[:6]}) == 6
    np.testing.assert_array_equal(means[6], means[5])


def test_the_context_is_a_causal_five_by_five():
    residual = np.zeros((1, 7, 7, 3))
    residual[0, 3, 3] = 1
    sees = np.asarray(paper_heads.gather_context(residual))[0].any(axis=(2, 3))
    later = {(y, x) for y in (3, 4, 5) for x in range(1, 6) if (y, x) > (3, 3)}
    assert set(zip(*sees.nonzero(), strict=True)) == later


def test_restored_weights_export_to_the_same_arrays(arrays):
    again = paper_heads.export_heads(SPEC, paper_heads.restore_heads(SPEC, arrays))
    assert again.keys() == arrays.keys()
    assert all(np.array_equal(again[name], arrays[name]) for name in arrays)


def test_arrays_of_other_sizes_are_refused(arrays):
    with pytest.raises(NllError, match="paper/.* is int16"):
        paper_heads.check_paper_arrays(PaperHeadsSpec(), arrays)


@pytest.mark.parametrize("platform", ["tpu", "cuda"])
def test_lowers_for_accelerators_without_a_float(arrays, platform):
    exported = jax.export.export(fixed_mixture, platforms=[platform])(arrays, CONTEXT, FEATURES, 1)
    text = exported.mlir_module()
    assert "xi8>" in text
    assert not any(name in text for name in ("f16>", "f32>", "f64>"))
