import collections
import multiprocessing

import numpy as np
import pytest
from PIL import Image

from nll_jax.training.data.crops import Crops, downscale_and_crop, grid_samples, tempered_samples
from nll_jax.training.data.image_cache import Entry
from nll_jax.training.data.sources import open_source


@pytest.fixture
def crops(micro_config):
    def make(**changes):
        config = micro_config(**changes)
        return Crops(config, open_source(config.data.source, config.data.cache_dir))

    return make


def entry(height, width):
    return Entry("", 0, height, width, 3, 255, False)


def test_a_div2k_image_gives_the_papers_35_samples():
    # The paper has 27958 samples from 800 images, most of this size.
    corners = [sample.corner for sample in grid_samples([entry(1356, 2040)], 256)]
    assert sorted(corners) == [(256 * y, 256 * x) for y in range(5) for x in range(7)]
    assert len(grid_samples([entry(130, 600)], 256)) == 2


def test_sixteen_times_the_area_is_visited_four_times_as_often():
    samples = tempered_samples([entry(512, 512), entry(2048, 2048), entry(9, 9)])
    assert collections.Counter(s.entry.width for s in samples) == {512: 8, 2048: 32, 9: 1}


@pytest.mark.parametrize(("height", "smallest"), [(256, 0.6), (160, 0.8), (128, 1.0)])
def test_the_downscale_spans_the_papers_range_or_what_fits(height, smallest):
    ramp = np.tile(np.arange(256, dtype=np.uint8)[None, :, None], (height, 1, 3))
    rng = np.random.default_rng(0)
    pieces = np.stack([downscale_and_crop(ramp, 128, rng) for _ in range(150)]).astype(int)
    assert pieces.shape == (150, 128, 128, 3)
    scales = 127 / (pieces[:, 0, -1, 0] - pieces[:, 0, 0, 0])
    # 150 draws come within about 0.01 of each end, and the ramp's ends are rounded to levels.
    assert (scales.min(), scales.max()) == pytest.approx((smallest, 1.0), abs=0.02)
    assert np.ptp(pieces[:, 0, 0, 0]) > 64


@pytest.mark.parametrize("augmentation", ["paper", "wide", "wide_rgb", "native", "none"])
def test_order_is_the_same_after_resuming_and_across_hosts(crops, augmentation):
    source = crops(num_steps=9, **{"data.augmentation": augmentation})
    whole = list(source.batches(0))
    assert [(field.shape, field.dtype) for field in whole[0]] == [
        ((4, 8, 8, 3), np.int32),
        ((4,), np.int32),
        ((4,), np.int32),
        ((4,), np.uint32),
    ]
    assert len({seed for batch in whole for seed in batch.seed}) == 36
    np.testing.assert_equal(list(source.batches(5)), whole[5:])
    for host in range(2):
        share = [[field[host::2] for field in batch] for batch in whole[3:]]
        np.testing.assert_equal(list(source.batches(3, host, 2)), share)


def test_the_seed_changes_training_but_not_validation(crops):
    one, other = (crops(seed=seed, **{"data.validation_size": 3}) for seed in (0, 1))
    assert not np.array_equal(next(one.batches(0)).image, next(other.batches(0)).image)
    np.testing.assert_equal(one.validation_batch(), other.validation_batch())


def test_an_epoch_visits_each_training_image_and_no_other(crops, tmp_path):
    for i in range(18):
        Image.new("L", (16, 16), i).save(tmp_path / f"{i:02}.png")
    source = crops(batch_size=16, **{"data.source": str(tmp_path), "data.validation_size": 2})
    epochs = [batch.image[:, 0, 0, 0].tolist() for batch in source.batches(0)]
    assert all(sorted(epoch) == [i for i in range(17) if i != 5] for epoch in epochs)
    assert len(set(map(tuple, epochs))) == 4
    assert source.validation_batch().image[:, 0, 0, 0].tolist() == [5, 17]


@pytest.mark.slow
def test_worker_processes_make_the_same_batches_and_outlast_sigterm(crops):
    others = set(multiprocessing.active_children())
    batches = crops(num_steps=40, **{"data.workers": 2}).batches(1)
    made = [next(batches), next(batches)]
    workers = set(multiprocessing.active_children()) - others
    for worker in workers:
        worker.terminate()
    np.testing.assert_equal(made + list(batches), list(crops(num_steps=40).batches(1)))
    for worker in workers:
        worker.join(60)
    assert len(workers) == 2 and not any(worker.is_alive() for worker in workers)
