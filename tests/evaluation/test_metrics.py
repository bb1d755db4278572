import math

import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio

from nll_jax.evaluation.metrics import CheckError, Distortion, check


def test_psnr_agrees_with_scikit_image(photo):
    coarse = photo // 8 * 8
    distortion = check([photo], [coarse], 7)
    assert distortion.max_error == 7
    # Both work in float64, and differ only in the order of their operations.
    assert distortion.psnr == pytest.approx(peak_signal_noise_ratio(photo, coarse), rel=1e-12)


def test_the_peak_is_that_of_the_true_depth():
    page = np.array([[-500, 500]], np.int16)
    assert check([page], [page + 1], 1).psnr == 10 * math.log10(1023**2)


def test_errors_do_not_wrap_around():
    page = np.array([[-32768, 32767]], np.int16)
    assert check([page], [page[:, ::-1]], None) == Distortion(65535, 0.0)


def test_an_exact_copy_has_no_psnr(photo):
    assert check([photo], [photo.copy()], 0) == Distortion(0, None)


def test_a_broken_promise_is_caught(photo):
    with pytest.raises(CheckError, match="largest error is 7, past the bound of 6"):
        check([photo, photo], [photo, photo // 8 * 8], 6)
    for wrong in ([], [photo[:1]], [photo.astype(np.uint16)]):
        with pytest.raises(CheckError, match="number, shape or type"):
            check([photo], wrong, 255)
