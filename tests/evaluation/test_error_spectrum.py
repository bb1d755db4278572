import numpy as np
import pytest

from nll_jax.errors import NllError
from nll_jax.evaluation import error_spectrum


def test_white_noise_has_its_variance_at_every_frequency():
    noise = np.random.default_rng(0).normal(0, 3, (4000, 64))
    # A mean of 4000 powers has a deviation of 1.6%, or 2.2% at the last frequency.
    assert error_spectrum.row_spectrum(noise)[1][1:] == pytest.approx(9, rel=0.07)


def test_a_wave_shows_at_its_own_frequency():
    frequencies, power = error_spectrum.row_spectrum(5 + np.sin(2 * np.pi * np.arange(64) / 8))
    assert frequencies[power.argmax()] == 1 / 8


def test_the_table_and_the_figure_are_written(tmp_path, capsys):
    pytest.importorskip("pysz")
    field = np.sin(np.arange(40)[:, None] / 7) * np.cos(np.arange(48) / 5)
    np.savez(tmp_path / "field.npz", samples=field.astype(np.float32))
    error_spectrum.main(str(tmp_path / "field.npz"), "0.01", str(tmp_path / "errors.png"))
    rows = [line.strip("| ").split(" | ") for line in capsys.readouterr().out.splitlines()[2:]]
    assert [row[0] for row in rows][2:] == ["sperr", "sz3"]
    for _, _, mean, root_mean_square, largest in rows[:2]:
        assert abs(float(mean)) < float(root_mean_square) < float(largest) <= 1
    assert (tmp_path / "errors.png").read_bytes().startswith(b"\x89PNG")


def test_missing_samples_are_refused(tmp_path):
    np.savez(tmp_path / "field.npz", samples=np.where(np.eye(9), np.nan, 1))
    with pytest.raises(NllError, match="missing"):
        error_spectrum.main(str(tmp_path / "field.npz"), "0.01", str(tmp_path / "errors.png"))
