import pickle

import numcodecs
import numpy as np
import pytest
import zarr

import nll_jax


def codec(tau=2, **settings):
    """Named as a store's metadata names it, so numcodecs has to find it by its entry point."""
    return numcodecs.get_codec({"id": "nll", "tau": tau, **settings})


def create(store, like, compressor, **options):
    options = {"shape": like.shape, "dtype": like.dtype, "chunks": (32, 40), **options}
    return zarr.create_array(store, zarr_format=2, compressors=compressor, **options)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["u1", ">i2", "<i8", "<f4", ">f8"])
def test_random_partial_writes_keep_the_bound_and_nodata(photo, tmp_path, dtype, order):
    source, rng = photo[..., 0].astype(dtype), np.random.default_rng(0)
    create(tmp_path, source, codec(nodata=181, axes="YX"), order=order, fill_value=181)
    array, expected = zarr.open_array(tmp_path), np.full_like(source, 181)
    for turn in range(12):
        where = tuple(slice(*sorted(rng.choice(n + 1, 2, replace=False))) for n in source.shape)
        array[where] = expected[where] = np.roll(source, turn, 0)[where]
        back = array[...]
        assert np.abs(back.astype(float) - expected).max() <= 2
        np.testing.assert_array_equal(back == 181, expected == 181)
    assert (back != expected).mean() > 0.2


@pytest.mark.parametrize(
    "change",
    [numcodecs.Delta("i2"), numcodecs.FixedScaleOffset(9, 1, "i2"), numcodecs.Shuffle(2)],
)
def test_a_filter_that_flattens_is_coded_losslessly(photo, change):
    samples = photo[..., 0].astype("i2")
    array = create({}, samples, codec(), filters=[change])
    array[...] = samples
    np.testing.assert_array_equal(array[...], samples)
    array = create({}, samples, codec(axes="YX"), filters=[change])
    with pytest.warns(UserWarning, match="ignores axes"):
        array[...] = samples
    np.testing.assert_array_equal(array[...], samples)


def test_a_series_is_lossy_once_its_axis_is_named(photo):
    series = photo[..., 0].ravel()
    np.testing.assert_array_equal(codec().decode(codec().encode(series)), series)
    back = codec().decode(codec(axes="X").encode(series))
    assert np.abs(back.astype(int) - series).max() == 2


def test_bytes_come_back_into_a_buffer_of_their_size():
    data, out = codec().encode(b"not an array"), bytearray(12)
    codec().decode(data, out)
    assert out == b"not an array"
    with pytest.raises(nll_jax.DamagedFileError, match="12 bytes"):
        codec().decode(data, bytearray(13))


def test_the_configuration_and_a_pickle_give_the_same_codec():
    first = codec(0.5, axes="tyx", nodata=np.float32(-9999))
    assert numcodecs.get_codec(first.get_config()) == first == pickle.loads(pickle.dumps(first))
    assert first != codec(0.5)


@pytest.mark.parametrize("settings", [{"stable": False}, {"tau": (1, 2)}, {"level": 3}])
def test_bad_settings_are_refused(settings):
    with pytest.raises(nll_jax.NllError, match=next(iter(settings))):
        codec(**settings)
