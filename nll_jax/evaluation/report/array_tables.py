"""The tables for a summary's arrays: our size over the best peer's, and every codec's error."""

from __future__ import annotations

import itertools
import statistics
from collections.abc import Sequence

from nll_jax.evaluation.codecs import Identity, Setting
from nll_jax.evaluation.measure import Subject
from nll_jax.evaluation.report.text_tables import MISSING, Table, number
from nll_jax.evaluation.results import Result
from nll_jax.evaluation.summary import Summary

Pair = tuple[Subject, Setting]
_ERROR_NOTE = (
    "A peer is not held to the bound. It gets missing samples filled in and pays for no mask, so "
    "it returns them as data; our sizes include the mask."
)


def _results(summary: Summary, pair: Pair) -> list[tuple[Identity, Result]]:
    subject, setting = pair
    return [(c, result) for c in summary.codecs if (result := summary.find(subject, c, setting))]


def _best_peer(summary: Summary, pair: Pair) -> Result | None:
    peers = (result for codec, result in _results(summary, pair) if not codec.is_ours)
    return min(peers, key=lambda result: result.file_bytes, default=None)


def _ratio(summary: Summary, codec: Identity, pair: Pair) -> float | None:
    result, best = summary.find(pair[0], codec, pair[1]), _best_peer(summary, pair)
    return result.file_bytes / best.file_bytes if result and best else None


def _rate(summary: Summary, codec: Identity, pair: Pair) -> float | None:
    result = summary.find(pair[0], codec, pair[1])
    return result.bpsp if result else None


def _mean(values: Sequence[float | None]) -> str:
    """A mean over only some of the arrays would not compare with the others, so it is left out."""
    known = [value for value in values if value]
    return number(statistics.geometric_mean(known) if len(known) == len(values) else None)


def _pairs(summary: Summary) -> list[Pair]:
    return [(array, s) for array in summary.arrays for s in summary.plan.array_settings()]


def _means(summary: Summary) -> Table:
    """Floats and integers have means of their own, since not all peers take both."""
    has_peers = not all(codec.is_ours for codec in summary.codecs)
    value = _ratio if has_peers else _rate
    settings, rows = summary.plan.array_settings(), []
    for kind in ("floats", "integers"):
        pairs = [pair for pair in _pairs(summary) if pair[0].kind == kind]
        columns = [*([pair for pair in pairs if pair[1] == s] for s in settings), pairs]
        for codec in summary.codecs:
            results = [r for array, s in pairs if (r := summary.find(array, codec, s))]
            if results:
                means = [_mean([value(summary, codec, p) for p in column]) for column in columns]
                past = sum(result.past_bound for result in results)
                masks = sum(result.mask_errors > 0 for result in results)
                counts = (f"{count}/{len(results)}" for count in (past, masks))
                rows.append([kind, codec.label, *means, *counts])
    header = ["Arrays", "Codec", *map(str, settings), "All", "Past the bound", "Mask lost"]
    note = f"Geometric means over the arrays, and counts of files. {_ERROR_NOTE}"
    return Table(
        "Size over the best peer's" if has_peers else "Bits a sample", header, rows, note, 2
    )


def _against_each_peer(summary: Summary) -> Table:
    """A mean can hide a loss, so the worst array and the number of losses stand beside it."""
    peers = [codec for codec in summary.codecs if not codec.is_ours]
    rows = []
    for model, peer, setting in itertools.product(
        summary.models, peers, summary.plan.array_settings()
    ):
        ratios = [
            (ours.file_bytes / theirs.file_bytes, array.name)
            for array in summary.arrays
            if (ours := summary.find(array, model, setting))
            and (theirs := summary.find(array, peer, setting))
        ]
        if ratios:
            worst, name = max(ratios)
            mean = statistics.geometric_mean(ratio for ratio, _ in ratios)
            losses = f"{sum(ratio > 1 for ratio, _ in ratios)}/{len(ratios)}"
            rows.append(
                [model.label, peer.label, str(setting), name, number(worst), number(mean), losses]
            )
    header = ["Codec", "Peer", "Setting", "Worst array", "Its ratio", "Mean", "Ours is larger"]
    note = "Our size over the peer's, on the arrays that both took. The mean is geometric."
    return Table("Size over each peer's", header, rows, note, 4)


def _each_against_best(summary: Summary) -> Table:
    pairs = _pairs(summary)
    models = [m for m in summary.models if any(_ratio(summary, m, pair) for pair in pairs)]
    rows = [
        [pair[0].name, best.codec.name, str(pair[1]), f"{best.bound:.6g}", str(best.file_bytes)]
        + [number(_ratio(summary, model, pair)) for model in models]
        for pair in pairs
        if (best := _best_peer(summary, pair))
    ]
    header = ["Array", "Best peer", "Setting", "Bound", "Its bytes", *(m.label for m in models)]
    return Table("Each array's size over the best peer's", header, rows, text_columns=2)


def _faults(result: Result) -> str:
    faults = []
    if result.past_bound and result.bound is not None:
        faults.append(f"past the bound by {result.max_error - result.bound:.2g}")
    if result.mask_errors:
        faults.append(f"mask lost at {result.mask_errors} samples")
    return "; ".join(faults) or MISSING


def _each_file(summary: Summary, setting: Setting) -> Table:
    rows = [
        [array.name, codec.label, result.set_up or MISSING, _faults(result)]
        + [str(result.file_bytes), number(result.bpsp), f"{result.max_error:.6g}"]
        for array in summary.arrays
        for codec, result in _results(summary, (array, setting))
    ]
    header = ["Array", "Codec", "Set-up", "Faults", "Bytes", "Bits a sample", "Largest error"]
    return Table(f"Each array at {setting}", header, rows, text_columns=4)


def mean_tables(summary: Summary) -> list[Table]:
    return [table for table in (_means(summary), _against_each_peer(summary)) if table.rows]


def each_array_tables(summary: Summary) -> list[Table]:
    files = (_each_file(summary, setting) for setting in summary.plan.array_settings())
    return [table for table in (_each_against_best(summary), *files) if table.rows]
