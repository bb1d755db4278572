"""From a float model with the paper's heads to a file: it costs what training minimises."""

import jax
import numpy as np
import pytest
import skimage.data

import nll_jax
from configs import paper_dct
from nll_jax.training.tasks.interface import Batch
from nll_jax.training.tasks.paper import PaperTask

# One chunk, so that the float model and the codec see the same borders.
IMAGE = skimage.data.astronaut()[90:154, 190:254]


@pytest.fixture(scope="module")
def trained():
    """The validation scores of float weights, and their export."""
    task = PaperTask(paper_dct.get_config())
    fresh = jax.eval_shape(task.init, jax.random.key(0))
    weights = task.restore(nll_jax.load_params("paper-small"), fresh)
    # Off the shipped integers, so that export has something to round.
    rng = np.random.default_rng(0)
    weights = jax.tree.map(lambda w: np.float32(w * rng.normal(1, 1e-3, w.shape)), weights)
    batch = Batch(IMAGE[None].astype(np.int32), None, None, None)
    scores, _ = jax.jit(task.validate)(weights, batch)
    return jax.device_get(scores), task.export(weights, "p")


@pytest.mark.slow
@pytest.mark.parametrize("tau", [0, 4])
def test_a_file_costs_the_float_cross_entropy(trained, round_trip, model_only, monkeypatch, tau):
    monkeypatch.setattr("nll_jax.engines.geometry.choose_lanes", lambda *_: 5)
    scores, model = trained
    data = round_trip(IMAGE, tau, model=model)
    # The header and the checksums take 45 bytes, and each of the six lanes about two.
    estimate = scores[f"bpsp_tau{tau}"] * IMAGE.size / 8 + 45 + 12
    # Fixed point costs under 0.5% (docs/about/results.md), and the lanes' ends vary by bytes.
    assert len(data) == pytest.approx(estimate, rel=0.01)
    error = np.mean((nll_jax.preview(model, data).astype(float) - IMAGE) ** 2)
    # Fixed point rounds some samples of the preview the other way.
    assert error == pytest.approx(scores["mse"], rel=0.02)
