import json
import os

import dask.array
import numpy as np
import pytest
import zarr
from distributed import Client, LocalCluster

import nll_jax
from nll_jax.plugins.zarr import NllCodec


def create(store, like, chunks, tau=2, settings=(), **options):
    """Names the codec as a store's metadata does, so Zarr has to find it by its entry point."""
    serializer = {"name": "nll_jax", "configuration": {"tau": tau, **dict(settings)}}
    options = {"compressors": None, **options}
    return zarr.create_array(
        store, shape=like.shape, dtype=like.dtype, chunks=chunks, serializer=serializer, **options
    )


@pytest.mark.parametrize(
    "view, chunks",
    [
        (lambda photo: photo, (32, 40, 3)),
        (lambda photo: photo[:, :, 0] > 150, (48, 64)),
        (lambda photo: photo[0, :, 0], (50,)),
        (lambda photo: np.moveaxis(photo, 2, 0).astype(np.int16) * 9 - 1000, (2, 48, 64)),
        (lambda photo: photo.reshape(2, 24, 64, 3).astype(">u2"), (2, 24, 64, 3)),
    ],
)
def test_arrays_come_back_within_tau(photo, tmp_path, view, chunks):
    samples = view(photo)
    create(tmp_path, samples, chunks)[...] = samples
    back = zarr.open_array(tmp_path)[...]
    assert (back.shape, back.dtype.name) == (samples.shape, samples.dtype.name)
    assert np.abs(back.astype(int) - samples).max() <= (0 if samples.dtype == bool else 2)


@pytest.mark.parametrize("options", [{}, {"compressors": "auto"}, {"shards": (24, 64, 3)}])
def test_errors_do_not_add_up_when_a_chunk_is_written_in_parts(photo, assert_within, options):
    samples = photo[:24].copy()
    array = create({}, samples, (24, 32, 3), fill_value=7, **options)
    array[:, :8] = samples[:, :8]
    assert (array[:, 8:] == 7).all()
    for left in range(8, 64, 8):
        array[:, left : left + 8] = samples[:, left : left + 8]
    array[...] = samples
    array[3, 4] = samples[3, 4] = 200
    array.oindex[[1, 5], 2, [0, 2]] = samples[np.ix_([1, 5], [2], [0, 2])][:, 0] // 2
    samples[np.ix_([1, 5], [2], [0, 2])] //= 2
    assert_within(array[...], samples, 2)


@pytest.mark.parametrize("options", [{}, {"compressors": "auto"}])
@pytest.mark.parametrize(
    "selection, shape",
    [
        (np.s_[:3, :5, :], (1, 1, 6)),
        (np.s_[:3, :5, :], (3, 1, 1)),
        (np.s_[:4, :4, :4], (1, 4, 1)),
        (np.s_[2, :4, :4], (4, 1)),
        (np.s_[:, :, :], (1, 5, 6)),
        (np.s_[[0, 1, 3], 2, [0, 2, 5]], (1, 3)),
        (np.s_[[0, 1, 3], [0, 2, 4], 1], (3, 1)),
        (np.s_[1:3, 1:3, 1:3], (1, 1, 1)),
    ],
)
def test_values_are_broadcast_as_by_zarrs_own_codec(photo, selection, shape, options):
    samples, values = photo[:4, :5, :2].repeat(3, 2), np.resize(photo[::5, ::7, 2], shape)
    ours = create({}, samples, samples.shape, **options)
    plain = zarr.create_array({}, data=samples, chunks=samples.shape)
    ours[...] = samples
    plain.oindex[selection] = ours.oindex[selection] = values
    assert np.abs(ours[...].astype(int) - plain[...]).max() <= 2


def test_a_broadcast_that_could_mean_two_things_is_refused():
    array = create({}, np.zeros((2, 3, 3, 2), "i2"), (2, 3, 3, 2))
    with pytest.raises(nll_jax.NllError, match="broadcast_to"):
        array.oindex[0, [0, 1, 2], [0, 1, 2], [1]] = np.arange(3).reshape(1, 3, 1)


@pytest.mark.parametrize("dtype", ["i1", "i4", "u4", "i8", "u8", "f2", "f4", ">f4", "f8"])
def test_every_real_dtype_is_stored_with_loss(photo, dtype):
    dtype = np.dtype(dtype)
    samples = (photo[..., 0] // 2).astype(dtype)
    if dtype.kind == "f":
        samples /= 7
    elif dtype.itemsize > 1:
        samples = samples * 301 + np.iinfo(dtype).max // 2
    tau = 0.25 if dtype.kind == "f" else 2 if dtype.itemsize == 1 else 1000
    array = create({}, samples, (32, 40), tau)
    array[...] = samples
    assert 0 < np.abs(array[...].astype(object) - samples.astype(object)).max() <= tau


@pytest.mark.parametrize("shape", [(), (2,) * 9])
def test_arrays_may_have_more_or_fewer_axes_than_a_file(photo, assert_within, shape):
    samples = np.resize(photo, shape)
    array = create({}, samples, shape)
    array[...] = samples
    assert_within(np.asarray(array[...]), samples, 2)


@pytest.mark.parametrize("compressors", [None, "auto"])
@pytest.mark.parametrize("dtype", ["int16", "float32"])
@pytest.mark.parametrize(
    "fill, nodata", [(-9999, None), (0, None), (0, -9999), (-9999, 3), (0, 1), (1, 0), (0, 40)]
)
def test_fill_and_nodata_are_exact_and_never_taken(photo, dtype, fill, nodata, compressors):
    samples = photo[..., 0].astype(dtype) // 2 - 50
    samples[5:20, 9:30] = -9999
    array = create(
        {}, samples, (48, 32), settings={"nodata": nodata}, fill_value=fill, compressors=compressors
    )
    array[...] = samples
    array[10:30, 20:50] = samples[10:30, 20:50]
    back = array[...]
    assert 0 < np.abs(back - samples).max() <= 2
    for value in {fill, nodata} - {None}:
        assert (samples == value).any()
        np.testing.assert_array_equal(back == value, samples == value)


def test_a_nan_fill_leaves_room_for_nodata_and_empty_chunks_are_not_stored(photo, tmp_path):
    samples = photo[..., 0].astype("f4")
    samples[:, 32:], samples[0, :2] = np.nan, [np.inf, -np.inf]
    array = create(tmp_path, samples, (48, 32), settings={"nodata": 181}, fill_value=np.nan)
    array[...] = samples
    np.testing.assert_allclose(array[...], samples, rtol=0, atol=2)
    assert (samples == 181).any()
    np.testing.assert_array_equal(array[...] == 181, samples == 181)
    assert [path.name for path in (tmp_path / "c/0").iterdir()] == ["0"]


@pytest.mark.parametrize("dtype, settings", [("int16", {"stable": True}), ("float32", {})])
def test_stable_copies_to_other_chunks_do_not_drift(photo, dtype, settings):
    copy = original = photo[..., 1].astype(dtype)
    for chunks in (48, 64), (24, 32), (7, 64), (48, 9), (20, 20):
        array = create({}, copy, chunks, settings=settings)
        array[...] = copy
        copy = array[...]
    assert 0 < np.abs(copy - original).max() <= 2


def test_the_metadata_is_strict_json_with_only_the_settings_given(photo, tmp_path):
    def stored(**settings):
        codec = NllCodec(**settings)
        zarr.create_array(tmp_path, data=photo, serializer=codec, overwrite=True)
        assert zarr.open_array(tmp_path).serializer == codec
        text = (tmp_path / "zarr.json").read_text()
        return json.dumps(json.loads(text)["codecs"][0]["configuration"], allow_nan=False)

    plain = '{"tau": 2, "effort": 1, "model": "adaptive"'
    assert stored(tau=2.0, nodata=np.nan) == plain + "}"
    full = stored(tau=np.float32(2), axes="yxc", nodata=np.uint8(9), stable=np.True_)
    assert full == plain + ', "axes": "YXC", "nodata": 9, "stable": true}'


def test_axes_reach_the_chunk(photo, tmp_path):
    create(tmp_path, photo, photo.shape, settings={"axes": "XYT"})[...] = photo
    assert nll_jax.info((tmp_path / "c/0/0/0").read_bytes()).axes == "XYT"


@pytest.mark.parametrize(
    "name, value",
    [("axes", "YY"), ("axes", 3), ("nodata", "0"), ("nodata", 0.5), ("stable", 1), ("taus", 1)],
)
def test_a_bad_setting_is_refused_when_the_array_is_created(photo, name, value):
    with pytest.raises(nll_jax.NllError, match=name.replace("nodata", "no-data")):
        create({}, photo, photo.shape, settings={name: value})


def test_bad_settings_and_chunks_are_refused(photo, params, tmp_path):
    with pytest.raises(nll_jax.NllError, match="complex64"):
        create({}, np.zeros((4, 4), "c8"), (4, 4))
    with pytest.raises(nll_jax.NllError, match="tau"):
        create({}, photo, photo.shape, tau=300)
    array = create(tmp_path, photo, photo.shape)
    array[...] = photo
    (tmp_path / "c/0/0/0").write_bytes(nll_jax.encode(params, photo[:4, :4]))
    with pytest.raises(nll_jax.DamagedFileError, match="chunk shape"):
        array[...]


@pytest.mark.slow
def test_two_worker_processes_compress_a_collection(photo, tmp_path, assert_within):
    samples = np.stack([np.roll(photo, shift, axis=1) for shift in range(4)])
    chunks = (1, *photo.shape)
    target = create(tmp_path / "a.zarr", samples, chunks)
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None,
            local_directory=str(tmp_path / "scratch"),
        ) as cluster,
        Client(cluster) as client,
    ):  # fmt: skip
        processes = client.run(os.getpid)
        assert len({*processes.values(), os.getpid()}) == 3
        source = dask.array.from_array(samples, chunks=chunks)
        for index, worker in enumerate(processes):
            half = (slice(2 * index, 2 * index + 2),)
            stored = dask.array.store(source[half], target, regions=half, lock=False, compute=False)
            client.gather(client.compute(stored, workers=[worker]))
    assert_within(zarr.open_array(tmp_path / "a.zarr")[...], samples, 2)
    chunk = (tmp_path / "a.zarr/c/3/0/0/0").read_bytes()
    assert nll_jax.info(chunk).tau == 2 and len(chunk) < photo.nbytes / 2
