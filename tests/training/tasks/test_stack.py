import jax
import numpy as np
import pytest
import tifffile

import nll_jax
from configs import finetune_arrays, finetune_colour, stack
from nll_jax.engines import tiles
from nll_jax.engines.settings import TileSettings
from nll_jax.engines.styles import Style
from nll_jax.training.data import fields, stack_crops, stacks
from nll_jax.training.data.crops import Crops
from nll_jax.training.data.sources import open_source
from nll_jax.training.tasks import build_task


def shipped_weights(config, params):
    task = build_task(config)
    return task, task.restore(params, jax.eval_shape(task.init, jax.random.key(0)))


@pytest.mark.parametrize("config", [stack, finetune_arrays, finetune_colour])
def test_restoring_and_exporting_the_default_model_changes_nothing(params, config):
    task, weights = shipped_weights(config.get_config(), params)
    assert task.export(weights, "again").digest == params.digest


@pytest.mark.slow
def test_training_sees_the_rate_that_the_codec_gets(params):
    rng = np.random.default_rng(0)
    codes = np.rint(2000 + 400 * fields.power_law((6, 40, 40), 3.5, 0.1, rng)).transpose(1, 2, 0)
    codes = codes.astype(np.int32)
    task, weights = shipped_weights(stack.get_config(), params)
    batch = stack_crops.Batch(16 * codes[None], *np.array([[4095], [6], [0]], np.int32))
    rates, _ = jax.jit(task.validate)(weights, batch)
    for tau in (0, 2):
        settings = TileSettings(4095, tau, 1, style=Style.STACK)
        payload, _ = tiles.encode_tile(params, codes, settings, None, 0)
        # Its 16 lanes cost the file about 0.04 bits a sample.
        expected = float(rates[f"bpsp_tau{tau}_stack"]) + 0.04
        # Training fits in floats and refits on another schedule, and the codec learns as it goes.
        assert 8 * len(payload) / codes.size == pytest.approx(expected, rel=0.03)


def test_fine_tuning_takes_floats_and_trains_only_the_stack_network(params, tmp_path):
    """The test of docs/guide/fine-tuning.md shows that such a run makes files smaller."""
    array = np.random.default_rng(0).normal(280, 1, (5, 32, 32)).astype("f4")
    folder = tmp_path / "arrays"
    folder.mkdir()
    np.save(folder / "a.npy", array)
    np.savez(folder / "b.npz", samples=array, axes="ZYX")
    tifffile.imwrite(folder / "c.tif", array, photometric="minisblack")
    images = open_source(str(folder), str(tmp_path / "cache"), as_stacks=True)
    assert [(entry.channels, entry.is_float) for entry in images.entries] == [(5, True)] * 3
    config = finetune_arrays.get_config()
    config.num_steps, config.batch_size = 1, 8
    (batch,) = Crops(config, images).batches(0)
    largest = batch.image.max(axis=(1, 2, 3))
    assert batch.image.min() >= 0 and largest.all() and (largest <= 16 * batch.max_value).all()
    assert set(shipped_weights(config, params)[1]) == {"stack", "frozen"}


def test_made_up_crops_are_within_their_range():
    pixels = np.random.default_rng(0).integers(0, 256, (50, 70, 3), np.uint8)
    entry = stack_crops.Entry("picture", 0, 50, 70, 3, 255, False)
    for seed in range(150):
        crop = stack_crops.example(pixels, entry, (3, 16, 16), np.random.default_rng(seed), True)
        assert crop.image.shape == (16, 16, 3)
        assert -1 <= crop.image.min() <= crop.image.max() <= 16 * crop.max_value <= 16 * 65535


def test_a_stack_keeps_its_plane_and_its_gaps(tmp_path):
    samples = np.arange(60, dtype="f4").reshape(4, 3, 5)
    samples[1, 2, 3] = np.nan
    np.savez(tmp_path / "a.npz", samples=samples, axes="YTX")
    (read,) = stacks.read_file(tmp_path / "a.npz")
    codes = stacks.prepare("a", read, False).pixels
    assert codes.shape == (4, 5, 3)
    assert np.argwhere(codes == stacks.MISSING).tolist() == [[1, 3, 2]]
    assert (codes[0, 0, 0], codes[-1, -1, -1]) == (0, stacks.MISSING - 1)
    np.savez(tmp_path / "b.npz", other=samples)
    with pytest.raises(nll_jax.NllError, match="an array `samples`"):
        stacks.read_file(tmp_path / "b.npz")
