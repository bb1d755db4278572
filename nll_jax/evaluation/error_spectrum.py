"""The bias, the distribution and the spectrum of one field's error, beside the peers'.

python -m nll_jax.evaluation.error_spectrum FIELD.npz SHARE OUT.png
"""

from __future__ import annotations

import dataclasses
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from nll_jax.errors import NllError
from nll_jax.evaluation.array_peers import ARRAY_PEERS
from nll_jax.evaluation.arrays import Array
from nll_jax.evaluation.codecs import Codec, Setting, Trial, load_models
from nll_jax.evaluation.report import figures
from nll_jax.evaluation.round_trip import round_trip
from nll_jax.format.model_store import DEFAULT_MODEL


@dataclasses.dataclass(frozen=True)
class Errors:
    """What one codec did to a field. `errors` has the field's shape, in units of the bound."""

    label: str
    file_bytes: int
    errors: np.ndarray


def errors_of(codec: Codec, array: Array, share: float) -> Errors:
    trip = round_trip(Trial(codec, Setting(share, relative=True)), array)
    if not trip.result.bound:
        raise NllError("the bound is 0, so there is no error to show")
    errors = (trip.decoded[0].astype(np.float64) - array.samples) / trip.result.bound
    return Errors(codec.identity.label, trip.result.file_bytes, errors)


def row_spectrum(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns cycles a sample, and the mean power along the last axis under a Hann window.

    White noise of variance 1 has a power of 1 at every frequency.
    """
    rows = samples.reshape(-1, samples.shape[-1]).astype(np.float64)
    window = np.hanning(rows.shape[1])
    waves = np.fft.rfft((rows - rows.mean(1, keepdims=True)) * window)
    return np.fft.rfftfreq(len(window))[1:], (abs(waves[:, 1:]) ** 2).mean(0) / (window**2).sum()


def draw(field: np.ndarray, measured: Sequence[Errors]) -> Figure:
    """`field` is in units of the bound, as the errors are."""
    figure, (histogram, spectrum, kept) = figures.new_figure(3, 13, 4.2)
    frequencies, power = row_spectrum(field)
    legend = [(spectrum.plot(frequencies, power, color="0.5", linestyle="--")[0], "the field")]
    edges = np.linspace(-1.1, 1.1, 45)
    for index, one in enumerate(measured):
        style = figures.series_style(index, marker="")
        density = np.histogram(one.errors, edges, density=True)[0]
        line = histogram.plot((edges[1:] + edges[:-1]) / 2, density, **style)[0]
        spectrum.plot(frequencies, row_spectrum(one.errors)[1], **style)
        kept.plot(frequencies, row_spectrum(field + one.errors)[1] / power, **style)
        legend.append((line, one.label))
    histogram.set(xlabel="Error over the bound", ylabel="Density")
    along_rows = {"xlabel": "Cycles a sample, along rows", "xscale": "log", "yscale": "log"}
    spectrum.set(ylabel="Power of the error, over the bound squared", **along_rows)
    kept.set(ylabel="Power of the decoded field over the original's", **along_rows)
    figures.add_legend(figure, legend)
    return figure


def main(source: str, share: str, out: str) -> None:
    array = Array.from_npz(Path(source))
    if not array.valid(array.samples).all() or array.samples.shape[-1] < 8:
        raise NllError("a spectrum needs rows of at least 8 samples, none of them missing")
    ours = load_models([DEFAULT_MODEL], [1], no_stable=True)[::-1]
    codecs: list[Codec] = [*ours, ARRAY_PEERS["sperr"], ARRAY_PEERS["sz3"]]
    measured = [errors_of(codec, array, float(share)) for codec in codecs]
    print("| Codec | Bytes | Mean error | Root mean square | Largest |\n| --- |" + " ---: |" * 4)
    for one in measured:
        sizes = f"{np.sqrt((one.errors**2).mean()):.3f} | {abs(one.errors).max():.3f}"
        print(f"| {one.label} | {one.file_bytes:,} | {one.errors.mean():+.4f} | {sizes} |")
    draw(array.samples / array.bound(float(share), relative=True), measured).savefig(out, dpi=90)


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except (NllError, OSError) as error:
        sys.exit(str(error))
