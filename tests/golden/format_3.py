"""The golden files of format 3: every dtype, effort, map, field and method."""

import dataclasses

import numpy as np
import skimage.data

from nll_jax.codec.pages import encode_pages
from nll_jax.format.document import Page, Tolerance


def cases():
    """By name: the pages, tau and the other options."""
    photo = skimage.data.astronaut()[90:110, 190:214]
    whole = photo.astype(np.int64)
    field = 280 + whole / 7 + np.sin(whole) / 50
    gaps = np.where(photo > 190, np.nan, field).astype("f4")
    gaps[0, :12, 0], gaps[1, 1] = 1e30 * np.arange(1, 13), (np.inf, -np.inf, -9999)
    hill = np.sin(np.arange(40) / 9)[:, None] * np.cos(np.arange(50) / 13)
    heights = np.stack([hill * np.cos(layer / 5) + layer / 30 for layer in range(4)])
    hills = np.where(hill > 0.8, np.nan, heights).astype("f4")
    t, y, x = np.indices((4, 64, 37))
    waves = (x * x * (y + 9 * t) // 50 + (x * y) ** 3 % (1 + x) + 999 * (x * y == 77)) * 1.0
    waves[:, 20:30, 5:9] = np.nan
    grey, model = photo[..., 1], {"fallback": False}
    spread = np.dstack([grey // 8 * 5, (grey // 8).astype(int) ** 2 // 5, grey // 4 * 3 + 1])
    layered = np.dstack([grey, grey * 0 + 9, grey, photo[..., 0]])
    wide = np.exp(whole / 20 - 6) * np.sign(whole - 60)
    patchy = np.where(hill > 0.8, 0, np.exp(3 * hill))
    series = np.cumsum(np.sin(whole.ravel() / 40.0)).astype("f4")
    # A constant layer and a copied one, between layers that have missing samples.
    holed = np.where(hill > 0.8, np.nan, [heights[0], hill * 0, heights[0], heights[2]])
    scaled = np.where(photo > 190, np.nan, whole.astype("f4") * np.float32(0.0123) + 9)
    ridge = np.sin(np.arange(400) / 25)[:, None] * np.cos(np.arange(24) / 9)
    t, y, x = np.indices((6, 40, 50))
    shifting = (np.sin(y / 7 + 2 * t) * np.cos(x / 9 - 2 * t * t)).astype("f4")
    for name, (page, tau, options) in {
        "bool": (Page(photo.T > 150, axes="ZYX"), 0, model),
        "uint8": (Page(photo), (2, 0, 2), {}),
        "uint8-fast": (Page(photo), 0, {"effort": 0}),
        "uint8-layers": (Page(layered), (1,) * 4, {}),
        "uint8-lists": (Page(np.tile(spread, (2, 2, 1)).astype("u1")), (0,) * 3, model),
        "int8": (Page((whole - 128).astype("i1"), nodata=50), 2, {}),
        "uint16": (Page((whole * 9).astype("u2")[..., 0].ravel()[:-3]), 3, {"stable": True}),
        "uint16-stride": (Page((whole * 257).astype("u2"), axes="YXT"), 300, {}),
        "int16": (Page((whole * 3 - 500).astype(">i2")), 9, {"stable": True, "keep_ends": True}),
        "int16-flat": (Page((whole // 60).astype("i2"), axes="YXT"), 2, model),
        "int16-interleaved": (
            Page(np.resize(whole.ravel()[:67] ** 3 % 9973, (6, 24, 3)).astype("i2")),
            0,
            {"stable": True},
        ),
        "uint32": (Page((whole**4).astype("u4")), 0, {}),
        "int32": (Page((whole // 64 * 10**8 + whole // 128).astype("i4")), 0, model),
        "int32-labels": (Page((whole // 64 * 3).astype("i4"), axes="YXT"), 0, {"effort": 0}),
        "uint64": (Page(whole.astype("u8") + np.uint64(2**63)), 1, {"effort": 2}),
        "int64": (Page(whole**7 * (1 - whole % 2 * 2)), 2**30, model),
        "float16": (Page((field - 300).astype("f2")), 0.02, {}),
        "float16-pointwise": (Page((wide / 999).astype("f2")), 0, {"pointwise": 0.05, "effort": 0}),
        "float32-pointwise": (Page(wide.astype("f4")), (0, 1e-3, 0), {"pointwise": 0.01}),
        "float64-pointwise": (Page(patchy), 0, {"pointwise": 0.05, "stable": False}),
        "float32": (Page(gaps, {"note": b"golden" * 9}, nodata=-9999, axes="YXT"), 0.05, {}),
        "float32-fast": (Page(gaps, axes="YXT"), 0.002, {"effort": 0}),
        "float32-fast-bands": (Page(waves.astype("f4"), axes="TYX"), 0.5, {"effort": 0}),
        "float32-effort3": (Page(gaps, axes="XCY"), 0.05, {"effort": 3, "stable": False}),
        "float32-kept": (Page((whole / 7 - 24).astype("f4"), kept=(0,)), 0.3, {}),
        "float32-smooth": (Page(hill.astype("f4")), 0.02, {"stable": False}),
        "float32-smooth-coast": (Page(hills, axes="ZYX"), 0.02, {"stable": False}),
        "float32-smooth-dry": (Page(np.maximum(hill, 0).astype("f4")), 0.02, {"stable": False}),
        "int16-smooth": (Page((900 * heights).astype("i2"), axes="ZYX"), 20, {}),
        "float32-scaled": (Page(whole.astype("f4") * np.float32(0.0123) + np.float32(9)), 0, {}),
        "float32-upsampled": (Page(gaps[:9, :9].repeat(3, 0).repeat(2, 1), axes="YXT"), 0.1, {}),
        "float32-lines": (Page(gaps[2:, None, :, 1].repeat(5, 1), axes="ZYX"), 0.1, {}),
        "float64": (Page(field[None, :, None]), (1e-3,) * 3, {"relative": True}),
        "float64-quotients": (Page(whole**2 / 100), 0, model),
        "float64-products": (Page(whole**3 * 0.001), 0, model),
        "float64-plain": (Page(np.exp(np.sin(whole[:4].cumsum()) * 99)), 0, {}),
        "float32-fast-series": (Page(series), 0.01, {"effort": 0}),
        "float32-fast-column": (Page(series.reshape(8, -1, 1), axes="ZYX"), 0.01, {"effort": 0}),
        "float32-fast-narrow": (Page(waves[0, :, 6:9], axes="YX"), 0.5, {"effort": 0}),
        "float32-layers-missing": (Page(holed.astype("f4"), axes="ZYX"), 0.001, {}),
        "float32-scaled-missing": (Page(scaled.astype("f4")), 0, {}),
        "float32-low-bits": (Page(field.astype("f4") * 100), 0.004, {}),
        "float32-vast": (Page(np.exp(whole[..., 0] / 9).astype("f4")), 0.3, {}),
        "float32-smooth-layers": (Page(shifting, axes="ZYX"), 0.02, {"stable": False}),
        "float32-smooth-ridge": (Page(ridge.astype("f4")), 0.02, {"stable": False}),
        "uint8-noise": (Page((whole.cumsum() ** 3 % 65521 % 256).astype("u1")[:99]), 0, {}),
        "float64-empty": (Page(np.full((3, 4), np.nan)), 1, {}),
    }.items():
        yield name, [page], tau, options
    pages = [Page(gaps), Page(photo, tolerance=Tolerance((3,)))]
    yield "tiles", pages, 0.1, {"tile_shape": (12, 16, 2)}


def golden_files(params):
    """Each file's name, bytes and pages. One model has every case, and the others a few."""
    for name, pages, tau, options in cases():
        if params.name == "adaptive" or name in ("uint8", "float32"):
            model = "" if params.name == "adaptive" else f"{params.name}-"
            yield f"format3-{model}{name}", encode_pages(params, pages, tau, **options), pages
    if params.name == "adaptive":
        # The header spells out the name of a model that is not shipped.
        renamed = dataclasses.replace(params, name="modèle")
        photo = skimage.data.astronaut()[90:110, 190:214].astype("f4")
        pages = [Page(photo, {"note": b"golden", "other": b""}, exact_channels=(1,))]
        yield "format3-named-model", encode_pages(renamed, pages, 2), pages
