"""The plugins' setting `pointwise`."""

import io

import numcodecs
import numpy as np
import pytest
import zarr
from PIL import Image

import nll_jax
import nll_jax.plugins.pillow
from nll_jax.plugins.zarr import NllCodec
from tests.codec.test_pointwise import assert_keeps, tracer

RAIN = np.where(tracer((24, 32), 1) < 0.5, np.float32(0), tracer((24, 32)))


@pytest.mark.parametrize(
    "options",
    [
        {"serializer": NllCodec(pointwise=0.01), "compressors": None},
        {"serializer": NllCodec(pointwise=0.01, stable=False), "compressors": None},
        {"serializer": NllCodec(pointwise=0.01, effort=0), "shards": (24, 32)},
        {"compressors": {"id": "nll", "pointwise": 0.01}, "zarr_format": 2},
    ],
)
def test_errors_do_not_add_up_in_a_store(tmp_path, options):
    zarr.create_array(tmp_path, shape=RAIN.shape, dtype="f4", chunks=(12, 32), **options)
    for left in range(0, 32, 8):
        zarr.open_array(tmp_path, mode="a")[:, left : left + 8] = RAIN[:, left : left + 8]
    stored = zarr.open_array(tmp_path)[...]
    assert_keeps(stored, RAIN, 0.01)
    assert (stored != RAIN)[RAIN > 0].mean() > 0.9


def test_it_is_refused_where_it_cannot_hold():
    codec = NllCodec(pointwise=0.01)
    with pytest.raises(nll_jax.NllError, match="needs floats"):
        zarr.create_array({}, shape=(4, 4), dtype="i2", serializer=codec)
    assert "pointwise" not in NllCodec(tau=1).to_dict()["configuration"]
    flat = numcodecs.get_codec({"id": "nll", "pointwise": 0.01})
    assert flat.decode(flat.encode(RAIN.ravel())).tobytes() == RAIN.tobytes()


def test_pillow():
    Image.fromarray(RAIN).save(file := io.BytesIO(), "NLL", pointwise=0.05)
    with Image.open(file) as image:
        assert_keeps(np.asarray(image), RAIN, 0.05)
        assert image.info["pointwise"] == 0.05 and image.info["tau"] >= 0.05 * RAIN.max()
