"""The command, judged by NumPy and Pillow."""

import os
import subprocess

import numpy as np
import pytest
from PIL import Image

import nll_jax
from nll_jax.cli.main import main
from nll_jax.codec.pages import encode_pages
from nll_jax.format.document import Page
from tests.golden import manifest

ENTRIES = manifest.load()
DOCUMENT = manifest.FOLDER / "document.nll"


@pytest.fixture
def nlldec(built, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0, **options):
        line = [built / "nlldec", *map(str, arguments)]
        done = subprocess.run(line, capture_output=True, **options)
        assert done.returncode == status, done.stderr
        return done.stderr.decode() if status else done.stdout

    return run


@pytest.fixture
def save(params, tmp_path):
    def write(*pages, tau=0, **options):
        pages = [page if isinstance(page, Page) else Page(page) for page in pages]
        (tmp_path / "a.nll").write_bytes(encode_pages(params, pages, tau, **options))
        return "a.nll"

    return write


def test_every_golden_page_is_written_as_npy(nlldec):
    for name, entry in ENTRIES.items():
        for number, page in enumerate([] if entry["layered"] else entry["pages"]):
            nlldec(manifest.FOLDER / name, "a.npy", "--page", number)
            assert manifest.describe_page(np.load("a.npy"), {}) == page | {"metadata": {}}, name


def test_pages_are_stacked_and_keep_their_byte_order(nlldec, save, photo):
    pages = (photo.transpose(2, 0, 1).astype(int) * 200).astype(">u2")
    nlldec(save(*pages), "a.npy")
    assert np.load("a.npy").dtype == ">u2" and np.array_equal(np.load("a.npy"), pages)


def test_an_array_larger_than_a_slab(nlldec, save):
    array = (np.arange(40)[:, None, None] * 1000 + np.zeros((40, 300, 300))).astype("i4")
    nlldec(save(Page(array, axes="ZYX")), "a.npy", "--threads", 3)
    assert np.array_equal(np.load("a.npy"), array)


def test_netpbm(nlldec, save, photo):
    grey = photo[:, :61, 0]
    for name, image in [("a.ppm", photo), ("a.pgm", grey * np.uint16(257)), ("a.pbm", grey > 150)]:
        nlldec(save(image), name)
        assert np.array_equal(Image.open(name), image)
    rgba = photo[..., [0, 1, 2, 0]]
    header, samples = nlldec(save(rgba), "-", "--format", "pam").split(b"ENDHDR\n", 1)
    assert header == b"P7\nWIDTH 64\nHEIGHT 48\nDEPTH 4\nMAXVAL 255\nTUPLTYPE RGB_ALPHA\n"
    assert samples == rgba.tobytes()


@pytest.mark.parametrize("suffix", ["pgm", "npy"])
def test_metadata_has_the_say_that_it_has_for_nll_decode(nlldec, save, photo, suffix):
    """A maximum, white at zero, and a stack of slices."""
    deep = np.minimum(photo.T.astype("u2") * 6, 1000)
    for page in [
        Page(deep[0], {"maximum": b"1000"}),
        Page(deep[0] // 5, {"maximum": b"200", "colour": b"min-is-white"}),
        Page(deep, axes="ZYX"),
    ]:
        nlldec(save(page, tau=9), f"c.{suffix}")
        assert main(["decode", "a.nll", "-qfo", f"python.{suffix}"]) == 0
        load = np.load if suffix == "npy" else lambda name: np.fromfile(name, "u1")
        assert np.array_equal(load(f"c.{suffix}"), load(f"python.{suffix}"))


@pytest.mark.slow
def test_an_archived_file_is_restored_with_its_mode_and_time(nlldec, tmp_path, photo):
    # Rows from the bottom up, with padding, and more of them than are decoded at once.
    Image.fromarray(photo[:, :61]).resize((2501, 2400), Image.NEAREST).save("a.bmp")
    Image.fromarray(photo).save("a.jpg")
    np.save("a.npy", np.asfortranarray(photo / 3))
    for name in "a.bmp", "a.jpg", "a.npy":
        os.chmod(name, 0o640), os.utime(name, ns=(0, 10**18 + 7))
        effort = "0" if name == "a.bmp" else "1"
        assert main(["encode", "--archive", "-q", "--effort", effort, name]) == 0
        nlldec(f"{name}.nll", f"back-{name}")
        assert (tmp_path / f"back-{name}").read_bytes() == (tmp_path / name).read_bytes()
        status = os.stat(f"back-{name}")
        assert (status.st_mode & 0o777, status.st_mtime_ns) == (0o640, 10**18 + 7)
    assert "stored whole" in nlldec("a.jpg.nll", "x.npy", status=1)
    for name in "coded.png", "link":
        assert "not supported" in nlldec(manifest.FOLDER / f"archive/{name}.nll", "x", status=1)
    assert not os.path.lexists("x")


def test_pipes(nlldec, save, photo, tmp_path):
    data = (tmp_path / save(photo)).read_bytes()
    assert nlldec("-", "-", "--format", "ppm", input=data) == b"P6\n64 48\n255\n" + photo.tobytes()


def test_info_and_version(nlldec):
    assert b"page 4: uint16, YXC 32 x 40 x 3, tau 1\n" in nlldec("--info", DOCUMENT)
    assert nlldec("--version").decode() == f"nlldec {nll_jax.__version__}\n"


def test_a_refusal_names_its_cause_and_loses_nothing(nlldec, tmp_path, save, photo):
    (tmp_path / "cut.nll").write_bytes(DOCUMENT.read_bytes()[:-1])
    (tmp_path / "old.npy").write_text("old")
    save(Page(photo[..., [0, 1, 2, 0]], {"colour": b"CMYK"}))
    for cause, *arguments in [
        ("cut short", "cut.nll", "old.npy"),
        ("tile 7 is damaged", "cut.nll", "old.npy", "--page", 5),
        ("not a .nll file", "old.npy", "x.npy"),
        ("No such file", "none.nll", "old.npy"),
        ("No such file", DOCUMENT, "none/x.npy", "--page", 0),
        ("Is a directory", ".", "old.npy"),
        ("is the input", "cut.nll", "./cut.nll", "--format", "npy"),
        ("not supported", manifest.FOLDER / "layered-effort1-uint8.nll", "old.npy"),
        ("--page", DOCUMENT, "old.npy"),
        ("no page 6", DOCUMENT, "old.npy", "--page", 6),
        ("4 channels", DOCUMENT, "x.ppm", "--page", 0),
        ("int16", DOCUMENT, "x.pgm", "--page", 5),
        ("neither grey nor RGB", "a.nll", "x.pam"),
        ("name the output", DOCUMENT, "x.png"),
        ("--archive", DOCUMENT, "x", "--format", "original"),
        ("max_pages", DOCUMENT, "old.npy", "--max-pages", 5),
        ("No space left", DOCUMENT, "/dev/full", "--page", 0, "--format", "npy"),
    ]:
        if "/dev/full" not in arguments or os.path.exists("/dev/full"):
            assert cause in nlldec(*arguments, status=1)
    for arguments in [], ["a", "b", "--page", "-1"], ["a", "b", "--format", "png"], ["--what"]:
        assert "usage:" in nlldec(*arguments, status=2)
    assert sorted(os.listdir()) == ["a.nll", "cut.nll", "old.npy"]
    assert (tmp_path / "old.npy").read_text() == "old"


def test_the_output_is_no_more_open_than_the_input(nlldec, save, photo):
    os.chmod(save(photo), 0o600)
    nlldec("a.nll", "a.ppm")
    assert os.stat("a.ppm").st_mode & 0o777 == 0o600
