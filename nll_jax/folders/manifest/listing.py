"""What a packed folder holds, without decoding, and with little in memory."""

import collections
import os
from collections.abc import Iterator
from pathlib import Path

from nll_jax.errors import NllError
from nll_jax.folders.manifest import recording
from nll_jax.folders.manifest.catalog import LOST_MANIFEST_MESSAGE, Catalog
from nll_jax.folders.manifest.entries import Entry
from nll_jax.folders.sources import collect, is_nll
from nll_jax.format.document import Limits
from nll_jax.text import describe_error


class Listing:
    """A packed folder's files and links. Iterating over them once fills in the attributes.

    Attributes:
        faults: By path, what makes the list untrustworthy.
        has_manifest: If false, the entries come from the files' headers.
    """

    def __init__(self, packed: str, limits: Limits) -> None:
        if not os.path.isdir(packed):
            os.stat(packed)
            raise NllError(f"{packed} is not a folder; `nll info` describes one file")
        self._packed, self._limits = packed, limits
        self.summary: dict[str, int] = {}
        self.faults: dict[str, str] = {}
        self.has_manifest = True

    def __iter__(self) -> Iterator[Entry]:
        kinds: collections.Counter[bool] = collections.Counter()
        lossy = unmeasured = source_bytes = packed_bytes = 0
        for entry in self._entries():
            kinds[is_folder := entry.kind == "folder"] += 1
            if not is_folder:
                lossy += bool(entry.tau)
                unmeasured += entry.source_bytes is None
                source_bytes += entry.source_bytes or 0
                packed_bytes += entry.bytes
                yield entry
        self.summary = {
            "files": kinds[False],
            "folders": kinds[True],
            "lossy": lossy,
            "unknown_source_bytes": unmeasured,
            "source_bytes": source_bytes,
            "bytes": packed_bytes,
        }

    def _entries(self) -> Iterator[Entry]:
        catalog = Catalog(Path(self._packed))
        yield from catalog.entries()
        self.faults |= {str(path): fault for path, fault in catalog.faults.items()}
        if catalog.is_found:
            return
        self.has_manifest = False
        for source in (s for s in collect([self._packed], is_nll) if not s.why_skipped):
            try:
                entry, is_member = recording.adopt(source, self._limits, is_checked=False)
            except (NllError, OSError) as error:
                self.faults[source.name] = describe_error(error)
                continue
            if is_member:
                self.faults[self._packed] = LOST_MANIFEST_MESSAGE
            yield entry
