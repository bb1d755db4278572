import dataclasses

import numpy as np
import pytest
import skimage.data
from scipy import ndimage

import nll_jax
from nll_jax.codec.model_choice import best_attempt
from nll_jax.engines import tiles
from nll_jax.engines.settings import TileSettings
from nll_jax.engines.styles import Style
from nll_jax.format.container import Container

PHOTO = skimage.data.astronaut()[90:138, 190:254]


def smooth(shape, seed=0):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 3)
    return (noise / noise.std()).astype("f4")


@pytest.mark.parametrize(
    ("samples", "tau", "options", "styles"),
    [
        (PHOTO, 0, {}, [Style.PLAIN]),
        (PHOTO, 0, {"effort": 2}, [Style.PLAIN, Style.STACK, Style.COLOUR_MEMORY]),
        (PHOTO, 1, {"effort": 2}, [Style.PLAIN, Style.STACK, Style.PLAIN]),
        (np.tile(PHOTO, (2, 2, 1)), 1, {}, [Style.LIGHT_LEARNING]),
        (PHOTO[..., 1], 0, {}, [Style.STACK]),
        (PHOTO[..., 1], 2, {}, [Style.PLAIN]),
        (PHOTO.T, 2, {"axes": "ZYX"}, [Style.STACK]),
        (PHOTO.astype("f4"), 0.5, {}, [Style.STACK]),
        (PHOTO, (0, 0, 0), {"effort": 2}, [Style.PLAIN, Style.STACK, Style.COLOUR_MEMORY]),
        (PHOTO, (1, 1, 1), {"effort": 3}, [Style.PLAIN, Style.STACK, Style.PLAIN, Style.PLAIN]),
        (skimage.data.astronaut()[:99, :120], (1, 1, 1), {}, [Style.LIGHT_LEARNING]),
    ],
)
def test_the_styles_that_are_tried(engine, monkeypatch, params, samples, tau, options, styles):
    tried, encode_tile = [], tiles.encode_tile

    # Under a JAX coder, libnll too hands each attempt to Python.
    def spy(params, codes, settings, *rest):
        tried.append(settings.style)
        return encode_tile(params, codes, dataclasses.replace(settings, coder="native"), *rest)

    monkeypatch.setattr(tiles, "encode_tile", spy)
    nll_jax.encode(params, samples, tau, coder="fused", **options)
    assert tried == styles


def test_the_memory_learns_which_colours_occur(engine, params, predictive_params):
    mix = np.array([[0.3, 0.59, 0.11], [-0.1, -0.2, 0.3], [0.3, -0.25, -0.05]])
    coarse = np.rint(skimage.data.astronaut()[:160, 150:310] @ mix.T) @ np.linalg.inv(mix).T
    image = np.rint(coarse).clip(0, 255).astype("u1")
    new, old = (len(nll_jax.encode(p, image, effort=2)) for p in (params, predictive_params))
    # The memory saves over a quarter here. Less is asked for, so that retraining does not fail
    # this.
    assert new < 0.85 * old


def test_slices_of_other_scales_and_a_flat_surround_do_not_upset_the_fit(engine, params):
    def size(samples, axes):
        return len(nll_jax.encode(params, samples, 0.01, axes=axes))

    slices = np.stack([gain * smooth((240, 240), i) for i, gain in enumerate((1, 99, 0.2, 30))])
    # Unrelated slices are known to cost about a tenth more together than each by itself.
    assert size(slices, "ZYX") < 1.15 * sum(size(each, "YX") for each in slices)
    volume = 5 * smooth((8, 64, 64))
    volume -= volume.min()
    # The surround has more samples than the volume, and they are cheap but not free.
    assert size(np.pad(volume, ((0, 0), (40, 40), (0, 0))), "ZYX") < 1.1 * size(volume, "ZYX")


def test_one_band_of_many_is_read_without_the_rest(engine, params):
    cube = (1000 + 100 * smooth((64, 64, 200))).astype("u2")
    data = nll_jax.encode(params, cube, axes="YXC")
    band = nll_jax.decode(params, data, region=np.s_[:, :, 70:71])
    np.testing.assert_array_equal(band, cube[:, :, 70:71])
    assert Container(data, None).header.sheets[0].tile_shape[2] == 50


def test_the_gain_of_the_memory_does_not_prompt_replays(params):
    sizes = {Style.PLAIN: 9000, Style.STACK: 9900, Style.COLOUR_MEMORY: 6000}
    tried = []

    def encode(settings):
        tried.append(settings.recipe)
        return bytes(sizes[settings.style] - 100 * settings.effort), PHOTO

    best = best_attempt(params.spec, PHOTO.shape, TileSettings(255, 0, 3), encode)
    assert (best.settings.effort, best.settings.style) == (3, Style.COLOUR_MEMORY)
    assert not any(tried)
