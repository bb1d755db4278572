"""A benchmark as Markdown, JSON and a plot."""

from __future__ import annotations

import dataclasses
import json
import statistics

from matplotlib.artist import Artist
from matplotlib.figure import Figure

from nll_jax.errors import NllError
from nll_jax.evaluation.bench.machine import Machine
from nll_jax.evaluation.bench.run import PEER_THREADS, Benchmark
from nll_jax.evaluation.bench.targets import Verdict, verdicts
from nll_jax.evaluation.bench.timing import DIRECTIONS, Spread, Timing
from nll_jax.evaluation.report import figures
from nll_jax.evaluation.report.text_tables import MISSING, Table, markdown_text, number


def _digits(value: float) -> str:
    return f"{value:.0f}" if value >= 99.95 else f"{value:#.3g}"


def spread_text(spread: Spread, unit: str = "") -> str:
    extremes = f" ({_digits(spread.low)} to {_digits(spread.high)})"
    return _digits(spread.median) + unit + (extremes if spread.low != spread.high else "")


def rates(timing: Timing, count: int) -> list[str]:
    """Returns the millions a second at which `count` pixels or samples are encoded and decoded."""
    return [spread_text(Spread.of(count / 1e6 / timing.seconds(name))) for name in DIRECTIONS]


def share_of_dot_rate(benchmark: Benchmark, timing: Timing, direction: str) -> float:
    assert benchmark.dot_rate is not None
    macs = benchmark.macs_per_pixel[timing.codec.label] * benchmark.pixels
    return macs / statistics.median(timing.seconds(direction)) / benchmark.dot_rate


def _speed_tables(benchmark: Benchmark) -> list[Table]:
    if benchmark.dot_rate is None:
        return []
    speeds = [
        [timing.codec.label, str(timing.setting.tau), number(timing.bpsp)]
        + rates(timing, benchmark.pixels)
        for timing in benchmark.timings
    ]
    shares = [
        [
            timing.codec.label,
            str(timing.setting.tau),
            f"{benchmark.macs_per_pixel[timing.codec.label]:,}",
        ]
        + [f"{share_of_dot_rate(benchmark, timing, direction):.1%}" for direction in DIRECTIONS]
        for timing in benchmark.timings
        if timing.codec.is_ours
    ]
    rounds = len(benchmark.timings[0].seconds("encode"))
    threads = min(PEER_THREADS, benchmark.machine.cores)
    return [
        Table(
            "Warm speed",
            ["Codec", "tau", "bpsp", "Encode", "Decode"],
            speeds,
            f"Megapixels a second, one image a call: the median of {rounds} interleaved "
            f"round(s), with the lowest and highest. JPEG XL has {threads} thread(s).",
        ),
        Table(
            "Share of the int8 dot rate",
            ["Model", "tau", "MACs a pixel", "Encode", "Decode"],
            shares,
            f"XLA's int8 dot reached {benchmark.dot_rate / 1e9:.1f} GMAC/s in this run.",
        ),
    ]


def _first_call_table(benchmark: Benchmark) -> Table:
    rows = [
        [call.codec.label, str(call.tau), *map(_digits, (call.encode_seconds, call.decode_seconds))]
        + [number(call.peak_bytes and call.peak_bytes / 1e6, 0)]
        for call in benchmark.first_calls
    ]
    header = ["Codec", "tau", "First encode (s)", "First decode (s)", "Peak memory (MB)"]
    note = (
        f"A new process with no compilation cache encodes {benchmark.images[0]}, then decodes it. "
        "Memory is the whole process's."
    )
    return Table("First call", header, rows, note)


def _start_up_table(benchmark: Benchmark) -> Table:
    rows = []
    if start_up := benchmark.start_up:
        times = {
            "First nll decode, empty cache": [start_up.first_seconds],
            "Second nll decode": start_up.later_seconds,
            'python -c "import jax"': start_up.import_jax_seconds,
            "Warm decode": start_up.warm_decode_seconds,
        }
        rows = [[name, spread_text(Spread.of(seconds))] for name, seconds in times.items()]
    return Table("Start-up", ["Run", "Seconds"], rows, f"On {benchmark.images[0]}.")


def _target_row(verdict: Verdict) -> list[str]:
    if isinstance(verdict.measured, Spread):
        measured, unit = spread_text(verdict.measured, "x"), "x"
    else:
        measured, unit = str(verdict.measured), ""
    limit = MISSING if verdict.limit is None else f"{verdict.limit:g}{unit}"
    met = {True: "yes", False: "no", None: MISSING}[verdict.met]
    return [verdict.what, verdict.against, measured, limit, met]


def document(inputs: str, machine: Machine, tables: list[Table]) -> str:
    """Returns Markdown: what was timed on which machine, and the tables that have rows."""
    heading = (
        f"{inputs} on {machine.processor}, {machine.cores} core(s), "
        f"{machine.system}; native kernel: {machine.kernel or 'none'}; "
        f"JAX {machine.jax} on {', '.join(machine.devices)}."
    )
    return "\n\n".join([markdown_text(heading), *(t.markdown() for t in tables if t.rows)]) + "\n"


def to_markdown(benchmark: Benchmark) -> str:
    targets = Table(
        "Targets",
        ["What", "Against", "Measured", "At most", "Met"],
        list(map(_target_row, verdicts(benchmark))),
        f"Rows that name no model are for {benchmark.main_model}.",
        text_columns=2,
    )
    tables = [
        *_speed_tables(benchmark),
        _first_call_table(benchmark),
        _start_up_table(benchmark),
        targets,
    ]
    return document(f"{len(benchmark.images)} image(s)", benchmark.machine, tables)


def to_json(benchmark: Benchmark) -> str:
    timings = []
    for timing in benchmark.timings:
        timings.append(timing.to_json() | {"tau": timing.setting.tau, "pixels": benchmark.pixels})
        if timing.codec.is_ours:
            shares = {d: share_of_dot_rate(benchmark, timing, d) for d in DIRECTIONS}
            timings[-1]["share_of_dot_rate"] = shares
    targets = [dataclasses.asdict(verdict) for verdict in verdicts(benchmark)]
    fields = dataclasses.asdict(benchmark) | {"timings": timings, "targets": targets}
    return json.dumps(fields, indent=1) + "\n"


def size_against_time(benchmark: Benchmark) -> Figure:
    """Plots the lossless cases, with bars from the fastest round to the slowest."""
    lossless = [timing for timing in benchmark.timings if timing.setting.tau == 0]
    if not lossless:
        raise NllError("the plot needs the speed experiment at tau 0")
    figure, panels = figures.new_figure(2, 8.5, 3.2)
    legend: list[tuple[Artist, str]] = []
    for index, timing in enumerate(lossless):
        style = figures.series_style(index, markersize=8, linestyle="none")
        if not timing.codec.is_ours:
            style["markerfacecolor"] = "white"
        for panel, direction in zip(panels, DIRECTIONS, strict=True):
            time = Spread.of(timing.seconds(direction) * 1e6 / benchmark.pixels)
            panel.hlines(timing.bpsp, time.low, time.high, color="0.5")
            (point,) = panel.plot(time.median, timing.bpsp, **style)
        legend.append((point, timing.codec.label))
    for panel, direction in zip(panels, DIRECTIONS, strict=True):
        figures.plain_log_scale(panel, "x", steps=(1,))
        panel.set_xlabel(f"Seconds to {direction} a megapixel")
        panel.margins(0.1)
    panels[0].set_ylabel("Lossless bits per subpixel")
    figures.add_legend(figure, legend)
    return figure
