import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax.numpy as jnp
import numpy as np
import pytest
import skimage.data
from hypothesis import given, settings
from hypothesis import strategies as st

import nll_jax
from nll_jax.engines import tiles as engine
from nll_jax.training.random_model import random_params


@st.composite
def images(draw, dtypes, channel_axes):
    dtype = np.dtype(draw(st.sampled_from(dtypes)))
    shape = (
        draw(st.integers(1, 20)),
        draw(st.integers(1, 20)),
        *draw(st.sampled_from(channel_axes)),
    )
    low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    level = draw(st.sampled_from([low, high]) | st.integers(low, high))
    kinds = {
        "noise": rng.integers(low, high + 1, shape),
        "extremes": rng.choice([low, low + 1, high - 1, high], shape),
        "texture": level + rng.integers(-9, 10, shape).cumsum(axis=1),
        "spikes": np.where(rng.random(shape) < 0.05, high, level),
        "flat": np.full(shape, level),
    }
    image = np.clip(kinds[draw(st.sampled_from(list(kinds)))], low, high).astype(dtype)
    return image, draw(st.integers(0, 5) | st.integers(0, high - low))


@pytest.fixture(scope="module", params=["trained", "random"])
def load(request):
    if request.param == "trained":
        return nll_jax.load_params
    return lambda kind: random_params(kind, seed=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind, dtypes, channel_axes",
    [("predictive", ["u1", "u2", "i2"], [(), (1,), (2,), (3,), (5,)]), ("layered", ["u1"], [(3,)])],
    ids=["predictive", "layered"],
)
def test_the_model_keeps_the_bound(load, kind, dtypes, channel_axes, round_trip, model_only):
    model = load(kind)

    # XLA codes a layered model, and without its optimiser an example takes most of a second.
    @settings(max_examples=12 if kind == "layered" else 40)
    @given(images(dtypes, channel_axes))
    def check(case):
        round_trip(*case, model=model)

    check()


@settings(max_examples=60)
@given(images(["u1", "u2", "i2", ">u2", ">i2"], [(), (3,), (4,)]))
def test_every_method_keeps_the_bound(round_trip, case):
    round_trip(*case)


@pytest.mark.parametrize("shape", [(1, 1), (1, 1, 3), (1, 5000), (5000, 1), (672, 512, 3)])
def test_awkward_shapes(round_trip, shape):
    grey = skimage.data.camera()
    round_trip(np.resize(skimage.data.astronaut() if len(shape) == 3 else grey, shape), 1)


def test_any_strides_and_array_types(params, photo, round_trip):
    for view in (
        photo[3:5, 7:9],
        photo[::-1, ::2, ::-1],
        np.asfortranarray(photo),
        jnp.array(photo),
    ):
        assert round_trip(view, 1) == nll_jax.encode(params, np.array(view, order="C"), 1)
    round_trip(np.broadcast_to(photo[:1], photo.shape))


def test_the_input_is_untouched_and_the_output_is_writable(params, photo):
    image = photo.copy()
    decoded = nll_jax.decode(params, nll_jax.encode(params, image, 3))
    np.testing.assert_array_equal(image, photo)
    assert decoded.flags.writeable and decoded.flags.c_contiguous


def test_int16_across_zero_and_at_both_ends(photo, round_trip, model_only):
    image = (photo[..., 1].astype(np.int16) - 128) * 3 + photo[..., 0] % 3
    image[:4, :4], image[-4:, -4:] = -32768, 32767
    round_trip(image, 2)


def test_masks_are_exact_at_any_tau(params, photo):
    mask = photo[..., 0] > 128
    decoded = nll_jax.decode(params, nll_jax.encode(params, mask, 2))
    assert decoded.dtype == bool
    np.testing.assert_array_equal(decoded, mask)


def test_many_channels(photo, round_trip):
    round_trip(np.concatenate([photo[i : i + 8, :8] for i in range(20)], axis=2), 1)


def test_a_higher_effort_is_no_larger_on_a_small_image(photo, round_trip):
    sizes = [len(round_trip(photo[:20, :20], 1, effort=effort)) for effort in (1, 2, 3)]
    assert sizes == sorted(sizes, reverse=True)


def test_threads_get_the_same_files_as_one_caller(params, photo, round_trip, small_tiles):
    taus = [0, 1, 2, 3] * 2
    with ThreadPoolExecutor(4) as pool:
        files = list(pool.map(lambda tau: round_trip(photo, tau), taus))
    assert files == [nll_jax.encode(params, photo, tau) for tau in taus]


@pytest.mark.parametrize(
    "region, tiles",
    [((0, 0, 24, 32), 1), ((47, 63, 1, 1), 1), ((20, 3, 9, 5), 2), ((5, 5, 40, 50), 4)],
)
def test_a_region_decodes_only_its_tiles(
    params, photo, small_tiles, model_only, monkeypatch, region, tiles
):
    data = nll_jax.encode(params, photo, 2)
    top, left, height, width = region
    expected = nll_jax.decode(params, data)[top : top + height, left : left + width]
    calls, decode_tile = [], engine.decode_tile
    monkeypatch.setattr(engine, "decode_tile", lambda *a: calls.append(a) or decode_tile(*a))
    np.testing.assert_array_equal(nll_jax.decode(params, data, region=region), expected)
    assert len(calls) == tiles


@pytest.mark.slow
def test_the_preview_needs_only_the_first_part(layered_params, photo, small_tiles, model_only):
    data = nll_jax.encode(layered_params, photo, 0)
    header = nll_jax.info(data)
    assert 0 < header.lossy_bytes < header.preview_bytes < len(data) / 2
    first_part = data[: header.preview_bytes]
    image = nll_jax.preview(layered_params, first_part)
    assert (image.shape, image.dtype) == (photo.shape, photo.dtype)
    assert np.std(image.astype(int) - photo) < np.std(photo) / 2
    other_tau = nll_jax.encode(layered_params, photo, 4)
    np.testing.assert_array_equal(nll_jax.preview(layered_params, other_tau), image)
    with pytest.raises(nll_jax.DamagedFileError, match="truncated"):
        nll_jax.preview(layered_params, first_part[:-1])


@pytest.mark.slow
def test_a_flat_layered_image_is_its_own_preview(layered_params, round_trip):
    image = np.full((600, 900, 3), (9, 80, 200), np.uint8)
    data = round_trip(image, model=layered_params)
    assert len(data) < 100
    np.testing.assert_array_equal(nll_jax.preview(layered_params, data), image)


def test_info_describes_the_file(params, photo):
    data = nll_jax.encode(params, photo, 3)
    expected = ("adaptive", params.digest[:4].hex(), 3, 1, photo.shape, photo.dtype, 1, len(data))
    assert nll_jax.info(data) == nll_jax.info(data[:40]) == nll_jax.Info(1, *expected, 0, 0)
    with pytest.raises(nll_jax.NllError, match="no preview"):
        nll_jax.preview(params, data)


def test_info_does_not_import_jax(params, photo):
    script = (
        "import sys, nll_jax; header = nll_jax.info(sys.stdin.buffer.read());"
        "print(header.tau, 'jax' in sys.modules)"
    )
    data = nll_jax.encode(params, photo, 3)
    result = subprocess.run([sys.executable, "-c", script], input=data, capture_output=True)
    assert result.stdout.split() == [b"3", b"False"]
