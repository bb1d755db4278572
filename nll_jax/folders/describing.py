"""What a .nll file holds, for `nll info`."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

from nll_jax.errors import DamagedFileError
from nll_jax.files import metadata as meta
from nll_jax.files.archive.packing import SCALES_NOTE, WHY_WHOLE_NOTE
from nll_jax.files.outline import bounds_by_page, outline, taus_by_page
from nll_jax.folders.options import Options
from nll_jax.folders.report import Outcome, Report, Watcher
from nll_jax.folders.sources import Source, collect, is_nll
from nll_jax.folders.workers import Task, run_tasks
from nll_jax.format.archive import Description, Kind, description_if_archive
from nll_jax.format.container import Container
from nll_jax.format.volume import axis_length
from nll_jax.text import describe_pointwise, describe_tau, plain_tau

_BOOKKEEPING = {meta.ORIGIN, meta.FINGERPRINT, meta.SETTINGS, meta.TIFF_COMPRESSION}


def _outcome(
    source: Source, rows: dict[str, object], fields: dict[str, Any], error: str | None = None
) -> Outcome:
    lines = [f"  {label:<15} {value}" for label, value in rows.items() if value != ""]
    return Outcome("failed" if error else "ok", [source.name, *lines], fields, error)


def scaled_tau(file: Container, description: Description | None) -> float | None:
    """The largest bound in the units that the source's slope gives, if it has a slope."""
    try:
        scales = list(map(float, description.notes[SCALES_NOTE].split() if description else ()))
    except (KeyError, ValueError):
        return None
    taus = (max(taus) * scale for taus, scale in zip(bounds_by_page(file), scales, strict=False))
    return max(filter(math.isfinite, taus), default=None)


def _archive_facts(file: Container, description: Description) -> dict[str, Any]:
    entry, notes = description.entry, description.notes
    why = notes.get(WHY_WHOLE_NOTE, b"").decode(errors="replace")
    return {
        "kind": entry.kind.name.lower(),
        "mode": f"{entry.mode:03o}",
        "modified": entry.modified_ns / 10**9,
        "source_bytes": description.source_bytes,
        "stored_whole": why or None,
        "same_bytes": description.restores_same_bytes,
    }


def _describe(source: Source, file: Container) -> Outcome:
    description = description_if_archive(file)
    if description and description.entry.kind == Kind.FOLDER and source.depth:
        return Outcome("ok", is_listed=False)
    facts = description and _archive_facts(file, description)
    about: dict[str, object] = {}
    if facts:
        about["archive of"] = f"a {facts['kind']} of {facts['source_bytes']:,} bytes"
        if description and description.gzip_header:
            about["archive of"] = f"a gzipped file, of {facts['source_bytes']:,} bytes unzipped"
        about |= {"mode": facts["mode"], "stored whole": facts["stored_whole"] or ""}
        about["restores"] = "the same bytes" if facts["same_bytes"] else "other bytes"
    origin = meta.origin_of(description.notes) if description else ""
    if not file.header.sheets:
        file.check_length(whole=True)
        about |= {"size": f"{file.file_bytes:,} bytes", "made from": origin}
        whole = {"format_version": 2, "pages": 0, "tau": 0, "file_bytes": file.file_bytes}
        return _outcome(source, about, whole | {"origin": origin or None, "archive": facts})
    scaled = scaled_tau(file, description)
    header, error = file.info, None
    try:
        file.check_length(whole=True)
        pages = outline(file)
    except DamagedFileError as damage:
        pages, error = outline(file, with_metadata=False), str(damage)
    bits = 8 * header.file_bytes / sum(page.samples.size for page in pages)
    names = {name for page in pages for name in page.metadata} - _BOOKKEEPING
    first = pages[0]
    is_picture = header.axes in ("YX", "YXC")
    sides = header.shape[1::-1] if is_picture else header.shape
    tau = describe_tau(header.tau) + " (lossless)" * (not file.header.tau)
    if len(set(taus_by_page(file))) > 1:
        tau += f" on the first page, and at most {describe_tau(file.header.tau)}"
    nodata = first.nodata if first.nodata is not None and math.isfinite(first.nodata) else None
    origin = origin or meta.origin_of(first.metadata)
    model = f"{header.model_name} ({header.model_hash})" if header.effort else "none"
    rows: dict[str, object] = {
        "image" if is_picture else "array": f"{' x '.join(map(str, sides))} {header.dtype.name}",
        "axes": header.axes,
        "channels": axis_length(header.shape, header.axes, "C"),
        "pages": header.pages if header.pages > 1 else "",
        "tau": tau,
        "pointwise": describe_pointwise(header.pointwise, header.pointwise_tau)
        if header.pointwise
        else "",
        "scaled tau": f"{scaled:.6g}" if scaled else "",
        "stable": "yes" if header.stable and header.tau else "",
        "exact channels": ", ".join(map(str, first.exact_channels)) if header.tau else "",
        "no-data": "" if nodata is None else nodata,
        "model": f"{model}, effort {header.effort}",
        "size": f"{header.file_bytes:,} bytes, {bits:.3f} bits a sample",
        "preview": f"the first {header.preview_bytes:,} bytes" if header.preview_bytes else "",
        "made from": origin,
        "metadata": ", ".join(sorted(names)),
        "format version": header.format_version,
    }
    fields = dataclasses.asdict(header) | {
        "dtype": header.dtype.name,
        "bits_per_sample": bits,
        "exact_channels": first.exact_channels,
        "tau": plain_tau(header.tau),
        "pointwise_tau": plain_tau(header.pointwise_tau),
        "nodata": nodata,
        "origin": origin or None,
        "metadata": sorted(names),
        "scaled_tau": scaled,
        "archive": facts,
    }
    return _outcome(source, rows | about, fields, error)


def describe(inputs: Sequence[str], options: Options, watcher: Watcher) -> Report:
    def job(task: Task[None], _: Watcher) -> Outcome:
        with task.source.container(options.limits, is_all_read=False) as file:
            return _describe(task.source, file)

    tasks = [Task(source, None) for source in collect(inputs, is_nll)]
    return Report.of(run_tasks(job, tasks, None, watcher))
