"""Files and folders to archives and back. See docs/reference/api.md.

One file's failure is in the report. A wrong argument is an NllError, and then nothing is written.
"""

import contextlib
import numbers
import os
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any, TypeVar

from nll_jax.engines.threads import limited_cores
from nll_jax.errors import NllError
from nll_jax.folders.options import (
    DecodeOptions,
    EncodeOptions,
    Options,
    PlanOptions,
    RepackOptions,
    VerifyOptions,
)
from nll_jax.folders.report import Report, Watcher
from nll_jax.folders.sources import PIPE
from nll_jax.format.model_store import shipped_names
from nll_jax.format.params import Params
from nll_jax.text import describe_error

if TYPE_CHECKING:
    from nll_jax.planning.plans import Plan

PathName = str | os.PathLike[str]
Kind = TypeVar("Kind", bound=Options)


def options_of(kind: type[Kind], keywords: Mapping[str, Any]) -> Kind:
    """The checked options of a run. A `model` that is not a shipped one is loaded here."""
    model = keywords.get("model")
    if not (isinstance(model, Params | None) or model in shipped_names()):
        from nll_jax.api.arrays import load_params

        keywords = {**keywords, "model": load_params(model)}
    return kind.from_keywords(keywords)


def _checked_path(path: object, role: str) -> str:
    if not isinstance(path, str | os.PathLike) or not (name := os.fsdecode(path)) or "\0" in name:
        raise NllError(f"{role} must be a path, not {path!r}")
    # To a library function a dash is a file's name, and not standard input or output.
    return os.path.join(os.curdir, name) if name == PIPE else name


def _existing_paths(paths: object, role: str) -> list[str]:
    listed = paths if isinstance(paths, list | tuple) else [paths]
    names = [_checked_path(each, role) for each in listed]
    if not names:
        raise NllError(f"{role} is an empty list")
    for name in (name for name in names if not os.path.lexists(name)):
        raise NllError(f"there is no file or folder {name}")
    return names


@contextlib.contextmanager
def _checked_run(executor: object, jobs: Any) -> Iterator[None]:
    """Checks the executor, limits the cores, and turns an OSError in the block into an NllError."""
    if executor is not None and not isinstance(executor, Executor):
        advice = "; give its get_executor()" * hasattr(executor, "get_executor")
        raise NllError(f"a {type(executor).__name__} is no concurrent.futures.Executor{advice}")
    is_count = isinstance(jobs, numbers.Integral) and not isinstance(jobs, bool) and int(jobs) > 0
    if jobs is not None and not is_count:
        raise NllError(f"jobs must be a whole number from 1 up, or None for all, not {jobs!r}")
    try:
        with limited_cores(jobs and int(jobs)):
            yield
    except OSError as error:
        raise NllError(describe_error(error)) from error


def archive(
    source: PathName | Sequence[PathName],
    output: PathName | None = None,
    *,
    executor: Executor | None = None,
    jobs: int | None = None,
    **options: Any,
) -> Report:
    """Packs files and folders, as `nll encode --archive` does.

    Args:
        source: A file, a folder, or a list of them.
        output: The packed folder, or for one file its archive. If the sources are files, it may be
            left out.
        executor: Shares the files between its workers, which must all see the same paths.
        jobs: The most cores to use, or with an executor the most for each of its workers.
        **options: The command's options: tau, relative, pointwise, axes, nodata, stable, effort,
            model, rules, exact, dry_run, force, resume, and limits or its fields.
    """
    from nll_jax.folders.encoding.run import encode_files

    if options.setdefault("archive", True) is not True:
        raise NllError("archive() always makes archives; encode() takes samples")
    target = None if output is None else _checked_path(output, "output")
    with _checked_run(executor, jobs):
        checked = options_of(EncodeOptions, options)
        return encode_files(_existing_paths(source, "source"), target, checked, executor, Watcher())


def restore(
    packed: PathName | Sequence[PathName],
    output: PathName | None = None,
    *,
    executor: Executor | None = None,
    jobs: int | None = None,
    **options: Any,
) -> Report:
    """Gives back what .nll files were made from, as `nll decode` does.

    Args:
        packed: A .nll file, a folder of them, or a list of those.
        output: A folder, or for one input a file. Without it, each output lies beside its input.
        executor, jobs: As for `archive`.
        **options: The command's options: only, format, page, region, preview, salvage, model,
            force, resume, and limits or its fields.
    """
    from nll_jax.folders.decoding.run import decode_files

    target = None if output is None else _checked_path(output, "output")
    with _checked_run(executor, jobs):
        checked = options_of(DecodeOptions, options)
        return decode_files(_existing_paths(packed, "packed"), target, checked, executor, Watcher())


def repack(
    source: PathName | Sequence[PathName],
    output: PathName,
    *,
    executor: Executor | None = None,
    jobs: int | None = None,
    **options: Any,
) -> Report:
    """Rewrites netCDF and HDF5 files with our filter, or as Zarr, as `nll repack` does.

    Args:
        source: A file, a folder, or a list of them.
        output: A file or a folder. A name that ends in .zarr asks for Zarr.
        executor, jobs: As for `archive`.
        **options: The command's options: tau, relative, pointwise, rules, effort, stable, chunks,
            plain, add_error, dry_run, force and resume.
    """
    from nll_jax.folders.repacking.run import repack_files

    with _checked_run(executor, jobs):
        checked, target = RepackOptions.from_keywords(options), _checked_path(output, "output")
        return repack_files(_existing_paths(source, "source"), target, checked, executor, Watcher())


def verify(
    packed: PathName,
    source: PathName | None = None,
    *,
    executor: Executor | None = None,
    jobs: int | None = None,
    **options: Any,
) -> Report:
    """Checks a .nll file, a packed folder or what `repack` wrote, as `nll verify` does.

    Args:
        packed: The file or folder.
        source: The original that `packed` was made from, if the two are to be compared.
        executor, jobs: As for `archive`.
        **options: The command's options: images_only, model, and limits or its fields.
    """
    from nll_jax.folders.verifying.run import verify_files

    (name,) = _existing_paths(_checked_path(packed, "packed"), "packed")
    (original,) = (
        [None] if source is None else _existing_paths(_checked_path(source, "source"), "source")
    )
    with _checked_run(executor, jobs):
        return verify_files(name, original, options_of(VerifyOptions, options), executor, Watcher())


def plan(
    source: PathName | Sequence[PathName], *, jobs: int | None = None, **options: Any
) -> "Plan":
    """Estimates what each bound would give, and suggests one, as `nll plan` does.

    Args:
        source: A file, a folder, or a list of them.
        jobs: The most cores to use.
        **options: The command's options: ratio, size, write_rules, html, force, effort, axes,
            nodata, model, and limits or its fields.
    """
    from nll_jax.planning.run import plan_files

    with _checked_run(None, jobs):
        return plan_files(_existing_paths(source, "source"), options_of(PlanOptions, options))
