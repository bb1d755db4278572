"""Writes a summary into its result folder, in every form."""

from __future__ import annotations

from pathlib import Path

from nll_jax.evaluation.report import html_page, json_csv, tables
from nll_jax.evaluation.results import ResultFolder
from nll_jax.evaluation.summary import Summary
from nll_jax.files.io.atomic import write_atomically


def write_all(summary: Summary, folder: ResultFolder) -> Path:
    """Replaces the files of the last run, and returns the report's path."""
    contents = {
        "results.json": json_csv.to_json(summary),
        "results.csv": json_csv.to_csv(summary),
        "tables.md": tables.to_markdown(summary, per_image=True),
        "report.html": html_page.to_html(summary, folder),
    }
    for name, text in contents.items():
        write_atomically(folder.path / name, text.encode(), overwrite=True)
    return folder.path / "report.html"
