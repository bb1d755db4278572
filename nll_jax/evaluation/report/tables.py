"""The paper's tables for a summary, shared by the terminal and the report."""

from __future__ import annotations

from collections.abc import Sequence

from nll_jax.evaluation.codecs import Identity, Setting
from nll_jax.evaluation.report import array_tables, published
from nll_jax.evaluation.report.text_tables import MISSING, Table, number
from nll_jax.evaluation.summary import Summary

BIAS_VARIANTS = {"without": "Without correction", "corrected": "With correction", "ideal": "Ideal"}
_BASELINES = ("jpeg-ls", "jpeg-xl-7", "jpeg-xl-9")


def _tau_header(first: Sequence[str], taus: Sequence[int]) -> list[str]:
    return [*first, *(f"tau {tau}" for tau in taus)]


def _rate_rows(summary: Summary, taus: Sequence[int], *, near_lossless: bool) -> list[list[str]]:
    rates = [
        (codec.label, [summary.bpsp(codec, Setting(tau)) for tau in taus], 3)
        for codec in summary.codecs
    ]
    if summary.quoted:
        rates += [
            (f"{codec} (quoted)", [by_tau.get(tau) for tau in taus], 2)
            for codec, by_tau in published.rates_on(summary.quoted).items()
        ]
    return [
        [label, *(number(value, digits) for value in values)]
        for label, values, digits in rates
        if any(
            v is not None and (t or not near_lossless) for t, v in zip(taus, values, strict=True)
        )
    ]


def _rate_tables(summary: Summary, taus: Sequence[int]) -> list[Table]:
    note = "Mean bits per subpixel (bpsp) of files that were decoded and checked."
    if summary.quoted:
        dataset = published.DATASETS[summary.quoted]
        note += f" Quoted rows are from {published.CITATION}, on {dataset}."
    lossless = _rate_rows(summary, [0], near_lossless=False) if 0 in taus else []
    near_lossless = _rate_rows(summary, taus, near_lossless=True)
    return [
        Table("Lossless", ["Codec", "bpsp"], lossless, note),
        Table("Near-lossless", _tau_header(["Codec"], taus), near_lossless, note),
    ]


def _difference(summary: Summary, model: Identity, peer: Identity, setting: Setting) -> str:
    ours, theirs = summary.bpsp(model, setting), summary.bpsp(peer, setting)
    if ours is None or theirs is None:
        return MISSING
    pairs = [
        (summary.find(subject, model, setting), summary.find(subject, peer, setting))
        for subject in summary.subjects
    ]
    smaller = sum(a.file_bytes < b.file_bytes for a, b in pairs if a and b)
    return f"{ours / theirs - 1:+.1%} ({smaller}/{len(pairs)})"


def _differences(summary: Summary, taus: Sequence[int]) -> Table:
    rows = [
        [model.label, peer.label, *(_difference(summary, model, peer, Setting(t)) for t in taus)]
        for model in summary.models
        for peer in summary.codecs
        if not peer.is_ours and peer.name in _BASELINES
    ]
    return Table(
        "Size against peers",
        _tau_header(["Model", "Peer"], taus),
        [row for row in rows if set(row[2:]) - {MISSING}],
        "Difference in mean bpsp at the same tau, and on how many images our file is smaller.",
        text_columns=2,
    )


def _layers(summary: Summary) -> list[Table]:
    rows = []
    for model in summary.layered_models:
        for tau in summary.plan.taus_for("layers"):
            total = summary.bpsp(model, Setting(tau))
            lossy = summary.mean(model, Setting(tau), lambda result: result.lossy_bpsp)
            psnr = summary.mean(model, Setting(tau), lambda result: result.preview_psnr)
            if total is not None and lossy is not None:
                rates = map(number, (total, lossy, total - lossy))
                rows.append([model.label, str(tau), *rates, number(psnr, 2)])
    header = ["Total", "Lossy layer", "Residual", "Preview PSNR"]
    note = (
        "Mean bpsp; the residual includes the header. "
        "The preview is decoded from the first part of the tau 0 file alone; PSNR is in dB."
    )
    tables = [Table("Lossy layer and residual", ["Model", "tau", *header], rows, note)]
    if rows and summary.quoted == "kodak":
        quoted = [
            [f"{weight:g}", *(number(value, 2) for value in row)]
            for weight, row in published.LAMBDA_SWEEP.items()
        ]
        note = f"From {published.CITATION}: Kodak at tau 0."
        tables.append(Table("The paper's lambda sweep (quoted)", ["Lambda", *header], quoted, note))
    return tables


def _bias(summary: Summary) -> Table:
    taus = [tau for tau in summary.plan.taus_for("bias") if tau]
    rows = []
    for model in summary.layered_models:
        estimates = [
            [model.label, f"{name} (estimate)"]
            + [number(summary.bias_bpsp(model, tau, variant), 4) for tau in taus]
            for variant, name in BIAS_VARIANTS.items()
        ]
        if any(cell != MISSING for cell in estimates[0][2:]):
            files = [number(summary.bpsp(model, Setting(tau)), 4) for tau in taus]
            rows += [*estimates, [model.label, "Real file", *files]]
    note = (
        "Mean bpsp. An estimate is the real lossy layer plus the residual's code length under the "
        "model. The ideal rate uses the unquantised residuals as context, which no decoder has."
    )
    return Table("Bias correction", _tau_header(["Model", "Rate"], taus), rows, note, 2)


def mean_tables(summary: Summary) -> dict[str, list[Table]]:
    """Returns each experiment's tables, without the empty ones."""
    taus = summary.plan.taus_for("tables")
    tables = {
        "tables": [*_rate_tables(summary, taus), _differences(summary, taus)]
        + array_tables.mean_tables(summary),
        "layers": _layers(summary),
        "bias": [_bias(summary)],
    }
    return {name: [table for table in group if table.rows] for name, group in tables.items()}


def image_tables(summary: Summary) -> list[Table]:
    """Returns a table for each tau, with a row an image and a column a codec; then the arrays'."""
    tables = []
    for tau in summary.plan.taus_for("tables"):
        columns = {
            codec: [summary.find(subject, codec, Setting(tau)) for subject in summary.subjects]
            for codec in summary.codecs
        }
        columns = {codec: column for codec, column in columns.items() if any(column)}
        rows = [
            [subject.name, *(number(result.bpsp if result else None) for result in results)]
            for subject, *results in zip(summary.subjects, *columns.values(), strict=True)
        ]
        if columns:
            header = ["Image", *(codec.label for codec in columns)]
            tables.append(Table(f"Each image at tau {tau}, in bpsp", header, rows))
    return tables + array_tables.each_array_tables(summary)


def published_table() -> Table:
    """Returns the paper's two tables, for all its datasets."""
    rows = [
        [codec, str(tau), *(number(rate, 2) for rate in rates)]
        for codec, by_tau in published.RATES.items()
        for tau, rates in by_tau.items()
    ]
    rows.sort(key=lambda row: int(row[1]))
    note = f"Bits per subpixel from {published.CITATION}. None of these was measured here."
    header = ["Codec", "tau", *published.DATASETS.values()]
    return Table("The paper's tables (quoted)", header, rows, note)


def version_table(summary: Summary) -> Table:
    versions = {
        codec.name: f"model {codec.version[:16]}" if codec.is_ours else codec.version
        for codec in summary.codecs
    }
    return Table("Versions", ["Codec", "Version"], list(versions.items()), text_columns=2)


def problem_table(summary: Summary) -> Table:
    """Lists missing results, with the images that share a cause on one row."""
    images: dict[tuple[str, str, str], list[str]] = {}
    for problem in summary.problems:
        cause = ("Failed" if problem.failed else "Declined", problem.codec, problem.cause)
        images.setdefault(cause, []).append(problem.image)
    rows = [
        [status, codec, names[0] + (f" and {len(names) - 1} more" if names[1:] else ""), cause]
        for (status, codec, cause), names in images.items()
    ]
    note = "A mean is shown only where a codec has a result for every image that was read."
    return Table("Missing results", ["Status", "Codec", "Images", "Cause"], rows, note, 4)


def to_markdown(summary: Summary, *, per_image: bool) -> str:
    tables = [table for group in mean_tables(summary).values() for table in group]
    tables += image_tables(summary) if per_image else []
    tables.append(problem_table(summary))
    return "\n".join(table.markdown() + "\n" for table in tables if table.rows)
