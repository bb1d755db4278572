"""Where each repacked file goes, and what a Zarr store may replace."""

import collections
import os
from collections.abc import Iterable
from pathlib import Path

from nll_jax.folders.sources import Source

ZARR = ".zarr"


def names_zarr(name: str) -> bool:
    return Path(name).suffix.lower() == ZARR


def is_store(path: str | Path) -> bool:
    return any(os.path.isfile(Path(path, name)) for name in ("zarr.json", ".zgroup", ".zarray"))


def places_of(sources: Iterable[Source], is_zarr: bool) -> dict[Path, Path]:
    """Each output's path below the output folder, by its source's relative path.

    In Zarr a.nc gives a.zarr, but a.nc and a.h5 together give a.nc.zarr and a.h5.zarr.
    """
    paths = [source.relative for source in sources if not (source.why_skipped or source.error)]
    if not is_zarr:
        return {path: path for path in paths}
    stems = collections.Counter(str(path.with_suffix("")).casefold() for path in paths)
    is_alone = {path: stems[str(path.with_suffix("")).casefold()] == 1 for path in paths}
    return {p: p.with_name((p.stem if is_alone[p] else p.name) + ZARR) for p in paths}
