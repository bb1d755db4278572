"""--jobs limits the threads that code at one time, on a machine that is said to have 8 cores."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import nll_jax
from nll_jax.cli import main
from nll_jax.engines import threads
from nll_jax.engines.native.calling import Call
from nll_jax.folders import workers


@pytest.fixture(autouse=True)
def eight_cores(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(8)), raising=False)


@pytest.fixture
def granted(engine, monkeypatch):
    """At the start of each call into libnll, the threads that all running calls may use."""
    totals, running, lock, run = [], [], threading.Lock(), Call.run

    def counting(self, *arguments):
        with lock:
            running.append(self.control.threads)
            totals.append(sum(running))
        try:
            return run(self, *arguments)
        finally:
            with lock:
                running.remove(self.control.threads)

    monkeypatch.setattr(Call, "run", counting)
    # This shortcut decodes on the caller's thread, where nothing would count it.
    monkeypatch.setattr("nll_jax.api.arrays.decode_if_small", lambda *_: None)
    return totals


@pytest.fixture
def field(tmp_path):
    samples = np.random.default_rng(0).normal(size=(8, 128, 128)).astype(np.float32)
    np.save(tmp_path / "a.npy", samples)
    return samples


def check_limits(nll, granted, lines):
    for jobs in (1, 3):
        for line in lines:
            granted.clear()
            assert nll(*line.split(), "--jobs", jobs).status == 0
            assert granted and max(granted) <= jobs, line


def test_files_are_coded_on_no_more_cores(nll, granted, field):
    lines = ["encode a.npy --tau 0.1 --effort 0 -f", "decode a.nll -o b.npy -f"]
    check_limits(nll, granted, [*lines, "verify a.nll a.npy", "plan a.npy --effort 0"])
    assert nll(*lines[0].split()).status == 0 and max(granted) == 8


def test_chunks_are_coded_on_no_more_cores(nll, granted, field):
    pytest.importorskip("zarr")
    with pytest.importorskip("h5py").File("in.h5", "w") as file:
        file["field"] = field
    flags = "--tau 0.1 --chunks 1,128,128 -f"
    lines = [f"repack in.h5 out.h5 {flags}", f"repack in.h5 out.zarr {flags}"]
    check_limits(nll, granted, [*lines, "verify out.zarr in.h5"])


def test_workers_share_the_limit_and_other_threads_have_none():
    with threads.limited_cores(5), ThreadPoolExecutor(1) as other:
        assert threads.run_all(lambda _: threads.usable_cores(), range(2), 8) == [2, 2]
        assert other.submit(threads.usable_cores).result() == 8
    assert threads.usable_cores() == 8


def test_worker_processes_share_the_limit(monkeypatch):
    asked = []

    def refuse(count, context, start, arguments):
        asked.append((count, arguments[-1]))
        raise InterruptedError

    monkeypatch.setattr("concurrent.futures.process.ProcessPoolExecutor", refuse)
    with threads.limited_cores(3), pytest.raises(InterruptedError):
        next(workers._in_processes(None, [None] * 20))
    assert asked == [(3, 1)]
    with threads.limited_cores(1):
        assert not workers._can_fork()


def test_the_functions_take_jobs(tmp_path, granted, field):
    with ThreadPoolExecutor(1) as executor:
        assert nll_jax.archive(tmp_path / "a.npy", effort=0, jobs=2, executor=executor)
    assert nll_jax.verify(tmp_path / "a.npy.nll", jobs=2) and max(granted) == 2
    for wrong in (0, -1, 1.5, True, "2"):
        with pytest.raises(nll_jax.NllError, match="jobs must be a whole number"):
            nll_jax.plan(tmp_path / "a.npy", jobs=wrong)


def test_the_program_passes_the_limit_to_xla(nll, monkeypatch):
    monkeypatch.setenv("PJRT_NPROC", "64")
    main._run(["info", "absent.nll", "--jobs", "3"], main._prepare_process)
    assert os.environ["PJRT_NPROC"] == "3"
