import numpy as np
import pytest
from PIL import Image
from skimage.metrics import peak_signal_noise_ratio

import nll_jax


def test_the_error_and_the_psnr_are_reported(nll, picture, photo, params, tmp_path):
    nll("encode", picture(), "--tau", 2)
    decoded = nll_jax.decode(params, (tmp_path / "a.nll").read_bytes())
    assert nll("verify", "a.nll") == (0, "a.nll: sound, tau 2\n", "")
    run = nll("verify", "a.nll", "a.png", "--json")
    (file,) = run.report["files"]
    assert (run.status, run.err, file["max_error"]) == (0, "", 2)
    # The two differ only in the order of their float64 sums.
    assert file["psnr"] == pytest.approx(peak_signal_noise_ratio(photo, decoded), rel=1e-12)


@pytest.mark.parametrize(
    ("tau", "moved", "shown"),
    [(0.5, 0.123412, "0.1235"), (0.1234567, 0.1234561, "0.1234561"), (0.5, 0.500001, "0.5001")],
)
def test_a_floats_error_is_short_and_on_its_own_side_of_the_bound(nll, tau, moved, shown):
    np.save("a.npy", np.zeros((4, 4)))
    np.save("moved.npy", np.full((4, 4), moved))
    nll("encode", "a.npy", "--tau", tau)
    run = nll("verify", "a.nll", "moved.npy")
    assert f"largest error {shown} (tau {tau})" in run.out + run.err


def test_another_image_fails(nll, picture, photo):
    nll("encode", picture())
    changed = photo.copy()
    changed[5, 5, 1] ^= np.uint8(1)
    Image.fromarray(changed).save("changed.png")
    run = nll("verify", "a.nll", "changed.png")
    assert run.status == 1 and "the bound does not hold: largest error 1 (tau 0)" in run.err
    assert "(48, 63, 3)" in nll("verify", "a.nll", picture("narrow.png", 1)).err


def test_a_folder_is_held_to_every_original(nll, picture):
    picture("in/a.png"), picture("in/a.tif", 1), picture("in/sub/b.bmp", 2)
    nll("encode", "in", "-o", "out", "--tau", 1)
    assert nll("verify", "out", "in", "--json").statuses == ["ok"] * 3
    picture("in/late.png")
    run = nll("verify", "out", "in")
    assert (run.status, run.err) == (1, "nll: in/late.png: it has no .nll file\n")
