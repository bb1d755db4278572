"""A summary's results as JSON and CSV, a record for each image, codec and setting."""

from __future__ import annotations

import csv
import dataclasses
import io
import json
from typing import Any

import nll_jax
from nll_jax.evaluation.codecs import Identity, Setting
from nll_jax.evaluation.report.text_tables import spreadsheet_text
from nll_jax.evaluation.results import BiasBits, Result
from nll_jax.evaluation.summary import Summary


def _trial_fields(codec: Identity, setting: Setting) -> dict[str, Any]:
    return dict(codec=codec.name, effort=codec.effort, tau=setting.tau, quality=setting.quality)


def _array_fields(result: Result) -> dict[str, Any]:
    names = ("bound", "past_bound", "mask_errors", "set_up")
    choices = {"relative": result.setting.relative, "stable": result.codec.stable}
    return choices | {name: getattr(result, name) for name in names}


def _records(summary: Summary) -> list[dict[str, Any]]:
    settings = [(codec, setting) for codec in summary.codecs for setting in summary.settings(codec)]
    return [
        {
            "image": subject.name,
            **_trial_fields(codec, setting),
            "samples": result.samples,
            "file_bytes": result.file_bytes,
            "bpsp": result.bpsp,
            "max_error": result.max_error,
            "psnr": result.psnr,
            "lossy_bytes": result.lossy_bytes,
            "preview_psnr": result.preview_psnr,
            **{
                f"estimated_bits_{field.name}": getattr(result.bias, field.name, None)
                for field in dataclasses.fields(BiasBits)
            },
            **(_array_fields(result) if summary.arrays else {}),
            "codec_version": codec.version,
            "image_hash": subject.digest,
        }
        for subject in (*summary.subjects, *summary.arrays)
        for codec, setting in settings
        if (result := summary.find(subject, codec, setting))
    ]


def to_json(summary: Summary) -> str:
    means = [
        {
            **_trial_fields(codec, setting),
            "bpsp": bpsp,
            "psnr": summary.mean(codec, setting, lambda result: result.psnr),
        }
        for codec in summary.codecs
        for setting in summary.settings(codec)
        if (bpsp := summary.bpsp(codec, setting)) is not None
    ]
    document = {
        "source": summary.title,
        "nll_jax_version": nll_jax.__version__,
        "images": [subject.name for subject in (*summary.subjects, *summary.arrays)],
        "means": means,
        "results": _records(summary),
        "problems": [dataclasses.asdict(problem) for problem in summary.problems],
    }
    return json.dumps(document, indent=1, allow_nan=False) + "\n"


def to_csv(summary: Summary) -> str:
    records = _records(summary)
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(records[0] if records else ())
    for record in records:
        writer.writerow(spreadsheet_text(v) if isinstance(v, str) else v for v in record.values())
    return text.getvalue()
