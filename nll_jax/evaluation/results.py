"""One measurement, and the folder that keeps measurements from run to run."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import io
import json
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

import nll_jax
from nll_jax.engines.native import library
from nll_jax.errors import NllError
from nll_jax.evaluation.codecs import Identity, Setting
from nll_jax.files.io.atomic import write_atomically

JOURNAL = "journal.jsonl"
# These parts of the package, with the native library, decide what bytes the encoder writes.
_CODEC_PARTS = ("api", "arithmetic", "codec", "engines", "format", "models")


@functools.cache
def code_digest() -> str:
    """Returns a hash that changes with the codec's code, even between two releases."""
    package = Path(nll_jax.__file__).parent
    sources = sorted(path for part in _CODEC_PARTS for path in (package / part).rglob("*.py"))
    digest = hashlib.sha256(nll_jax.__version__.encode())
    for path in filter(Path.is_file, [*sources, library.PATH]):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


@dataclasses.dataclass(frozen=True)
class BiasBits:
    """The quantised residual's code length in bits. These are estimates, not file sizes.

    Attributes:
        without: Under the lossless model, given the quantised context.
        corrected: Under the model that files use.
        ideal: Under the lossless model, given the original samples, which no decoder has.
    """

    without: float
    corrected: float
    ideal: float


@dataclasses.dataclass(frozen=True)
class Result:
    """One image through one codec at one setting, decoded and checked.

    Attributes:
        image: The hash of the image's samples.
        psnr: In dB; None when the samples came back exactly.
        lossy_bytes: The lossy layer's part of `file_bytes`, for a layered model.
        preview_psnr: The lossy layer's PSNR, for a layered model at tau 0.
        bound: For an array, the absolute bound. A peer's `max_error` may pass it.
        mask_errors: How many of an array's samples changed to or from a missing value.
        set_up: The layout and the filling that gave a peer its smallest file of an array.
    """

    image: str
    codec: Identity
    setting: Setting
    samples: int
    file_bytes: int
    max_error: float
    psnr: float | None
    lossy_bytes: int | None = None
    preview_psnr: float | None = None
    bias: BiasBits | None = None
    bound: float | None = None
    mask_errors: int = 0
    set_up: str = ""

    @property
    def past_bound(self) -> bool:
        return self.bound is not None and self.max_error > self.bound

    @property
    def bpsp(self) -> float:
        return 8 * self.file_bytes / self.samples

    @property
    def lossy_bpsp(self) -> float:
        return 8 * (self.lossy_bytes or 0) / self.samples

    @property
    def key(self) -> str:
        return result_key(self.image, self.codec, self.setting)

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> Result:
        nested: dict[str, Any] = {
            "codec": Identity(**fields["codec"]),
            "setting": Setting(**fields["setting"]),
            "bias": fields["bias"] and BiasBits(**fields["bias"]),
        }
        return cls(**(fields | nested))


def result_key(image: str, codec: Identity, setting: Setting) -> str:
    """A model is known by its hash and our code's, so moving or renaming it loses no result."""
    name = code_digest() if codec.is_ours else codec.name
    parts = [image, name, codec.version, codec.effort, setting.tau, setting.quality]
    if setting.relative:
        parts.append("relative")
    if codec.stable is False:
        parts.append("not stable")
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:32]


class ResultFolder:
    """An append-only journal, a result a line, and the crops that the report shows."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._journal = path / JOURNAL
        self._lock = threading.Lock()
        self._results: dict[str, Result] = {}
        self._outdated: set[str] = set()
        if self._journal.exists():
            self._read()
        elif path.exists() and (not path.is_dir() or any(path.iterdir())):
            raise NllError(f"{path} is not empty and holds no earlier results; choose another")

    def _read(self) -> None:
        for line in self._journal.read_bytes().splitlines():
            try:
                fields = dict(json.loads(line))
                measured_by = fields.pop("code", None)
                result = Result.from_json(fields)
            except (ValueError, KeyError, TypeError):
                continue  # A killed run cut this line short, so its result is measured again.
            if measured_by == code_digest() or not result.codec.is_ours:
                self._remember(result)
            else:
                self._outdated.add(result.key)

    def _remember(self, result: Result) -> None:
        self._results.pop(result.key, None)
        self._results[result.key] = result

    def results(self) -> list[Result]:
        """Returns every result, oldest first."""
        with self._lock:
            return list(self._results.values())

    def count_outdated(self) -> int:
        """Counts our results that other code measured, and that this code has not replaced."""
        return len(self._outdated - self._results.keys())

    def get(self, key: str) -> Result | None:
        return self._results.get(key)

    def add(self, result: Result, crops: Mapping[str, np.ndarray] | None = None) -> None:
        # The leading newline ends whatever a killed run left unfinished.
        line = "\n" + json.dumps(dataclasses.asdict(result) | {"code": code_digest()})
        with self._lock:
            self.path.mkdir(parents=True, exist_ok=True)
            with self._journal.open("a", encoding="ascii") as journal:
                journal.write(line)
            self._remember(result)
            if crops:
                archive = io.BytesIO()
                np.savez_compressed(archive, allow_pickle=False, **crops)
                write_atomically(self._crops_path(result.key), archive.getvalue(), overwrite=True)

    def crops(self, key: str) -> dict[str, np.ndarray]:
        """Returns the crops saved with a result: "decoded", and perhaps "preview"."""
        if not self._crops_path(key).exists():
            return {}
        with np.load(self._crops_path(key)) as archive:
            return dict(archive)

    def _crops_path(self, key: str) -> Path:
        return self.path / "crops" / f"{key}.npz"
