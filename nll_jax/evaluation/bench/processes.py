"""Measurements that need a new process: first calls, memory, compilations and start-up."""

from __future__ import annotations

import dataclasses
import json
import os
import re
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import nll_jax
from nll_jax.errors import NllError
from nll_jax.evaluation.bench.timing import warm_round_trip
from nll_jax.evaluation.codecs import Identity, Model, Trial
from nll_jax.evaluation.round_trip import timed
from nll_jax.format.model_store import save_params, shipped_names

_COMMAND = ("-m", "nll_jax.cli")
_MEASURED = """
import atexit, json
from nll_jax.cli.main import console
from nll_jax.evaluation.bench.memory import peak_bytes
atexit.register(lambda: print(json.dumps(peak_bytes())))
console()
"""


@dataclasses.dataclass(frozen=True)
class FirstCall:
    """A new process with no compilation cache encodes one image, then decodes it."""

    codec: Identity
    tau: float | None
    encode_seconds: float
    decode_seconds: float
    peak_bytes: int | None


@dataclasses.dataclass(frozen=True)
class StartUp:
    """`nll decode` as a whole process. The lists hold one time for each round.

    Attributes:
        first_compilations: With an empty cache. Zero means that counting does not work.
        later_compilations: In all the later runs together.
        peak_bytes: Of a later run, where the system tells.
    """

    first_seconds: float
    first_compilations: int
    later_seconds: list[float]
    later_compilations: int
    import_jax_seconds: list[float]
    warm_decode_seconds: list[float]
    help_imports_jax: bool
    info_imports_jax: bool
    decode_imports_jax: bool
    peak_bytes: int | None


def varied_sizes(count: int, largest_side: int = 800) -> list[tuple[int, int]]:
    """Returns different (height, width) pairs, spread evenly from icons up on a log scale."""
    rng = np.random.default_rng(0)
    sizes: dict[tuple[int, int], None] = {}
    while len(sizes) < count:
        height, width = np.exp(rng.uniform(np.log(16), np.log(largest_side), 2))
        sizes[round(height), round(width)] = None
    return list(sizes)


def compilations_logged(log: str) -> int:
    """Counts in JAX's log the programs that XLA compiled, as opposed to read from the cache."""
    return log.count("Finished XLA compilation") - log.count("Persistent compilation cache hit")


def imports_jax(import_log: str) -> bool:
    """Reads the output of `python -X importtime`."""
    return re.search(r"\|\s+jax(lib)?$", import_log, re.MULTILINE) is not None


class Launcher:
    """Starts processes on one image. They keep their files and caches in `scratch`."""

    def __init__(self, scratch: Path, pages: list[np.ndarray], threads: int) -> None:
        self._scratch, self._pages, self._threads = scratch, pages, threads
        self._image = scratch / "image.npz"
        np.savez(self._image, *pages)

    def first_call(self, trial: Trial) -> FirstCall:
        return FirstCall(trial.codec.identity, trial.setting.tau, *self._probe(trial, sizes=[]))

    def count_compilations(self, trial: Trial, sizes: Sequence[tuple[int, int]]) -> int:
        """Counts XLA's compilations while a new process encodes and decodes at each size."""
        return int(self._probe(trial, sizes))

    def start_up(self, trial: Trial, repeats: int) -> StartUp:
        model = trial.codec
        assert isinstance(model, Model)
        file = self._scratch / "image.nll"
        file.write_bytes(warm_round_trip(trial, self._pages).files[0])
        decode = [*_COMMAND, "decode", str(file), "--force"]
        if model.name not in shipped_names():
            decode += ["--model", self._model_source(model)]

        def run_decode() -> tuple[int, float]:
            done, seconds = timed(lambda: self._python(decode, {"JAX_LOG_COMPILES": "1"}))
            return compilations_logged(done.stderr), seconds

        def loads_jax(*arguments: str) -> bool:
            return imports_jax(self._python(["-X", "importtime", *_COMMAND, *arguments]).stderr)

        first_compilations, first_seconds = run_decode()
        later, imports, warm = [], [], []
        for _ in range(repeats):
            later.append(run_decode())
            imports.append(timed(lambda: self._python(["-c", "import jax"]))[1])
            warm.append(warm_round_trip(trial, self._pages).decode_seconds)
        return StartUp(
            first_seconds=first_seconds,
            first_compilations=first_compilations,
            later_seconds=[seconds for _, seconds in later],
            later_compilations=sum(count for count, _ in later),
            import_jax_seconds=imports,
            warm_decode_seconds=warm,
            help_imports_jax=loads_jax("--help"),
            info_imports_jax=loads_jax("info", str(file)),
            decode_imports_jax=loads_jax(*decode[2:]),
            peak_bytes=json.loads(self._python(["-c", _MEASURED, *decode[2:], "-q"]).stdout),
        )

    def _model_source(self, model: Model) -> str:
        """A workdir is handed over exported, or the export would be what is measured."""
        if model.name in shipped_names():
            return model.name
        path = self._scratch / "model.nllm"
        save_params(model.params, path)
        return str(path)

    def _probe(self, trial: Trial, sizes: Sequence[tuple[int, int]]) -> Any:
        codec = trial.codec
        request = {
            "image": str(self._image),
            "codec": self._model_source(codec) if isinstance(codec, Model) else codec.identity.name,
            "effort": codec.identity.effort,
            "threads": self._threads,
            "tau": trial.setting.tau,
            "sizes": sizes,
        }
        no_cache = {"JAX_ENABLE_COMPILATION_CACHE": "false"}
        done = self._python(["-m", f"{__package__}.probe"], no_cache, json.dumps(request))
        return json.loads(done.stdout.splitlines()[-1])

    def _python(
        self, arguments: Sequence[str], settings: Mapping[str, str] | None = None, stdin: str = ""
    ) -> subprocess.CompletedProcess[str]:
        cache = str(self._scratch / "cache")
        search_path = [str(Path(nll_jax.__file__).parents[1]), os.environ.get("PYTHONPATH")]
        environment = {
            **os.environ,
            "JAX_COMPILATION_CACHE_DIR": cache,
            "XDG_CACHE_HOME": cache,
            "XLA_PYTHON_CLIENT_PREALLOCATE": "false",  # this process holds the GPU too
            "PYTHONPATH": os.pathsep.join(filter(None, search_path)),
            **(settings or {}),
        }
        done = subprocess.run(
            [sys.executable, *arguments],
            input=stdin,
            env=environment,
            capture_output=True,
            text=True,
            errors="replace",
        )
        if done.returncode:
            cause = done.stderr.strip().rpartition("\n")[2] or f"exit status {done.returncode}"
            raise NllError(f"a measuring process failed: {cause}")
        return done
