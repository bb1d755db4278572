import dataclasses

import numpy as np
import pytest
from PIL import Image

from nll_jax import DamagedFileError
from nll_jax.files import read_pages
from nll_jax.files.writing import default_format, write_pages

GREY = "P2\n# made by hand\n3 1\n1000\n0 500 # middle\n1000\n"


@pytest.mark.parametrize(
    "data, expected",
    [
        (GREY.encode(), [[0, 500, 1000]]),
        (GREY.encode("utf-16"), [[0, 500, 1000]]),
        (GREY.replace("\n", "\r\n").encode("utf-8-sig"), [[0, 500, 1000]]),
        (b"P1 3 1 010", [[True, False, True]]),
        (b"P3 1 1 255 1 2 3", [[[1, 2, 3]]]),
        (b"P4 3 2\n\x40\xa0", [[True, False, True], [False, True, False]]),
        (b"P5 2 1 255\n\n#", [[10, 35]]),
        (b"P5 2 1 255\r\n#", [[10, 35]]),
        (b"P5\r\n2 1\r\n255\r\nAB", [[65, 66]]),
        (b"P5 2 1 255\r\nAB", [[65, 66]]),
        (b"P6 1 1 65535\n\1\0\0\2\xff\xff\n", [[[256, 2, 65535]]]),
        (b"P7\nWIDTH 1\nHEIGHT 1\nDEPTH 2\nMAXVAL 255\nENDHDR\nAB", [[[65, 66]]]),
    ],
)
def test_forms(data, expected):
    (page,) = read_pages(data)
    assert page.samples.tolist() == expected


def test_maxval_and_comments_come_back_and_samples_stay_in_range():
    (page,) = read_pages(GREY.encode())
    assert default_format([page]) == "pgm"
    written = write_pages([dataclasses.replace(page, samples=page.samples + 2)], "pgm")
    assert written == b"P5\n# made by hand\n# middle\n3 1\n1000\n\0\2\1\xf6\3\xe8"


def test_several_images_are_pages(convert):
    data = b"P5\n1 1\n255\nAP6\n1 1\n255\nBCDP4\n1 1\n\x80"
    assert [page.samples.tolist() for page in read_pages(data)] == [
        [[65]],
        [[[66, 67, 68]]],
        [[False]],
    ]
    assert convert(data, "pnm").getvalue() == data


@pytest.mark.parametrize("shape, dtype", [((5, 11), "?"), ((5, 3), "u2"), ((5, 3, 3), "u1")])
def test_pillow_agrees(noise, by_pillow, convert, shape, dtype):
    samples = noise(shape, dtype)
    data = by_pillow(samples, "PPM")
    assert np.array_equal(read_pages(data)[0].samples, samples)
    assert np.array_equal(Image.open(convert(data, "pnm")), samples)


@pytest.mark.parametrize(
    "data, cause",
    [
        (b"P5 2 2 255\nABC", "truncated"),
        (b"P5 1 1 255\nABC", "more data"),
        (b"P2 2 1 255 1", "promises 2 samples"),
        (b"P2 1 1 255 1 2", "promises 1 samples"),
        (b"P2 1 1 255 4294967297", "above the maxval"),
        (b"P2 2 1 255\n1 2.5", "line 2"),
        (b"P2 2 1 255\n1 -2", "line 2"),
        (b"P2 1 1 70000 1", "maxval is from 1 to 65535"),
        (b"P2 1 x 255 1", "height"),
    ],
)
def test_bad_files_name_the_cause(data, cause):
    with pytest.raises(DamagedFileError, match=cause):
        read_pages(data)
