"""A tau that erases a file's content, and a name that misstates it."""

import gzip
from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image

WARNING = "warning: tau is at least half the range"


@pytest.mark.parametrize("archive", [(), ("--archive",)])
@pytest.mark.parametrize(
    ("dtype", "high", "flags", "warns"),
    [
        ("u1", 4, (2,), True),
        ("u1", 5, (2.9,), False),
        ("u1", 1, (0.9,), False),
        ("u1", 0, (2,), False),
        ("?", 1, (2,), False),
        ("f4", 1, (0.5,), True),
        ("u1", 255, (0.5, "--relative"), True),
        ("u1", 1, (0.5, "--relative"), False),
        ("f4", 0.1, (0.4, "--relative"), False),
    ],
)
def test_a_tau_of_half_the_range_is_a_warning(nll, waves, archive, dtype, high, flags, warns):
    np.save("a.npy", waves((30, 40), dtype, high=high))
    run = nll("encode", "a.npy", "--tau", *flags, *archive)
    # In an archive, so few values are taken for classes.
    is_exact = bool(archive) and (dtype, high) == ("u1", 4)
    assert (run.status, f"a.npy: {WARNING}" in run.err) == (0, warns and not is_exact)
    assert not is_exact or "kept exact, because it has few values (5)" in run.out


def test_the_range_is_that_of_what_tau_applies_to(nll, waves):
    small, large = waves((30, 40), high=1), waves((30, 40))
    Image.fromarray(np.dstack([small, large])).save("a.png")
    Image.fromarray(np.dstack([large, small])).save("b.png")
    np.save("c.npy", np.where(large < 50, 255, small))
    np.save("d.npy", np.dstack([large, small]))
    for name, flags, warns in (
        ("a.png", (2,), True),
        ("b.png", (2,), False),
        ("c.npy", (2, "--nodata", 255), True),
        ("d.npy", ("2,0",), False),
        ("d.npy", ("0,2",), True),
    ):
        run = nll("encode", name, "--force", "--tau", *flags)
        assert (run.status, WARNING in run.err) == (0, warns)
    units = [fits.ImageHDU(large / 255, name=name) for name in ("DQ", "ERR")]
    fits.HDUList([fits.PrimaryHDU(large), *units]).writeto("e.fits")
    assert f"{WARNING} of page 2, so" in nll("encode", "e.fits", "--tau", 2).err


@pytest.mark.parametrize("name", ["binary_mask.tif", "labels.png", "labelsTr/case_001.tif"])
def test_images_that_are_named_as_labels_are_exact(trip, waves, name):
    Path(name).parent.mkdir(exist_ok=True)
    Image.fromarray(labels := waves((60, 80), high=20)).save(name)
    done = trip(name, 2)
    assert done.whole is None and np.array_equal(Image.open(done.after), labels)


def test_a_restored_file_takes_no_name_that_misstates_it(nll, waves):
    samples = waves((30, 40))
    for name in ("a.nii", "a.nii.gz"):
        nibabel.save(nibabel.Nifti1Image(samples, np.eye(4)), name)
    tifffile.imwrite("wrong.jpg", samples)
    Path("a.tif.gz").write_bytes(gzip.compress(Path("wrong.jpg").read_bytes()))
    Path("a.tgz").write_bytes(gzip.compress(b"text"))
    Path("a.gif").write_bytes(b"GIF89a")
    Image.fromarray(np.dstack([samples] * 3)).save("a.ppm")
    for name, refused, taken in (
        ("a.nii.gz", "b.nii b.nii.bz2 b.fits.gz", "b.NII.GZ b.gz b"),
        ("a.nii", "b.nii.gz b.jpg b.dcm b.zip", "b.nii b.1"),
        ("a.tif.gz", "b.tif", "b.tiff.gz"),
        ("wrong.jpg", "b.bmp", "b.jpeg b.tif"),
        ("a.tgz", "b.zip", "b.tar.gz"),
        ("a.gif", "b.jpg b.gif.gz", "b.gif"),
        ("a.ppm", "b.pgm", "b.pnm b.ppm"),
    ):
        nll("encode", "--archive", name)
        for output in refused.split():
            assert nll("decode", f"{name}.nll", "-o", Path(f"{name}-out", output)).status == 1
        assert not list(Path().glob(f"{name}-out/*"))
        for output in taken.split():
            assert nll("decode", f"{name}.nll", "-o", Path(f"{name}-out", output)).status == 0
    assert "end the name in .nii.gz" in nll("decode", "a.nii.gz.nll", "-o", "b.nii").err
    assert f"{Path('a.nii').stat().st_size:,} bytes unzipped" in nll("info", "a.nii.gz.nll").out
