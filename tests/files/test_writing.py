import os

import numpy as np
import pytest

from nll_jax import DamagedFileError, NllError
from nll_jax.files.comparison import compare
from nll_jax.files.io.atomic import write_atomically
from nll_jax.files.metadata import NotKeptWarning
from nll_jax.files.writing import default_format, write_pages
from nll_jax.format.document import Page


def blank(shape, dtype="u1", **fields):
    return Page(np.zeros(shape, dtype), **fields)


@pytest.mark.parametrize(
    "pages, format",
    [
        ([blank((2, 2, 4), "u2")], "png"),
        ([blank((2, 2), "?")], "png"),
        ([blank((2, 2), "i2")], "tif"),
        ([blank((2, 2, 5))], "tif"),
        ([blank((2, 2), nodata=0)], "tif"),
        ([blank((2, 2))] * 2, "tif"),
        ([blank((2, 2, 1))], "npy"),
        ([blank((2, 2), "f4", nodata=0.5)], "tif"),
        ([blank((2, 2), "u4")], "tif"),
        ([blank(2)], "npy"),
        ([blank((2, 2, 3), axes="ZYX")], "npy"),
        ([blank((2, 2, 2, 2), axes="TZYX")] * 2, "npy"),
    ],
)
def test_the_default_holds_everything(pages, format, recwarn):
    assert default_format(pages) == format
    assert write_pages(pages, format)
    # What an earlier test left open may be collected at any time.
    assert not [each for each in recwarn if each.category is not ResourceWarning]


@pytest.mark.parametrize(
    "pages, format, cause",
    [
        ([blank((2, 2), "i2")], "png", "signed"),
        ([blank((2, 2), "f2")], "png", "float16 samples; write a .tif"),
        ([blank((2, 2), "u4")], "pgm", "uint32"),
        ([blank(2, axes="X")], "tif", "axes X; write a .npy"),
        ([blank((2, 2, 3), axes="YZX")], "tif", "axes YZX"),
        ([blank((2, 2, 3), axes="ZYX")], "png", "2 pages"),
        ([blank((2, 2, 5))], "png", "5 channels"),
        ([blank((2, 2))] * 2, "png", "2 pages"),
        ([blank((2, 2, 4))], "ppm", "4 channels"),
        ([blank((2, 2, 3))], "pgm", "3 channels"),
        ([blank((2, 2))], "pbm", "more than one bit"),
        ([blank((2, 2)), blank((2, 3))], "npy", "different shapes"),
    ],
)
def test_narrowing_is_refused(pages, format, cause):
    with pytest.raises(NllError, match=cause):
        write_pages(pages, format)


def test_metadata_without_a_place_is_named():
    with pytest.warns(NotKeptWarning, match="the ICC profile; the no-data value"):
        write_pages([blank((2, 2), metadata={"icc": b"x"}, nodata=0)], "pgm")


@pytest.mark.parametrize("format", ["png", "tif"])
@pytest.mark.parametrize("name", ["resolution", "maximum", "tiff"])
def test_senseless_metadata_is_a_refusal(name, format):
    with pytest.raises(DamagedFileError):
        write_pages([blank((2, 2), metadata={name: b"nonsense"})], format)


def test_comparison_measures_and_finds_broken_promises():
    original = Page(np.array([[[0, 9], [255, 9]]], np.uint8), {"icc": b"x"})
    decoded = Page(np.array([[[2, 9], [255, 8]]], np.uint8), {}, (1,), 0)
    found = compare([decoded], [original])
    assert found.max_error == 2
    # The two formulas differ only in float64's rounding.
    assert found.psnr == pytest.approx(10 * np.log10(255**2 / (5 / 4)), rel=1e-12)
    assert found.broken_promises == ("an exact channel differs", "the no-data samples differ")
    assert found.changed_metadata == ("icc",)


@pytest.mark.parametrize("has_links", [True, False])
def test_an_existing_file_is_replaced_only_on_request(tmp_path, monkeypatch, has_links):
    def refuse(*_, **__):
        raise PermissionError

    if not has_links:
        monkeypatch.setattr(os, "link", refuse)
    path = tmp_path / "new" / ("a" * 255)
    write_atomically(path, b"first")
    path.chmod(0o600)
    with pytest.raises(FileExistsError):
        write_atomically(path, b"second")
    assert path.read_bytes() == b"first"
    write_atomically(path, b"third", overwrite=True)
    assert (path.read_bytes(), path.stat().st_mode & 0o777) == (b"third", 0o600)
    assert list(path.parent.iterdir()) == [path]


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    (path := tmp_path / "a").write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        write_atomically(path, b"new", overwrite=True)
    assert [(p.name, p.read_bytes()) for p in tmp_path.iterdir()] == [("a", b"old")]
