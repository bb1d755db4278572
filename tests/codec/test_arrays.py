"""Format 3 through the API: shapes, axes, regions, bounds for channels, and sizes."""

import imagecodecs
import numpy as np
import pytest
import skimage.data
from scipy import ndimage

import nll_jax
from nll_jax.codec.decoder import Decoder
from nll_jax.codec.pages import decode_pages, encode_pages
from nll_jax.format.container import Container
from nll_jax.format.document import Page


def field(shape, smoothness=3, seed=0):
    """Smooth noise with a standard deviation of 1."""
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), smoothness)
    return noise / noise.std()


@pytest.fixture
def size(params):
    """The bytes of a file that has been decoded and checked."""

    def measure(samples, tau=0, **options):
        data = nll_jax.encode(params, samples, tau, **options)
        decoded = nll_jax.decode(params, data)
        assert (decoded.shape, decoded.dtype) == (samples.shape, samples.dtype)
        if tau:
            np.testing.assert_allclose(decoded.astype(float), samples, rtol=0, atol=tau)
        else:
            assert decoded.tobytes() == samples.tobytes()
        return len(data)

    return measure


def in_small_tiles(params, samples, tau=0, axes=None, nodata=None, **options):
    page = Page(samples, nodata=nodata, axes=axes)
    return encode_pages(params, [page], tau, tile_shape=(5,) * samples.ndim, **options)


@pytest.mark.parametrize(
    ("shape", "axes"),
    [
        ((1,), None),
        ((20001,), None),
        ((300, 1), None),
        ((1, 1, 70), None),
        ((50, 3), "XC"),
        ((3, 9, 11), "CYX"),
        ((9, 4, 11), "XTY"),
        ((2, 3, 9, 11, 2), "tzyxc"),
        ((300, 4, 5), "TYX"),
        ((2, 1, 2, 3, 1, 2, 6, 7), None),
        ((2, 1, 2, 3, 1, 2, 6, 3), None),
        ((2100, 9), None),
    ],
)
@pytest.mark.parametrize("effort", [0, 1])
def test_any_shape_comes_back(size, shape, axes, effort):
    samples = np.random.default_rng(0).normal(size=shape).cumsum(-1).astype("f4")
    size(samples, 0.05, axes=axes, effort=effort)
    size(np.asfortranarray(samples * 9).astype(">i4")[::-1], 1, axes=axes, effort=effort)


@pytest.mark.parametrize("effort", [2, 3])
def test_higher_efforts_take_missing_samples(size, effort):
    samples = np.where(field((3, 30, 30), seed=1) > 1, np.nan, field((3, 30, 30)))
    assert size(samples, 0.01, effort=effort) <= size(samples, 0.01)


def test_an_image_is_still_written_in_format_1(params, photo):
    plain = nll_jax.encode(params, photo, 2)
    assert nll_jax.encode(params, photo, 2.7, axes="YXC", stable=False) == plain
    assert nll_jax.info(plain).format_version == 1
    assert nll_jax.info(nll_jax.encode(params, photo, 2, stable=True)).format_version == 3


def test_info_gives_the_axes_and_the_absolute_bound(params):
    samples = np.linspace(-1, 3, 60, dtype="f4").reshape(3, 4, 5)
    samples[0, 1, :2] = np.nan, -9999
    data = nll_jax.encode(params, samples, 2**-6, axes="TYX", nodata=-9999, relative=True)
    info = nll_jax.info(data)
    assert (info.axes, info.tau, info.nodata, info.stable) == ("TYX", 2**-4, -9999, True)
    assert (info.shape, info.dtype, info.pages) == (samples.shape, samples.dtype, 1)


@pytest.mark.parametrize("axes", ["YXC", "CYX"])
def test_each_channel_keeps_its_own_bound(params, axes):
    taus = (8, 8, 0, 2, 8, 0, 1)
    bands = (field((7, 9, 7), 1) * 300).astype("i2")
    samples = bands if axes == "YXC" else np.moveaxis(bands, 2, 0)
    data = in_small_tiles(params, samples, taus, axes=None if axes == "YXC" else axes, stable=True)
    errors = np.moveaxis(np.abs(nll_jax.decode(params, data) - samples), axes.index("C"), 0)
    assert tuple(errors.max(axis=(1, 2))) == taus == nll_jax.info(data).tau


def test_relative_bounds_for_channels_follow_each_channels_range(params):
    ramp = np.linspace(0, 1, 400).reshape(20, 20, 1)
    samples = ramp * (1, 1024, 1) + (0, 0, 5)
    data = nll_jax.encode(params, samples, (2**-5,) * 3, relative=True)
    assert nll_jax.info(data).tau == (2**-5, 32, 2**-5)
    decoded = nll_jax.decode(params, data)
    errors = np.abs(decoded - samples).max(axis=(0, 1))
    assert (errors <= nll_jax.info(data).tau).all() and (errors > 2**-7).all()
    again = nll_jax.encode(params, decoded, (2**-5,) * 3, relative=True)
    np.testing.assert_array_equal(nll_jax.decode(params, again), decoded)


@pytest.mark.parametrize(
    ("region", "tiles"),
    [
        (np.s_[3:4, 0:5, :], 3),
        (np.s_[4:6, 4:6, 4:6], 8),
        (np.s_[-1:, -2:, 11:99], 1),
        (np.s_[:2], 6),
        ((1, 2, 3, 3), 3),
    ],
)
def test_a_region_reads_only_its_tiles(params, region, tiles):
    data = in_small_tiles(params, field((7, 9, 12)), 0.01, axes="ZYX")
    expected = nll_jax.decode(params, data)[np.s_[1:4, 2:5] if region == (1, 2, 3, 3) else region]
    np.testing.assert_array_equal(nll_jax.decode(params, data, region=region), expected)
    needed, end = 0, len(data)
    for length in reversed(Container(data, None).header.tile_lengths):
        damaged = bytearray(data)
        damaged[end - 1] ^= 1
        end -= length
        try:
            nll_jax.decode(params, damaged, region=region)
        except nll_jax.DamagedFileError:
            needed += 1
    assert needed == tiles


def test_slices_work_on_format_1_too(params, photo):
    data = encode_pages(params, [Page(photo), Page(photo[::-1]), Page(photo // 2)], 0)
    region = np.s_[1:3, 5:9, 60:, 1:2]
    expected = nll_jax.decode(params, data)[region]
    np.testing.assert_array_equal(nll_jax.decode(params, data, region=region), expected)
    np.testing.assert_array_equal(
        nll_jax.decode(params, data, page=2, region=region[1:]), expected[1]
    )


@pytest.mark.parametrize("shape", [(5000, 512, 512), (10**6, 16, 16), (40, 4000, 4000), (10**9,)])
def test_one_slice_of_a_large_volume_lies_in_small_tiles(params, shape):
    def stop(samples):
        raise StopIteration(samples)

    page = Page(np.broadcast_to(np.float32(0), shape), axes="ZYX"[-len(shape) :])
    with pytest.raises(StopIteration) as first_tile:
        encode_pages(params, [page], 0, progress=stop)
    assert 2**13 < first_tile.value.value <= 2**20


def test_a_stack_is_cut_into_tiles_of_a_few_slices(params):
    for shape in ((300, 128, 128), (3000, 16, 16), (20, 600, 600)):
        data = nll_jax.encode(params, np.zeros(shape, "u1"), axes="ZYX")
        assert 8 <= Container(data, None).header.sheets[0].tile_shape[0] <= 256


def test_damage_is_named_and_the_rest_is_salvaged(params):
    samples = field((7, 5, 5)).astype("f4")
    data = bytearray(in_small_tiles(params, samples, axes="TYX", nodata=-1))
    data[-20] ^= 1
    with pytest.raises(nll_jax.DamagedFileError, match=r"tile 1 \(T 5 to 6, Y 0 to 4, X 0 to 4\)"):
        nll_jax.decode(params, data)
    decoder = Decoder(params, data, None, "auto", salvage=True)
    (page,) = decoder.read_pages()
    assert len(decoder.losses) == 1
    assert (page.samples[:5] == samples[:5]).all() and (page.samples[5:] == -1).all()


def test_pages_of_both_kinds_keep_their_metadata_and_exact_channels(params, photo):
    pages = [Page(field((8, 8)), {"a": b"1"}), Page(photo[..., 0] > 99), Page(photo, {}, (1,))]
    floats, mask, colour = decode_pages(params, encode_pages(params, pages, 3))
    assert floats.metadata == {"a": b"1"} and (mask.samples == pages[1].samples).all()
    errors = np.abs(colour.samples.astype(int) - photo).max(axis=(0, 1))
    assert (colour.exact_channels, errors.tolist()) == ((1,), [3, 0, 3])


@pytest.mark.parametrize(
    "limits", [{"max_samples": 119}, {"max_pixels": 59}, {"max_channels": 1}], ids=str
)
def test_limits_cover_volumes(params, limits):
    samples, limits = np.zeros((3, 2, 4, 5), "f8"), nll_jax.Limits(**limits)
    with pytest.raises(nll_jax.LimitError):
        nll_jax.encode(params, samples, axes="TCYX", limits=limits)
    with pytest.raises(nll_jax.LimitError):
        nll_jax.decode(params, nll_jax.encode(params, samples, axes="TCYX"), limits=limits)


@pytest.mark.parametrize("dtype", ["f4", "i2"])
@pytest.mark.parametrize("axes", ["ZYX", "YZX", "YXZ"])
def test_forgotten_axes_cost_little(size, axes, dtype):
    slices = [ndimage.gaussian_filter(s, 2) for s in field((12, 64, 64), 0)]
    samples = (np.array(slices) * 2000).astype(dtype).transpose(["ZYX".index(a) for a in axes])
    # The trial may choose other letters for the same plane, which can change a few bytes.
    assert size(samples, 1) <= 1.01 * size(samples, 1, axes=axes)


def test_without_stable_the_model_rounds_floats(params):
    samples = (290 + field((64, 64))).astype("f4")
    for tau in (0.01, 0.0433, 0.1):
        decoded = nll_jax.decode(params, nll_jax.encode(params, samples, tau, stable=False))
        assert np.diff(np.unique(decoded)).min() < tau / 2


def test_missing_samples_cost_only_their_mask(size):
    sea = (280 + 5 * field((256, 256)) + 0.3 * field((256, 256), 0, seed=2)).astype("f4")
    land = field((256, 256), 12, seed=1) > 0
    masked = size(np.where(land, np.nan, sea), 0.01)
    # Samples on the coast lack some of their neighbours, and so cost more than those at sea.
    assert masked < 1.1 * (1 - land.mean()) * size(sea, 0.01) + size(land)


def test_coasts_do_not_undo_the_gain_of_the_fit_on_a_smooth_field(size, predictive_params):
    land = field((256, 256), 12, seed=1) > 0
    sea = np.where(land, np.nan, 280 + 5 * field((256, 256))).astype("f4")
    # The fit saves a quarter here. A tenth is asked for, so that retraining does not fail this.
    assert size(sea, 0.01) < 0.9 * len(nll_jax.encode(predictive_params, sea, 0.01))


@pytest.mark.parametrize(("fill", "tau"), [(9.97e36, 0.01), (-9999, 0.2), (9.97e36, 0)])
def test_an_undeclared_fill_costs_no_more_than_nan(params, size, fill, tau):
    sea, land = field((96, 96)).astype("f4"), field((96, 96), 8, seed=1) > 0
    filled = np.where(land, np.float32(fill), sea)
    assert size(filled, tau) <= size(np.where(land, np.nan, sea), tau)
    assert (nll_jax.decode(params, nll_jax.encode(params, filled, tau))[land] == filled[land]).all()


PACKINGS = {
    "whole": lambda k: k.astype("f4"),
    "whole, in float64": lambda k: k * 3.0 - 1e9,
    "decimal": lambda k: (k / 100).astype("f4"),
    "decimal, in float64": lambda k: k / 100,
    "scaled in float32": lambda k: k.astype("f4") * np.float32(0.0018311) + np.float32(273.15),
    "scaled in float64": lambda k: k * 0.00183116235 - 2.71,
    "wide integers": lambda k: k.astype("i8") * 10**12 + 7,
}


@pytest.mark.parametrize("name", PACKINGS)
def test_packed_integers_cost_what_the_integers_do(size, name):
    integers = (field((128, 160), 1.2) * 700).astype("i2")
    # A scale that was not applied in our own order of operations misses the last bit of some
    # samples, and those need corrections.
    assert size(PACKINGS[name](integers)) <= 1.03 * size(integers)


@pytest.mark.parametrize("name", ["whole", "decimal", "decimal, in float64", "wide integers"])
def test_that_holds_beyond_16_bits(size, name):
    integers = (field((128, 160), 3) * 90_000).astype("i4")
    # The scale and the offset are stored too.
    assert size(PACKINGS[name](integers)) <= size(integers) + 32


def shuffled_zstd(samples):
    planes = samples.view("u1").reshape(-1, samples.itemsize).T
    return len(imagecodecs.zstd_encode(planes.tobytes(), 9))


NOISE = np.random.default_rng(0).normal(size=(4, 100, 100))
EXACT = {
    "smooth float32": lambda: (280 + field((4, 100, 100))).astype("f4"),
    "smooth float64 around zero": lambda: field((4, 100, 100)),
    "float32 noise": lambda: NOISE.astype("f4"),
    "float16 noise": lambda: NOISE.astype("f2"),
    "float32 in float64": lambda: field((4, 100, 100)).astype("f4").astype("f8"),
    "wide counts": lambda: np.exp(9 + 3 * NOISE).astype("i8"),
    "timestamps": lambda: (1.7e18 + np.abs(NOISE).cumsum() * 1e9).astype("i8"),
}


@pytest.mark.parametrize("name", EXACT)
def test_exact_numbers_are_no_larger_than_shuffled_zstd(size, name):
    samples = EXACT[name]()
    assert size(samples) <= shuffled_zstd(samples)


@pytest.mark.parametrize("dtype", ["i4", "u8", "f4"])
def test_labels_are_no_larger_than_zstd(size, dtype):
    regions, count = ndimage.label(skimage.data.coins() > 110)
    names = np.random.default_rng(0).integers(0, 2**31, count + 1)
    for labels in (regions.astype(dtype), names[regions].astype(dtype)):
        assert size(labels) <= len(imagecodecs.zstd_encode(labels.tobytes(), 9))


@pytest.mark.parametrize(
    ("samples", "options", "cause"),
    [
        (np.zeros((2, 2), "c8"), {}, "real and imaginary"),
        (np.zeros((2, 2), object), {}, "not object"),
        (np.zeros(2, "i4,f4"), {}, "each field"),
        (np.zeros(2, "M8[s]"), {}, "datetime64"),
        (np.float32(1), {}, "1 to 8 axes"),
        (np.zeros((1,) * 9), {}, "1 to 8 axes"),
        (np.zeros((2, 2)), {"axes": "ZYX"}, "2 axes"),
        (np.zeros((2, 2)), {"axes": "XX"}, "all different"),
        (np.zeros((2, 2)), {"axes": "ZT"}, "must be X"),
        (np.zeros((2, 2)), {"axes": ("Y", "X")}, "no string"),
        (np.zeros((2, 2)), {"tau": np.nan}, "tau cannot be nan"),
        (np.zeros((2, 2)), {"tau": np.inf}, "tau cannot be inf"),
        (np.zeros((2, 2)), {"tau": ()}, "must be a number"),
        (np.zeros((2, 2, 3)), {"tau": (1, 2)}, "3 channel"),
        (np.zeros((2, 2)), {"tau": (1, 2), "axes": "YX"}, "1 channel"),
        (np.zeros((2, 2)), {"nodata": "none"}, "must be a number"),
        (np.zeros((2, 2), "i4"), {"nodata": 0.5}, "whole number"),
        (np.zeros((2, 2)), {"stable": "no"}, "True or False"),
    ],
)
def test_a_refusal_names_its_cause(params, samples, options, cause):
    with pytest.raises(nll_jax.NllError, match=cause):
        nll_jax.encode(params, samples, **options)


@pytest.mark.parametrize(
    "region", [np.s_[::2], np.s_[3:3], np.s_[1, :], np.s_[:, :, :], np.s_[0.5:]]
)
def test_a_bad_region_is_refused(params, region):
    with pytest.raises(nll_jax.NllError, match="region"):
        nll_jax.decode(params, nll_jax.encode(params, np.zeros((4, 4))), region=region)
