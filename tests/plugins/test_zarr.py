import os

import dask.array
import numpy as np
import pytest
import zarr
from distributed import Client, LocalCluster

import nll_jax


def create(store, like, chunks, tau=2, **options):
    """Names the codec as a store's metadata does, so Zarr has to find it by its entry point."""
    serializer = {"name": "nll_jax", "configuration": {"tau": tau}}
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


def test_bad_settings_and_chunks_are_refused(photo, params, tmp_path):
    with pytest.raises(nll_jax.NllError, match="float32"):
        create({}, np.zeros((4, 4), "f4"), (4, 4))
    with pytest.raises(nll_jax.NllError, match="tau"):
        create({}, photo, photo.shape, tau=300)
    array = create(tmp_path, photo, photo.shape)
    array[...] = photo
    (tmp_path / "c/0/0/0").write_bytes(nll_jax.encode(params, photo[:4, :4]))
    with pytest.raises(nll_jax.DamagedFileError, match="chunk shape"):
        array[...]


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
