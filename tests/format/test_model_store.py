import dataclasses
import pickle

import numpy as np
import pytest

import nll_jax
from nll_jax.format import model_store
from nll_jax.format.container import Container
from nll_jax.format.model_file import model_from_bytes, model_to_bytes

FLAT = np.zeros((2, 2, 3), np.uint8)


def test_a_saved_model_loads_with_the_same_weights(params, tmp_path):
    model_store.save_params(dataclasses.replace(params, name="mine"), tmp_path / "mine.nllm")
    assert [path.name for path in tmp_path.iterdir()] == ["mine.nllm"]
    loaded = nll_jax.load_params(tmp_path / "mine.nllm")
    assert (loaded.name, loaded.spec, loaded.digest) == ("mine", params.spec, params.digest)
    np.testing.assert_equal(dict(loaded.arrays), dict(params.arrays))
    data = nll_jax.encode(loaded, FLAT)
    assert nll_jax.info(data).model_name == "mine"
    assert model_store.writer_of(Container(data, None).header) is params


@pytest.mark.slow
def test_any_shipped_model_decodes_the_files_of_all(photo, model_only):
    models = [nll_jax.load_params(name) for name in model_store.shipped_names()]
    for name in ("adaptive", "predictive", "layered"):
        data = nll_jax.encode(nll_jax.load_params(name), photo[:16, :16])
        for reader in models:
            assert np.array_equal(nll_jax.decode(reader, data), photo[:16, :16])


def test_one_changed_weight_makes_another_model(params):
    name, array = next(iter(params.arrays.items()))
    changed = array.copy()
    changed.flat[0] = not changed.flat[0]
    other = dataclasses.replace(params, arrays={**params.arrays, name: changed})
    with pytest.raises(nll_jax.WrongModelError, match="does not ship"):
        nll_jax.decode(params, nll_jax.encode(other, FLAT))
    with pytest.raises(nll_jax.WrongModelError, match="written with 'predictive'.*not with 'adap"):
        nll_jax.decode(other, nll_jax.encode(nll_jax.load_params("predictive"), FLAT))


def test_without_jax_a_missing_model_is_not_taken_for_a_missing_extra(params, monkeypatch):
    header = Container(nll_jax.encode(params, FLAT), None).header
    monkeypatch.setattr("nll_jax.extras.has_jax", lambda: False)
    monkeypatch.setattr(model_store, "_load_shipped", model_store._load_shipped.__wrapped__)
    for name, cause in (("mine", "does not ship"), ("layered", "needs JAX")):
        with pytest.raises(nll_jax.NllError, match=cause):
            model_store.writer_of(dataclasses.replace(header, model_name=name, model_hash=b"none"))


def test_shipped_models_are_small():
    sizes = [path.stat().st_size for path in model_store.WEIGHTS_DIR.glob("*.nllm")]
    assert len(sizes) >= 2 and max(sizes) < 2_000_000


def test_bad_sources_and_targets_are_named(params, tmp_path):
    with pytest.raises(nll_jax.NllError, match="no model 'predictiv': give adaptive, layered"):
        nll_jax.load_params("predictiv")
    with pytest.raises(nll_jax.NllError, match="cannot write"):
        model_store.save_params(params, tmp_path / "missing" / "model.nllm")


def test_bad_model_files_are_named(params):
    data = model_to_bytes(params)
    for other, cause in [
        (pickle.dumps({"weights": 1}), "not a model file"),
        (data[:6], "truncated"),
        (data[:-1], "truncated"),
        (data[:99] + bytes([data[99] ^ 1]) + data[100:], "damaged"),
        (data[:4] + b"\x02" + data[5:], "upgrade"),
    ]:
        with pytest.raises(nll_jax.FormatError, match=cause):
            model_from_bytes(other)


def test_missing_weights_are_refused(params):
    with pytest.raises(nll_jax.NllError):
        model_from_bytes(model_to_bytes(dataclasses.replace(params, arrays={})))
