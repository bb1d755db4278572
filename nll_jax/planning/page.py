"""A plan as HTML that needs no script and no other file."""

import base64
import io
import math
from collections.abc import Iterable, Sequence
from html import escape

import numpy as np
from PIL import Image

from nll_jax.planning import wording
from nll_jax.planning.results import ArrayPlan, GroupPlan, Rung
from nll_jax.text import human_bytes, printable

_STYLE = """<style>
.nll-plan { font: 15px/1.45 system-ui, sans-serif; max-width: 78em; overflow-wrap: anywhere }
.nll-plan h2 { font-size: 1.2em; margin: 1.6em 0 .3em } .nll-plan h3 { font-size: 1em }
.nll-plan .row { display: flex; flex-wrap: wrap; gap: .8em 1.4em; align-items: start }
.nll-plan table { border-collapse: collapse; font-variant-numeric: tabular-nums }
.nll-plan td, .nll-plan th { padding: .2em .6em; text-align: right; white-space: nowrap }
.nll-plan tr.marked { background: #2171b526; font-weight: 600 }
.nll-plan svg { max-width: 100%; font-size: 12px; fill: currentColor }
.nll-plan figure { margin: 0; width: 170px; font-size: 13px }
.nll-plan img { width: 100%; display: block; margin-bottom: 3px; image-rendering: pixelated }
</style>"""
_WIDTH, _HEIGHT, _LEFT, _BOTTOM, _EDGE = 420, 250, 76, 42, 22
# The colours run from an error of -tau to one of +tau. Missing samples have a colour that neither
# map has.
_ERROR_COLOURS = np.array([(33, 102, 172), (247, 247, 247), (178, 24, 43)])
_GREYS, _MISSING = np.array([(0, 0, 0), (255, 255, 255)]), (190, 170, 90)


def _text(words: object) -> str:
    return escape(printable(words))


def _paragraphs(lines: Iterable[str]) -> str:
    return "".join(f"<p>{_text(line)}</p>" for line in lines)


def _table(group: GroupPlan, array: ArrayPlan) -> str:
    found = "<tr>" + "".join(f"<th>{heading}</th>" for heading in wording.HEADINGS) + "</tr>"
    for row in wording.rows(group, array):
        found += '<tr class="marked">' if row[-1] else "<tr>"
        found += "".join(f"<td>{_text(cell)}</td>" for cell in row) + "</tr>"
    return f"<table>{found}</table>"


def _plot(array: ArrayPlan) -> str:
    """Size against RMSE, which has a logarithmic axis. A dashed line marks the noise."""
    rungs = [rung for rung in array.ladder if rung.rmse]
    if len(rungs) < 2:
        return ""
    errors = [rung.rmse for rung in rungs] + [array.noise] * bool(array.noise)
    low, high = (math.log10(end(each for each in errors if each)) for end in (min, max))
    top, floor = 1.1 * max(rung.bytes for rung in rungs), _HEIGHT - _BOTTOM

    def x(error: float) -> float:
        share = (math.log10(error) - low) / (high - low or 1)
        return round(_LEFT + _EDGE + share * (_WIDTH - _LEFT - 3 * _EDGE), 1)

    def y(size: float) -> float:
        return round(floor - size / top * (floor - _EDGE), 1)

    def label(at_x: float, at_y: float, words: object, anchor: str = "middle") -> str:
        return f'<text x="{at_x}" y="{at_y}" text-anchor="{anchor}">{_text(words)}</text>'

    parts = []
    for size in (0, top / 2, top):
        parts.append(f'<path d="M{_LEFT} {y(size)}H{_WIDTH}" stroke="#8885"/>')
        parts.append(label(_LEFT - 5, y(size) + 4, human_bytes(round(size)), "end"))
    if array.noise:
        line = f"M{x(array.noise)} {_EDGE}V{floor}"
        parts.append(f'<path d="{line}" stroke="#888" stroke-dasharray="4"/>')
        parts.append(label(x(array.noise), _EDGE - 6, "noise"))
    points = " ".join(f"{x(rung.rmse)},{y(rung.bytes)}" for rung in rungs)
    parts.append(f'<polyline points="{points}" fill="none" stroke="#2171b5" stroke-width="2"/>')
    for rung in rungs:
        at_x, at_y, radius = x(rung.rmse), y(rung.bytes), 6 if rung.tau == array.chosen else 3
        parts.append(f'<circle cx="{at_x}" cy="{at_y}" r="{radius}" fill="#2171b5"/>')
        parts.append(label(at_x + 5, at_y - 8, f"{rung.tau:g}", "start"))
    parts += [label(x(r.rmse), floor + 16, f"{r.rmse:.2g}") for r in rungs]
    units = f" in {array.units}" * bool(array.units)
    parts.append(label(_WIDTH / 2 + _EDGE, _HEIGHT - 6, f"RMSE{units}; each point shows its bound"))
    frame = f'width="{_WIDTH}" viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img"'
    return f'<svg {frame} aria-label="Estimated size against error">{"".join(parts)}</svg>'


def _picture(values: np.ndarray, ends: Iterable[float], colours: np.ndarray, what: str) -> str:
    low, high = ends
    stops = np.linspace(low, high, len(colours))
    pixels = np.stack([np.interp(values, stops, channel) for channel in colours.T], axis=-1)
    pixels[~np.isfinite(pixels).all(axis=-1)] = _MISSING
    # A single row would be too thin to see.
    pixels = pixels.repeat(max(1, values.shape[1] // (8 * len(values))), axis=0)
    Image.fromarray(pixels.astype(np.uint8)).quantize(128).save(file := io.BytesIO(), "PNG")
    content = base64.b64encode(file.getvalue()).decode()
    return f'<img alt="{what}" src="data:image/png;base64,{content}">'


def _figures(array: ArrayPlan) -> str:
    shown: list[tuple[Rung, np.ndarray, np.ndarray]]
    shown = [(rung, *rung.pictures) for rung in array.ladder if rung.pictures]
    if not shown:
        return ""
    ends = np.nanpercentile(shown[0][1], (0.5, 99.5))
    figures = (
        _picture(values, ends, _GREYS, "The decoded values")
        + _picture(errors, (-rung.tau, rung.tau), _ERROR_COLOURS, "Their errors")
        + f"<figcaption>±{_text(wording.with_units(rung.tau, array))}</figcaption>"
        for rung, values, errors in shown
    )
    legend = (
        "One part of one plane at each bound. Above are the decoded values, and below their "
        "errors, from blue for minus the bound to red for plus the bound. Missing samples are "
        "ochre. If an error map shows the shapes of the data, the bound is erasing them."
    )
    row = "".join(f"<figure>{figure}</figure>" for figure in figures)
    return f'{_paragraphs([legend])}<div class="row">{row}</div>'


def fragment(groups: Sequence[GroupPlan], summary: str, *, with_pictures: bool) -> str:
    parts = [_paragraphs([summary])]
    for group in sorted(groups, key=lambda group: group.name):
        parts += [
            f"<h2>{_text(wording.title(group))}</h2>",
            _paragraphs(wording.group_notes(group)),
        ]
        for array in (array for array in group.arrays if not array.kept_exact):
            parts.append(f"<h3>{_text(wording.description(array))}</h3>")
            parts.append(f'<div class="row">{_table(group, array)}{_plot(array)}</div>')
            parts += [_paragraphs(wording.advice(array)), _figures(array) if with_pictures else ""]
    return f'{_STYLE}<div class="nll-plan">{"".join(parts)}</div>'


def whole(groups: Sequence[GroupPlan], summary: str) -> str:
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8"><title>nll plan</title>'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        '<meta name="color-scheme" content="light dark"><body style="margin: 1.5em">'
        f"{fragment(groups, summary, with_pictures=True)}</body></html>\n"
    )
