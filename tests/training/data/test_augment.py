import numpy as np
import pytest
import skimage.data

from nll_jax.training.data.augment import widen


@pytest.mark.parametrize("shape", [(200, 200), (5, 9)])
def test_every_crop_is_valid_and_every_kind_occurs(shape):
    image = skimage.data.astronaut()[: shape[0], : shape[1]]
    rng = np.random.default_rng(0)
    kinds = set()
    for _ in range(300):
        crop, max_value, channels = widen(image, 24, rng, rgb_only=False)
        assert (crop.shape, crop.dtype) == ((24, 24, 3), np.int32)
        assert 0 <= crop.min() <= crop.max() <= max_value <= 65535
        assert channels == 3 or (crop == crop[..., :1]).all()
        kinds.add((max_value > 255, channels))
    assert kinds == {(False, 1), (False, 3), (True, 1), (True, 3)}


def test_rgb_only_crops_are_8_bit_colour_and_follow_the_seed():
    image = skimage.data.astronaut()
    for seed in range(100):
        first, again = (widen(image, 16, np.random.default_rng(seed), True) for _ in range(2))
        assert first[1:] == (255, 3)
        np.testing.assert_array_equal(first[0], again[0])
