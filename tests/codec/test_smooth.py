"""The smooth method through the public functions: its bounds, its promises, and its choice."""

import collections
from fractions import Fraction

import numpy as np
import pytest
from scipy import ndimage

import nll_jax
from nll_jax.codec.pages import decode_pages, encode_pages
from nll_jax.codec.shortcuts import decode_if_small
from nll_jax.format.document import Page
from tests.codec.test_pointwise import assert_keeps
from tests.format.reference import format_3

SHAPES = [(61, 47), (9, 400), (1, 33, 65), (2, 40, 41), (7, 25, 31), (3, 2, 24, 21), (33, 1, 45)]
SHAPES += [(2, 301), (301, 2), (67, 9, 11), (1, 1), (999,)]
FLAWS = ("none", "spikes", "step", "coast", "fill", "dry", "saturated", "noise")


def smooth_field(shape, seed=0, width=7):
    """From 0 to 1."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), width)
    return (field - field.min()) / (np.ptp(field) or 1)


def flawed(field, flaw, seed):
    random, land = np.random.default_rng(seed), smooth_field(field.shape, seed + 1, 4) > 0.7
    return {
        "none": field,
        "spikes": field + (random.random(field.shape) < 0.002) * random.choice([-0.5, 3]),
        "step": field + 0.1 * land,
        "coast": np.where(land, np.nan, field),
        "fill": np.where(land, 9.97e36, field),
        "dry": np.maximum(field - 0.4, 0),
        "saturated": np.minimum(field, 0.7123),
        "noise": field + random.normal(0, 0.003, field.shape),
    }[flaw]


class IsSmooth(Exception):
    pass


@pytest.fixture
def is_smooth(params, monkeypatch):
    """Whether a file has a smooth record."""

    def stop(*_):
        raise IsSmooth

    def check(data):
        with monkeypatch.context() as patch:
            patch.setattr(format_3, "decode_smooth", stop)
            try:
                format_3.File(data, params)
            except IsSmooth:
                return True
        return False

    return check


def assert_within(decoded, field, tau):
    assert (decoded.shape, decoded.dtype) == (field.shape, field.dtype)
    valid = np.isfinite(field)
    assert decoded[~valid].tobytes() == field[~valid].tobytes()
    before, after = field[valid], decoded[valid]
    assert before.min() <= after.min() and after.max() <= before.max()
    # Only errors near the bound need exact arithmetic.
    for i in np.flatnonzero(~(abs(after.astype(float) - before) < 0.999 * tau)):
        assert abs(Fraction(after[i].item()) - Fraction(before[i].item())) <= tau


@pytest.mark.parametrize("flaw", FLAWS)
def test_floats_keep_the_bound_and_their_range(params, is_smooth, flaw):
    chosen = collections.Counter()
    for seed, shape in enumerate(SHAPES):
        random = np.random.default_rng([seed, FLAWS.index(flaw)])
        dtype = np.dtype(random.choice(["f4", "f8"] if flaw == "fill" else ["f2", "f4", "f8"]))
        scale = random.choice([1, -1, 3e-5 if dtype.itemsize > 2 else 7])
        field = (scale * flawed(smooth_field(shape, seed), flaw, seed)).astype(dtype)
        tau = abs(scale) * float(random.choice([0.03, 0.01, 0.004]))
        if not np.isfinite(field).any():
            continue
        data = nll_jax.encode(params, field, tau, stable=False, axes="TZYX"[-len(shape) :])
        decoded = nll_jax.decode(params, data)
        assert_within(decoded, field, tau)
        chosen[is_smooth(data)] += 1
        if flaw in ("dry", "saturated") and is_smooth(data):
            end = field.flat[abs(field).argmin() if flaw == "dry" else abs(field).argmax()]
            assert (decoded[field == end] == end).all()
    assert chosen[True] >= 2 and chosen[False] >= 2


@pytest.mark.parametrize("flaw", ["none", "spikes", "step", "coast", "fill"])
def test_a_pointwise_bound_holds(params, is_smooth, flaw):
    chosen = 0
    for seed, shape in enumerate(SHAPES):
        powers = flawed(smooth_field(shape, seed), flaw, seed)
        field = (
            (-1) ** seed * np.where(powers > 9, powers, np.exp(3 * powers.clip(max=9)))
        ).astype("f4")
        share, axes = (0.01, 0.05)[seed % 3 == 0], "TZYX"[-len(shape) :]
        data = nll_jax.encode(params, field, pointwise=share, stable=False, axes=axes)
        assert_keeps(nll_jax.decode(params, data), field, share)
        chosen += is_smooth(data)
    assert chosen >= 2


@pytest.mark.parametrize("dtype", ["u1", "i2", "u2", "i4", "u8"])
@pytest.mark.parametrize("flaw", ["none", "dry", "coast"])
def test_integers_use_it_by_default(params, is_smooth, dtype, flaw):
    span, least = min(np.iinfo(dtype).max - 5, 3000), np.iinfo(dtype).min // 2
    counts = span * flawed(smooth_field((5, 40, 52)), flaw, 0)
    nodata = least + span // 2 if flaw == "coast" else None
    field = np.nan_to_num(counts, nan=span // 2).astype(dtype) + np.array(least, dtype)
    tau = span // 80
    data = nll_jax.encode(params, field, tau, axes="ZYX", nodata=nodata)
    decoded = nll_jax.decode(params, data)
    assert is_smooth(data)
    assert_within(decoded, field, tau)
    assert ((decoded == nodata) == (field == nodata)).all()
    assert flaw != "dry" or (decoded[field == least] == least).all()


@pytest.mark.parametrize(
    ("shape", "flaw", "tau"),
    [((45, 70), "noise", 0.004), ((6, 19, 33), "coast", 0.01), ((66, 9, 10), "dry", 0.02)],
)
def test_the_specification_gives_the_same_samples(params, shape, flaw, tau):
    field = flawed(smooth_field(shape, width=5), flaw, 0).astype("f4")
    data = nll_jax.encode(params, field, tau, stable=False, axes="ZYX"[-len(shape) :], effort=2)
    read = format_3.File(data, params)
    assert "codes 2" in read.seen
    assert read.pages[0].tobytes() == nll_jax.decode(params, data).tobytes()


def test_it_is_chosen_only_where_it_is_allowed_and_pays(params, is_smooth):
    field = smooth_field((96, 128), width=12).astype("f4")
    free, stable = (nll_jax.encode(params, field, 0.01, stable=s) for s in (False, None))
    assert is_smooth(free) and not is_smooth(stable)
    # The wavelet takes about a quarter of the bytes, of which its header is a good part.
    assert len(free) < 0.4 * len(stable)
    assert not is_smooth(nll_jax.encode(params, field, 0.01, stable=False, effort=0))
    noise = np.random.default_rng(0).normal(size=field.shape).astype("f4")
    for rough in (noise, np.floor(8 * field), np.where(noise > 2.7, noise, 0)):
        assert not is_smooth(nll_jax.encode(params, rough, 0.01, stable=False))
    image = nll_jax.encode(params, (255 * field).astype("u1"), 3)
    assert image[4] == 1


def test_each_tile_gets_its_own_method_and_regions_agree(params):
    field = smooth_field((64, 96)).astype("f4")
    field[:, 48:] += np.random.default_rng(0).normal(0, 0.2, (64, 48))
    data = encode_pages(params, [Page(field)], 0.01, stable=False, tile_shape=(64, 48))
    assert {"codes 0", "codes 2"} <= format_3.File(data, params).seen
    region = np.s_[5:40, 30:70]
    whole = nll_jax.decode(params, data)
    assert (nll_jax.decode(params, data, region=region) == whole[region]).all()


def test_the_shortcut_reads_it_but_leaves_networks_and_other_models_alone(params):
    field = smooth_field((96, 128), width=12).astype("f4")
    smooth, predicted = (nll_jax.encode(params, field, 0.01, stable=s) for s in (False, True))
    (page,) = decode_pages(params, smooth)
    assert decode_if_small(params, smooth, None).tobytes() == page.samples.tobytes()
    assert decode_if_small(params, predicted, None) is None
    other = nll_jax.load_params("adaptive" if params.name == "predictive" else "predictive")
    assert decode_if_small(other, smooth, None) is None


def test_a_large_smooth_field_is_not_cut_up(params):
    field = ndimage.zoom(smooth_field((40, 50), width=3), 10).astype("f4")
    whole, halves = (
        encode_pages(params, [Page(field)], 0.01, stable=False, tile_shape=shape)
        for shape in (field.shape, (200, 500))
    )
    assert len(nll_jax.encode(params, field, 0.01, stable=False)) == len(whole) < len(halves)
