"""The HTML report: one file, with no script and nothing to fetch."""

from __future__ import annotations

import base64
from collections.abc import Iterable
from importlib import resources

import imagecodecs
import jinja2
import numpy as np
from matplotlib.figure import Figure

import nll_jax
from nll_jax.evaluation.report import figures, plots, tables
from nll_jax.evaluation.report.crops import colour_errors
from nll_jax.evaluation.report.gallery import galleries
from nll_jax.evaluation.results import ResultFolder
from nll_jax.evaluation.summary import Summary
from nll_jax.text import printable


def _data_url(media_type: str, data: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(data).decode()}"


def _png_url(picture: np.ndarray) -> str:
    return _data_url("image/png", bytes(imagecodecs.png_encode(picture)))


def _chart_urls(charts: Iterable[Figure | None]) -> list[str]:
    return [_data_url("image/svg+xml", figures.render(chart)) for chart in charts if chart]


def to_html(summary: Summary, folder: ResultFolder) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(png=_png_url, text=printable)
    template = resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    wants_curves = "curves" in summary.plan.experiments
    return environment.from_string(template).render(
        summary=summary,
        version=nll_jax.__version__,
        tables=tables.mean_tables(summary),
        image_tables=tables.image_tables(summary),
        published=tables.published_table(),
        versions=tables.version_table(summary),
        problems=tables.problem_table(summary),
        curves=_chart_urls([plots.rate_distortion(summary)] if wants_curves else []),
        image_rates=_chart_urls(
            chart for model in summary.models for chart in plots.image_rates(summary, model)
        ),
        bias=_chart_urls(plots.bias_correction(summary, model) for model in summary.layered_models),
        galleries=galleries(summary, folder),
        error_scale=colour_errors(np.arange(128)[None], 127),
    )
