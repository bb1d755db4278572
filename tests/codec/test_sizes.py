"""Real medical and satellite images, against real peers."""

import imagecodecs
import numpy as np
import pytest
import tifffile

import nll_jax
from nll_jax.codec.pages import decode_pages, encode_pages
from nll_jax.format.document import Page


@pytest.mark.parametrize("tau", [0, 2])
@pytest.mark.parametrize(
    "name, nodata",
    [("deep/mr_stack", None), ("deep/ct_head", None), ("geo/RGB.byte", 0), ("geo/shade", 255)],
)
def test_smaller_than_jpeg_ls(params, data_dir, assert_within, name, nodata, tau):
    samples = tifffile.imread(data_dir / f"{name}.tif")
    planes = list(samples) if name.endswith("stack") else [samples]
    data = encode_pages(params, [Page(plane, nodata=nodata) for plane in planes], tau)
    peer = 0
    for plane, page in zip(planes, decode_pages(params, data), strict=True):
        assert_within(page.samples, plane, tau)
        np.testing.assert_array_equal(page.samples == nodata, plane == nodata)
        unsigned = (plane - plane.min()).astype(f"u{plane.itemsize}")
        peer += len(imagecodecs.jpegls_encode(unsigned, level=tau))
    assert len(data) < peer


@pytest.mark.slow
def test_a_mask_at_effort_2_is_smaller_than_jpeg_xl(params, data_dir):
    mask = tifffile.imread(data_dir / "geo/shade.tif")
    peer = imagecodecs.jpegxl_encode(mask, lossless=True, effort=7)
    assert len(nll_jax.encode(params, mask, effort=2)) < len(peer)
