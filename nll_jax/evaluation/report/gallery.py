"""Chooses the crops that the report sets side by side."""

from __future__ import annotations

import dataclasses

import numpy as np

from nll_jax.evaluation.codecs import Identity, Setting
from nll_jax.evaluation.measure import Subject
from nll_jax.evaluation.report.crops import Crop, colour_errors
from nll_jax.evaluation.results import Result, ResultFolder
from nll_jax.evaluation.summary import Summary


@dataclasses.dataclass(frozen=True, eq=False)
class Panel:
    """A crop and its error map, both uint8 RGB. The original has no error map."""

    title: str
    caption: str
    picture: np.ndarray
    error_map: np.ndarray | None = None


@dataclasses.dataclass(frozen=True)
class Gallery:
    """One image's panels. Every error map reaches its brightest at `full_scale`."""

    subject: Subject
    panels: list[Panel]
    full_scale: int


def _comparisons(summary: Summary, subject: Subject) -> list[tuple[Identity, Result]]:
    """Picks our models at each tau, bounded peers at the largest, and lossy ones near our size."""
    taus = [tau for tau in summary.plan.taus_for("crops") if tau]
    chosen: list[tuple[Identity, Result]] = []
    shown_names = set()
    for codec in summary.codecs:
        if codec.name in shown_names:
            continue  # Another effort of the same model looks the same.
        if codec.family == "lossy":
            settings = summary.settings(codec)
        else:
            settings = [Setting(tau) for tau in (taus if codec.is_ours else taus[-1:])]
        results = [r for setting in settings if (r := summary.find(subject, codec, setting))]
        if results and codec.family == "lossy":
            goal = min((r.bpsp for other, r in chosen if other.family != "lossy"), default=0.0)
            results = [min(results, key=lambda result: abs(result.bpsp - goal))]
        if results:
            shown_names.add(codec.name)
        chosen += [(codec, result) for result in results]
    return chosen


def _gallery(summary: Summary, subject: Subject, crop: Crop, folder: ResultFolder) -> Gallery:
    full_scale = max(3 * max(summary.plan.taus_for("crops")), 1)
    panels = [Panel("Original", "", crop.picture(crop.original))]

    def add(title: str, caption: str, samples: np.ndarray | None) -> None:
        if samples is not None:
            error_map = colour_errors(crop.error(samples), full_scale)
            panels.append(Panel(title, caption, crop.picture(samples), error_map))

    for model in summary.layered_models:
        if result := summary.find(subject, model, Setting(0)):
            preview = folder.crops(result.key).get("preview")
            add(f"{model.name}, preview", f"{result.lossy_bpsp:.2f} bpsp", preview)
    for codec, result in _comparisons(summary, subject):
        caption = f"{result.bpsp:.2f} bpsp, largest error {result.max_error}"
        add(f"{codec.name}, {result.setting}", caption, folder.crops(result.key).get("decoded"))
    return Gallery(subject, panels, full_scale)


def galleries(summary: Summary, folder: ResultFolder) -> list[Gallery]:
    if "crops" not in summary.plan.experiments:
        return []
    return [
        _gallery(summary, subject, subject.crop, folder)
        for subject in summary.subjects
        if subject.crop
    ]
