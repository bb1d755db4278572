import dataclasses
import sys

import jax
import numpy as np
import pytest

from nll_jax import NllError
from nll_jax.evaluation.bench import display, timing
from nll_jax.evaluation.bench.machine import Machine
from nll_jax.evaluation.bench.processes import Launcher, StartUp, imports_jax, varied_sizes
from nll_jax.evaluation.bench.run import Benchmark
from nll_jax.evaluation.bench.scaling import Chunks, Scaling, mosaic
from nll_jax.evaluation.bench.targets import verdicts
from nll_jax.evaluation.bench.timing import Spread, Timing
from nll_jax.evaluation.codecs import Identity, Setting, SetUp, Trial
from nll_jax.evaluation.peers import PEERS
from nll_jax.evaluation.results import Result

PAGES = [np.zeros((2, 4), np.uint8)]


@dataclasses.dataclass
class Recorder:
    """A codec that stores samples as they are, and notes when it is called."""

    name: str
    calls: list
    error: int = 0
    work: object = None

    @property
    def identity(self):
        return Identity(self.name, "bounded", "")

    def set_ups(self, pages, level):
        def encode():
            self.calls.append(self.name)
            if self.work:
                self.work(pages[0])
            return [pages[0].tobytes()]

        def decode(files):
            return [np.frombuffer(files[0], np.uint8).reshape(pages[0].shape) + self.error]

        yield SetUp(encode, decode)


def test_codecs_take_turns_after_an_untimed_round():
    calls = []
    trials = [Trial(Recorder(name, calls), Setting(0)) for name in "abc"]
    (first, _, _), left_out = timing.time_trials(trials, {"x": PAGES, "y": PAGES}, repeats=2)
    assert "".join(calls) == ("abc" + "abc" + "bca") + ("abc" + "cab" + "abc")
    assert (first.bpsp, first.times.shape, left_out) == (8.0, (2, 2, 2), [])


def test_a_call_that_compiled_is_not_the_one_timed():
    codec = Recorder("a", [], work=jax.jit(lambda page: page * 3))
    timing.warm_round_trip(Trial(codec, Setting(0)), PAGES)
    assert len(codec.calls) == 2
    timing.warm_round_trip(Trial(codec, Setting(0)), PAGES)
    assert len(codec.calls) == 3


def test_a_wrong_decode_gets_no_time():
    with pytest.raises(NllError, match="x: a: the largest error is 3, past the bound of 2"):
        timing.time_trials([Trial(Recorder("a", [], error=3), Setting(2))], {"x": PAGES}, repeats=1)


def measured(name, effort, tau, encode, decode):
    codec = Identity(name, name if effort else "bounded", "", effort)
    result = Result("", codec, Setting(tau), 8, 3, tau, None)
    return Timing(codec, Setting(tau), [result], np.transpose([encode, decode])[None])


BENCHMARK = Benchmark(
    machine=Machine("chip", 2, ["cpu"], "Linux", "3", "0", "avx2"),
    images=["a.png"],
    pixels=10**6,
    main_model="predictive, effort 1, tau 0",
    macs_per_pixel={"predictive, effort 1": 30_000},
    timings=[
        measured("predictive", 1, 0, [1, 3, 1.5], [1, 1, 1]),
        measured("predictive", 1, 2, [0.25, 0.5, 0.25], [0.3] * 3),
        measured("predictive", 2, 0, [5] * 3, [20] * 3),
        measured("predictive", 3, 0, [12] * 3, [110] * 3),
        measured("layered", 1, 0, [2, 4, 2], [4, 4, 4]),
        measured("jpeg-xl-7", None, 0, [2, 4, 2], [0.2, 0.2, 0.2]),
        measured("jpeg-xl-9", None, 0, [10] * 3, [0.1] * 3),
    ],
    dot_rate=60e9,
    first_calls=[],
    start_up=StartUp(9, 4, [3], 1, [0.5], [0.5], False, True, True, 300_000_000),
    size_count=50,
    size_compilations=6,
    scaling=Scaling((4, 40), (1, 1.05), (1, 1.25)),
    chunks=Chunks(1000, 64, (5, 2), (3, 2)),
)


def test_each_ratio_meets_its_own_target():
    found = verdicts(BENCHMARK)
    assert found[0].measured == Spread(0.75, 0.5, 0.75)
    assert [(getattr(v.measured, "median", v.measured), v.limit, v.met) for v in found] == [
        *[(0.75, 0.2, False), (5, 2, False), (0.125, 0.2, True), (0.3 / 0.2, 2, True)],
        *[(0.5, 0.5, True), (2, 0.5, False), (1.2, 1.3, True), (11, 1.3, False)],
        *[(1, None, None), (20, 20, True)],
        *[(3, 2, False), (1, 0, False), (0, 0, True), (1, 0, False)],
        *[(6, None, None), (1.05, 1.1, True), (1.25, 1.1, False)],
        *[(2.5, 2, False), (1.5, 2, True)],
    ]


@pytest.mark.parametrize(("kernel", "limits"), [("vnni", [0.2, 1.3]), (None, [None, None])])
def test_the_targets_follow_the_kernel(kernel, limits):
    machine = dataclasses.replace(BENCHMARK.machine, kernel=kernel)
    assert [
        v.limit for v in verdicts(dataclasses.replace(BENCHMARK, machine=machine))[:2]
    ] == limits


def test_no_compilations_prove_nothing_unless_the_first_run_had_some():
    start_up = dataclasses.replace(BENCHMARK.start_up, first_compilations=0, later_compilations=0)
    found = verdicts(dataclasses.replace(BENCHMARK, start_up=start_up))
    assert [v.met for v in found if v.what == "Compilations in a second nll decode"] == [None]


def test_the_share_of_the_dot_rate():
    assert display.share_of_dot_rate(BENCHMARK, BENCHMARK.timings[0], "decode") == 0.5


@pytest.mark.skipif(sys.platform == "win32", reason="peak memory is not measured on Windows")
def test_a_first_call_reports_its_own_memory_and_not_ours(tmp_path, photo):
    ballast = np.ones(300_000_000, np.uint8)
    call = Launcher(tmp_path, [photo], threads=1).first_call(Trial(PEERS["jpeg-ls"], Setting(0)))
    assert 10**7 < call.peak_bytes < ballast.nbytes
    benchmark = dataclasses.replace(BENCHMARK, dot_rate=None, first_calls=[call])
    assert f" {call.peak_bytes / 1e6:.0f} |" in display.to_markdown(benchmark)


def test_jax_is_told_from_our_own_name():
    assert imports_jax("import time:       523 |     401233 |     jax\n")
    assert not imports_jax("import time:       523 |       1233 | nll_jax\n")


def test_sizes_differ_and_mosaics_have_them(photo):
    sizes = varied_sizes(50)
    assert len(set(sizes)) == 50
    for size in sizes[:5]:
        assert mosaic(photo, *size).shape == (*size, 3)
        assert mosaic(photo[:, :, 0], *size).shape == size
