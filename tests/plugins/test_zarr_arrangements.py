"""The bound under Zarr's other codecs, in new stores and in those that version 1.0.0 wrote."""

import json
import pickle
import warnings

import numpy as np
import pytest
import zarr
from zarr.codecs import Crc32cCodec, ShardingCodec, TransposeCodec, ZstdCodec, numcodecs

import nll_jax
from nll_jax.codec.pages import encode_pages
from nll_jax.format.document import Page
from nll_jax.plugins.zarr import NllCodec

pytestmark = pytest.mark.filterwarnings("ignore::zarr.errors.ZarrUserWarning")

SWAP = TransposeCodec(order=(1, 0))


def shard(*codecs, side=16):
    return ShardingCodec(chunk_shape=(side, side), codecs=codecs)


ARRANGEMENTS = {
    "alone": lambda nll: [nll],
    "compressed": lambda nll: [nll, ZstdCodec()],
    "transposed": lambda nll: [SWAP, nll],
    "shard": lambda nll: [shard(nll)],
    "shard of compressed": lambda nll: [shard(nll, ZstdCodec())],
    "compressed shard": lambda nll: [shard(nll), ZstdCodec()],
    "transposed shard": lambda nll: [SWAP, shard(nll)],
    "nested": lambda nll: [shard(shard(nll, side=8))],
    "checksum between shards": lambda nll: [shard(shard(nll, side=8), Crc32cCodec())],
    "compressed nested": lambda nll: [shard(shard(nll, side=8)), ZstdCodec()],
}
FILTERS = {
    "Delta": {"dtype": "int16"},
    "FixedScaleOffset": {"offset": 0, "scale": 0.1, "dtype": "int16"},
    "Quantize": {"digits": 1, "dtype": "float32"},
    "AsType": {"encode_dtype": "int8", "decode_dtype": "int16"},
    "BitRound": {"keepbits": 3},
}


@pytest.fixture
def field(photo):
    return photo[:40, :44, 0].astype("int16") - 150


def create(store, like, codecs, **options):
    options = {"chunks": (32, 32), **options}
    return zarr.create(like.shape, dtype=like.dtype, store=store, codecs=codecs, **options)


def write_in_random_parts(array, expected, source, seed, check):
    """Calls `check` after each write, with `expected` holding what was last written."""
    rng = np.random.default_rng(seed)
    for turn in range(12):
        where = tuple(slice(*sorted(rng.choice(n + 1, 2, replace=False))) for n in source.shape)
        values = np.roll(source, turn, 0)[where]
        if turn % 4 == 3:
            values = values.flat[0]
        array[where] = expected[where] = values
        check()


@pytest.mark.parametrize("name", ARRANGEMENTS)
@pytest.mark.parametrize(
    "dtype, tau, stable", [("int16", 2, None), ("float32", 1.7, None), ("float64", 1.7, False)]
)
def test_random_partial_writes_keep_the_bound_and_the_fill(
    field, tmp_path, name, dtype, tau, stable
):
    source, fill = field.astype(dtype), 31
    source[::7, ::5] = -9999
    create(tmp_path, source, ARRANGEMENTS[name](NllCodec(tau, stable=stable)), fill_value=fill)
    array = pickle.loads(pickle.dumps(zarr.open_array(tmp_path)))
    expected = np.full_like(source, fill)

    def check():
        back = array[...]
        assert np.abs(back.astype(float) - expected).max() <= tau
        for value in fill, -9999:
            np.testing.assert_array_equal(back == value, expected == value)

    write_in_random_parts(array, expected, source, list(ARRANGEMENTS).index(name), check)
    assert (array[...] != expected).mean() > 0.2


class RemoteStore(zarr.storage.WrapperStore):
    """Has no synchronous methods, which sends the fused pipeline down another path."""

    _supports_sync_io = False


def pipeline(name):
    return zarr.config.set({"codec_pipeline.path": f"zarr.core.codec_pipeline.{name}CodecPipeline"})


@pytest.mark.skipif(
    not hasattr(zarr.core.codec_pipeline, "FusedCodecPipeline"), reason="this Zarr is too old"
)
@pytest.mark.parametrize("name", ARRANGEMENTS)
@pytest.mark.parametrize("is_remote", [False, True])
@pytest.mark.parametrize("creator", ["Batched", "Fused"])
def test_the_fused_pipeline_keeps_the_bound(field, tmp_path, name, is_remote, creator):
    store, expected = zarr.storage.LocalStore(tmp_path), field.copy()
    store = RemoteStore(store) if is_remote else store
    with pipeline(creator):
        create(store, field, ARRANGEMENTS[name](NllCodec(2)))[...] = field
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for turn, writer in enumerate(["Fused", "Batched", "Fused"]):
            with pipeline(writer):
                array = pickle.loads(pickle.dumps(zarr.open_array(store)))
                where = np.s_[turn : 20 + turn, 7 * turn :]
                array[where] = expected[where] = field[::-1][where]
                assert np.abs(array[...] - expected).max() == 2
    # Only chunks that may be off the grid, and that Zarr merges by itself, cost the loss.
    is_hidden = name in ("shard", "nested") or (name == "alone" and is_remote)
    assert any("losslessly" in str(each.message) for each in caught) == (
        is_hidden and creator == "Batched"
    )


def test_a_compressed_shard_is_stable_whichever_way_it_is_created(field):
    array = zarr.create_array({}, data=field, chunks=(32, 32), serializer=shard(NllCodec(2)))
    assert array.metadata.codecs[0].codecs[0].stable
    for index in range(4):
        array[index, index] = field[index, index]
    assert np.abs(array[...] - field).max() == 2
    plain = zarr.create_array(
        {}, data=field, chunks=(16, 16), shards=(32, 32), serializer=NllCodec(2), compressors=None
    )
    assert plain.serializer.stable is None


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize(
    "arrange",
    [
        lambda change, nll: [change, nll],
        lambda change, nll: [change, shard(nll)],
        lambda change, nll: [shard(SWAP, change, nll)],
        lambda change, nll: [shard(change, shard(nll, side=8))],
    ],
)
def test_a_filter_that_changes_values_is_refused(field, tmp_path, name, arrange):
    codecs = arrange(getattr(numcodecs, name)(**FILTERS[name]), NllCodec(2))
    with pytest.raises(nll_jax.NllError, match=f"behind the filter {name}"):
        create(tmp_path, field, codecs)
    assert not list(tmp_path.iterdir())


def test_create_array_takes_a_filter_only_at_tau_0(field):
    options = {"data": field, "filters": [numcodecs.Delta(dtype="int16")]}
    with pytest.raises(nll_jax.NllError, match="Delta"):
        zarr.create_array({}, serializer=NllCodec(2), **options)
    array = zarr.create_array({}, serializer=NllCodec(0), **options)
    np.testing.assert_array_equal(array[...], field)


def test_a_codec_that_cannot_see_its_neighbours_loses_nothing(field, monkeypatch):
    monkeypatch.setattr("nll_jax.plugins.zarr.find_place", lambda codec: None)
    with pytest.warns(UserWarning, match="losslessly"):
        array = create({}, field, [NllCodec(2)])
    array[...] = field
    np.testing.assert_array_equal(array[...], field)


@pytest.fixture
def old_store(tmp_path, predictive_params, monkeypatch):
    """Writes as 1.0.0 did: pages of format 1, on the fill value's grid if beside other codecs."""

    def write(samples, arrange, snapped, **options):
        def encode(settings, chunk, fill, **_):
            chunk = (chunk - fill + 2) // 5 * 5 + fill if snapped else chunk
            pages = [Page(plane) for plane in chunk.reshape(-1, *chunk.shape[-2:])]
            return encode_pages(predictive_params, pages, 0 if snapped else 2)

        with monkeypatch.context() as patch:
            patch.setattr("nll_jax.plugins.zarr.encode_chunk", encode)
            codecs = arrange(NllCodec(0, model="predictive"))
            create(tmp_path, samples, codecs, fill_value=31, **options)[...] = samples
        path = tmp_path / "zarr.json"
        path.write_text(path.read_text().replace('"tau": 0', '"tau": 2'))
        return pickle.loads(pickle.dumps(zarr.open_array(tmp_path)))

    return write


@pytest.mark.parametrize("name", ARRANGEMENTS)
def test_an_old_store_takes_new_writes_without_drift(field, old_store, name):
    snapped = name in ("compressed", "transposed", "shard of compressed")
    array, expected = old_store(field, ARRANGEMENTS[name], snapped), field.copy()
    assert np.abs(array[...] - field).max() == 2

    def check():
        assert np.abs(array[...] - expected).max() <= 2

    array[0, 0] = field[0, 0]
    check()
    write_in_random_parts(array, expected, field, 1, check)


def test_an_old_chunk_of_several_pages_is_read_and_changed(field, old_store, assert_within):
    samples = field.reshape(2, 20, 44)
    array = old_store(samples, ARRANGEMENTS["alone"], False, chunks=samples.shape)
    array[1, 3:9] = samples[1, 3:9]
    assert_within(array[...], samples, 2)


def test_an_old_store_behind_a_filter_opens_and_is_written_exactly(field, old_store, tmp_path):
    array = old_store(field, lambda nll: [numcodecs.Delta(dtype="int16"), nll], True)
    expected = array[...]
    array[5:35, 5:35] = expected[5:35, 5:35] = field[5:35, 5:35]
    np.testing.assert_array_equal(array[...], expected)
    array.attrs["note"] = "rewrites the metadata"
    stored = json.loads((tmp_path / "zarr.json").read_text())["codecs"][1]["configuration"]
    assert stored == {"tau": 2, "effort": 1, "model": "predictive"}
