import dataclasses
import importlib.util
import math
import zipfile
from fractions import Fraction

import numpy as np
import pytest

from nll_jax import NllError
from nll_jax.evaluation.array_layouts import fillings, layouts
from nll_jax.evaluation.array_peers import ARRAY_PEERS
from nll_jax.evaluation.arrays import Array
from nll_jax.evaluation.codecs import Model, Setting, Trial
from nll_jax.evaluation.metrics import CheckError
from nll_jax.evaluation.round_trip import round_trip

NO_PYSZ = pytest.mark.skipif(not importlib.util.find_spec("pysz"), reason="pysz is not installed")
NAMES = [pytest.param(name, marks=NO_PYSZ if name == "sz3" else ()) for name in ARRAY_PEERS]
SHAPES = {
    (1,): None,
    (50,): None,
    (9, 11): "XY",
    (6, 6, 6): "ZYX",
    (9, 11, 2): "YXC",
    (3, 9, 11): "CYX",
    (2, 1, 2, 3, 1, 5, 6, 2): None,
}


def measure_array(codec, array, setting):
    return round_trip(Trial(codec, setting), array).result


def field(shape, dtype, offset=0):
    values = np.random.default_rng(0).integers(-100, 100, shape)
    return (values / 7 if np.dtype(dtype).kind == "f" else values + offset).astype(dtype)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("dtype", "offset"), [("i1", 0), ("u2", 65436), ("i4", -(2**30)), ("u8", 2**40), ("f8", 0)]
)
def test_every_set_up_gives_the_array_back(name, dtype, offset):
    for shape, axes in SHAPES.items():
        array = Array(field(shape, dtype, offset), axes)
        if dtype == "f8" and name.startswith("jpeg"):
            with pytest.raises(NllError, match="only integers"):
                measure_array(ARRAY_PEERS[name], array, Setting(1))
            continue
        for bound in (0.01,) if dtype == "f8" else (0, 2):
            for set_up in ARRAY_PEERS[name].set_ups(array, bound):
                (decoded,) = set_up.assemble(set_up.decode(set_up.encode()))
                assert (decoded.shape, decoded.dtype) == (shape, array.samples.dtype)
                error = np.abs(decoded.astype(float) - array.samples).max()
                assert error <= bound, (shape, bound, set_up.name)


def test_zfp_is_lossless_at_zero_and_sperr_declines():
    array = Array(field((9, 11), "f2"))
    assert measure_array(ARRAY_PEERS["zfp"], array, Setting(0)).max_error == 0
    with pytest.raises(NllError, match="no lossless mode"):
        measure_array(ARRAY_PEERS["sperr"], array, Setting(0))


def test_layouts_follow_the_axes():
    array = Array(np.zeros((2, 3, 10, 20, 5)), "TZYXC")
    found = layouts(array, ["volume", "tall", "planes", "channels"], 4)
    assert {name: layout.shape for layout, name in found.items()} == {
        "volume": (6, 5, 10, 20),
        "tall": (300, 20),
        "planes": (10, 20),
        "channels": (10, 20, 30),
    }


def test_a_peer_is_shown_in_its_smallest_set_up():
    array, peer = Array(np.tile(field((16, 16), "f4"), (8, 1, 1)), "TYX"), ARRAY_PEERS["sperr"]
    sizes = {each.name: sum(map(len, each.encode())) for each in peer.set_ups(array, 0.1)}
    result = measure_array(peer, array, Setting(0.1))
    assert result.file_bytes == sizes[result.set_up] == min(sizes.values()) < sizes["planes"]


def test_missing_samples_are_filled_and_are_outside_the_range():
    array = Array(np.array([np.nan, 1, 3, -9999, np.inf, 11], np.float32), nodata=-9999)
    assert {name: samples.tolist() for name, samples in fillings(array).items()} == {
        "mean fill": [5, 1, 3, 5, 5, 11],
        "nearest fill": [1, 1, 3, 3, 11, 11],
    }
    assert array.bound(0.25, relative=True) == 2.5
    assert Array(np.int8([-128, 127])).bound(0.01, relative=True) == 2
    assert Array(np.full(3, np.nan)).bound(0.01, relative=True) == 0


def test_errors_are_never_rounded_down():
    error, _ = Array(np.array([1.0])).compare(np.array([-1e-30]))
    assert error == math.nextafter(1, 2) and Fraction(error) > 1 + Fraction(1e-30)
    assert Array(np.array([1.0])).compare(np.array([1e-30])) == (1, 0)
    ends = np.array([-(2**63), 2**63 - 1])
    assert Array(ends).compare(ends[::-1]) == (2**64 - 1, 0)
    holes = Array(np.array([np.nan, np.nan, np.inf, 1, 2]))
    assert holes.compare(np.array([np.nan, 7, -np.inf, np.nan, 2.5])) == (0.5, 3)


@pytest.mark.parametrize(
    ("change", "tau", "cause"),
    [
        (lambda x: x + 1, 0.5, "past the bound"),
        (np.nan_to_num, 0.5, "missing value"),
        (np.abs, 0, "bit for bit"),
    ],
)
def test_our_models_are_held_to_their_promise(change, tau, cause, params, monkeypatch):
    array = Array(np.array([[-0.0, np.nan], [1, 2]], np.float32))
    monkeypatch.setattr(Model, "_decode", lambda self, files: [change(array.samples)])
    with pytest.raises(CheckError, match=cause):
        measure_array(Model("predictive", params, 1), array, Setting(tau))


def test_a_peer_is_not():
    peer = dataclasses.replace(ARRAY_PEERS["zfp"], decoder=lambda data, like: like + 1)
    result = measure_array(peer, Array(np.array([0, np.nan, 2])), Setting(0.5))
    assert (result.past_bound, result.max_error, result.mask_errors) == (True, 1, 1)


def test_bad_archives_are_refused(tmp_path):
    path = tmp_path / "a.npz"
    for members, cause in [
        ({"samples": np.array([{}])}, "allow_pickle=False"),
        ({"other": np.ones(3)}, "no array named 'samples'"),
        ({"samples": np.ones(3), "axes": "TYX"}, "axes cannot be"),
        ({"samples": np.ones(3, complex)}, "not complex128"),
    ]:
        np.savez(path, **members)
        with pytest.raises(NllError, match=cause):
            Array.from_npz(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("samples.npy", "text")
    with pytest.raises(NllError, match="samples must be"):
        Array.from_npz(path)
    path.write_bytes(path.read_bytes()[:20])
    with pytest.raises(NllError, match="cannot read"):
        Array.from_npz(path)
