"""The paper's figures for a summary. Each function returns None when it has nothing to draw."""

from __future__ import annotations

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from nll_jax.evaluation.codecs import Identity, Setting
from nll_jax.evaluation.report import figures
from nll_jax.evaluation.report.tables import BIAS_VARIANTS
from nll_jax.evaluation.summary import Summary

_IMAGES_A_CHART = 25


def rate_distortion(summary: Summary) -> Figure | None:
    """Draws bpsp against the largest error, and against PSNR."""
    figure, (error_panel, psnr_panel) = figures.new_figure(2, 11, 4.4)
    legend: list[tuple[Artist, str]] = []
    for codec in summary.codecs:
        points = [
            (bpsp, summary.mean(codec, setting, lambda result: result.max_error), psnr)
            for setting in summary.settings(codec)
            if (bpsp := summary.bpsp(codec, setting)) is not None
            and (psnr := summary.mean(codec, setting, lambda result: result.psnr)) is not None
        ]
        if not points:
            continue
        rates, errors, psnrs = zip(*points, strict=True)
        style = figures.series_style(
            len(legend),
            linestyle=":" if codec.family == "lossy" else "-",
            linewidth=2.4 if codec.is_ours else 1.2,
            markersize=5 if codec.is_ours else 4,
            zorder=3 if codec.is_ours else 2,
        )
        legend.append((error_panel.plot(rates, errors, **style)[0], codec.label))
        psnr_panel.plot(rates, psnrs, **style)
    if not legend:
        return None
    error_panel.set(xlabel="Bits per subpixel", ylabel="Largest error, mean over the images")
    figures.plain_log_scale(error_panel, "y")
    psnr_panel.set(xlabel="Bits per subpixel", ylabel="PSNR (dB)")
    figures.add_legend(figure, legend)
    return figure


def image_rates(summary: Summary, model: Identity) -> list[Figure]:
    """Draws each image's rate at each tau, split into lossy layer and residual."""
    taus = [t for t in summary.plan.taus_for("layers") if Setting(t) in summary.settings(model)]
    charts = []
    for start in range(0, len(summary.subjects) if taus else 0, _IMAGES_A_CHART):
        subjects = summary.subjects[start : start + _IMAGES_A_CHART]
        figure, (panel,) = figures.new_figure(1, 11, 3.8)
        places, width = np.arange(len(subjects)), 0.84 / len(taus)
        legend: list[tuple[Artist, str]] = []
        for index, tau in enumerate(taus):
            results = [summary.find(subject, model, Setting(tau)) for subject in subjects]
            total = np.array([result.bpsp if result else 0 for result in results])
            lossy = np.array([result.lossy_bpsp if result else 0 for result in results])
            centres = places + (index - (len(taus) - 1) / 2) * width
            colour = figures.series_style(index)["color"]
            bars = panel.bar(centres, total - lossy, width, bottom=lossy, color=colour)
            legend.append((bars[0], f"Residual, tau {tau}"))
            base = panel.bar(centres, lossy, width, color="0.25")
        if model.family == "layered":
            legend.append((base[0], "Lossy layer"))
        names = [
            name if len(name) <= 22 else "…" + name[-21:] for name in (s.name for s in subjects)
        ]
        panel.set_xticks(places, map(figures.label, names), rotation=35, ha="right", fontsize=8)
        panel.set(ylabel="Bits per subpixel", title=figures.label(model.label))
        panel.grid(axis="x", visible=False)
        figures.add_legend(figure, legend)
        charts.append(figure)
    return charts


def bias_correction(summary: Summary, model: Identity) -> Figure | None:
    """Draws the three estimates, and how far each lies above the ideal one."""
    taus = [t for t in summary.plan.taus_for("bias") if summary.bias_bpsp(model, t, "ideal")]
    if not taus:
        return None
    rates = {v: np.array([summary.bias_bpsp(model, t, v) for t in taus]) for v in BIAS_VARIANTS}
    figure, (rate_panel, excess_panel) = figures.new_figure(2, 11, 3.6)
    legend: list[tuple[Artist, str]] = []
    for index, (variant, name) in enumerate(BIAS_VARIANTS.items()):
        style = figures.series_style(index)
        legend.append((rate_panel.plot(taus, rates[variant], **style)[0], name))
        excess_panel.plot(taus, rates[variant] - rates["ideal"], **style)
    title = figures.label(model.label)
    rate_panel.set(xlabel="tau", xticks=taus, ylabel="Estimated bits per subpixel", title=title)
    excess_panel.set(xlabel="tau", xticks=taus, ylabel="Above the ideal")
    figures.add_legend(figure, legend)
    return figure
