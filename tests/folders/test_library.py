"""`archive`, `restore` and `verify` as functions, here and through executors."""

import os
import signal
import time
import warnings
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import pytest

import nll_jax


@pytest.fixture
def tree(scan):
    for seed in range(12):
        scan(f"in/{seed % 3}/{seed}.npy", seed)
    Path("in/link").symlink_to("0/0.npy")


def test_a_report_holds_what_json_prints(nll, tree, contents):
    report = nll_jax.archive(Path("in"), "packed", tau=2, max_pages=5)
    os.rename("packed", "first")
    printed = nll("encode", "--archive", "in", "-o", "packed", "--tau", 2, "--json").report
    assert report.ok and (report.files, report.summary) == (printed["files"], printed["summary"])
    assert contents("first") == contents("packed")
    assert (
        nll_jax.verify("packed", "in").files
        == nll("verify", "packed", "in", "--json").report["files"]
    )
    assert nll_jax.restore("packed", "back", only="1/*").summary["ok"] == 4
    Path("packed/0/0.npy.nll").write_bytes(b"junk")
    report = nll_jax.restore("packed", "again")
    assert not report.ok and (report.summary["ok"], report.summary["failed"]) == (12, 1)


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        (("nowhere", "packed"), {}, "no file or folder nowhere"),
        ((3, "packed"), {}, "must be a path"),
        (("in",), {}, "output folder"),
        (("in", "packed"), {"tua": 2}, "did you mean 'tau'"),
        (("in", "packed"), {"tau": -1}, "tau cannot be"),
        (("in", "packed"), {"tau": "2"}, "must be a number"),
        (("in", "packed"), {"effort": 9}, "no effort 9"),
        (("in", "packed"), {"force": "yes"}, "True or False"),
        (("in", "packed"), {"axes": "YY"}, "axes"),
        (("in", "packed"), {"model": "nonesuch"}, "no model"),
        (("in", "packed"), {"rules": "none.toml"}, "none.toml"),
        (("in", "packed"), {"exact": True, "tau": 1}, "--exact"),
        (("in", "packed"), {"executor": 4}, "Executor"),
    ],
)
def test_a_wrong_argument_is_an_error_and_writes_nothing(scan, arguments, options, cause):
    scan("in/a.npy")
    with pytest.raises(nll_jax.NllError, match=cause):
        nll_jax.archive(*arguments, **options)
    assert os.listdir() == ["in"]


def test_threads_give_the_same_files_and_keep_each_warning_with_its_file(tree, scan, contents):
    scan("in/1/floats.npy", dtype="f4")
    filters = list(warnings.filters)
    alone = nll_jax.archive("in", "alone", tau=0.5)
    os.rename("alone", "first")
    with ThreadPoolExecutor(4) as pool:
        shared = nll_jax.archive("in", "alone", tau=0.5, executor=pool)
        assert nll_jax.verify("alone", "in", executor=pool).ok
    assert shared.files == alone.files and contents("alone") == contents("first")
    assert sum(len(file["warnings"]) for file in shared.files) == 12
    assert warnings.filters == filters


class Unreliable(ThreadPoolExecutor):
    """Does each task twice, as a cluster does when a worker dies, or else loses the second."""

    def __init__(self, loses):
        super().__init__(1)
        self.loses, self.count = loses, 0

    def submit(self, work):
        self.count += 1
        if self.loses and self.count == 2:
            (future := Future()).set_exception(ConnectionError("gone"))
            return future
        return super().submit(lambda: work() and work())


def test_a_task_that_is_done_twice_is_no_failure(tree, contents):
    with Unreliable(loses=False) as pool:
        assert nll_jax.archive("in", "packed", executor=pool).summary["ok"] == 13
        assert nll_jax.restore("packed", "back", executor=pool).summary["ok"] == 13
        time.sleep(0.05)
        assert nll_jax.restore("packed", "back", executor=pool).summary["failed"] == 13
    assert contents("back") == contents("in") and nll_jax.verify("packed", "in").ok


def test_a_lost_task_fails_alone_and_leaves_the_run_unfinished(tree):
    with Unreliable(loses=True) as pool:
        report = nll_jax.archive("in", "packed", executor=pool)
    assert report.summary["failed"] == 1 and not nll_jax.verify("packed").ok
    assert nll_jax.archive("in", "packed", resume=True).ok and nll_jax.verify("packed", "in").ok


@pytest.mark.slow
def test_a_dask_cluster_outlives_a_killed_worker(tree, scan, contents, tmp_path):
    from distributed import Client, LocalCluster

    for seed in range(40):
        scan(f"in/many/{seed}.npy", seed, shape=(96, 96))
    layout = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **layout) as cluster, Client(cluster) as client:
        # Workers on other machines have other current folders.
        client.run(os.chdir, tmp_path.parent)
        victim = min(client.run(os.getpid).values())
        with ThreadPoolExecutor(1) as here:
            run = here.submit(nll_jax.archive, "in", "packed", executor=client.get_executor())
            while not run.done() and len(list(Path("packed").rglob("*.npy.nll"))) < 8:
                time.sleep(0.002)
            os.kill(victim, signal.SIGKILL)
            assert not run.done()
            report = run.result()
        assert report.ok and report.summary["ok"] == 53
        assert report.files[0]["output"] == "packed/0/0.npy.nll"
        assert nll_jax.verify("packed", "in", executor=client.get_executor()).ok
        assert nll_jax.restore("packed", "back", executor=client.get_executor()).ok
    assert contents("back") == contents("in")
