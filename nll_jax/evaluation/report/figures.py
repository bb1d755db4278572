"""Drawing shared by the report and the benchmark. It leaves matplotlib's global state alone."""

from __future__ import annotations

import io
from collections.abc import Sequence
from typing import Any

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from nll_jax.text import printable

_COLOURS = matplotlib.color_sequences["tab10"]
_MARKERS = "osD^vPX"


def label(text: str) -> str:
    """Keeps a name from being read as mathematics."""
    return printable(text).replace("$", r"\$")


def series_style(index: int, **extra: Any) -> dict[str, Any]:
    colour, marker = _COLOURS[index % len(_COLOURS)], _MARKERS[index % len(_MARKERS)]
    return {"color": colour, "marker": marker, **extra}


def new_figure(columns: int, width: float, height: float) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(width, height), layout="constrained")
    panels = list(figure.subplots(1, columns, squeeze=False)[0])
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(color="0.9")
        panel.set_axisbelow(True)
    return figure, panels


def plain_log_scale(panel: Axes, axis: str, steps: Sequence[float] = (1, 2, 5)) -> None:
    """Makes axis "x" or "y" logarithmic, with ticks such as 0.5 and 20."""
    (panel.set_xscale if axis == "x" else panel.set_yscale)("log")
    ticks = panel.xaxis if axis == "x" else panel.yaxis
    ticks.set_major_locator(LogLocator(subs=steps))
    ticks.set_major_formatter(FormatStrFormatter("%g"))
    ticks.set_minor_formatter(NullFormatter())


def add_legend(figure: Figure, entries: Sequence[tuple[Artist, str]]) -> None:
    handles, names = zip(*entries, strict=True)
    figure.legend(handles, map(label, names), loc="outside right upper", frameon=False, fontsize=9)


def render(figure: Figure, file_format: str = "svg") -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format=file_format, dpi=110, facecolor="white")
    return file.getvalue()
