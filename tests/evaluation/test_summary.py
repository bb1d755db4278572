import dataclasses

import numpy as np

from nll_jax.evaluation.codecs import Identity, Setting
from nll_jax.evaluation.measure import Subject
from nll_jax.evaluation.plan import DEFAULT_TAUS, Plan
from nll_jax.evaluation.report import plots, tables
from nll_jax.evaluation.report.crops import Crop
from nll_jax.evaluation.results import BiasBits, Result
from nll_jax.evaluation.summary import Summary

MODEL = Identity("mine", "layered", "hash-1", 1)
PEER = Identity("jpeg-ls", "bounded", "library-1")
SUBJECTS = [Subject("a.png", "a"), Subject("b.png", "b")]


def result(image, codec, tau, file_bytes, **extra):
    samples = {"a": 800, "b": 8000}.get(image, 8)
    return Result(image, codec, Setting(tau), samples, file_bytes, tau, 40.0, **extra)


def summarise(stored, quoted=None):
    return Summary.gather("", Plan([], [], list(DEFAULT_TAUS)), SUBJECTS, [], stored, quoted)


def rows(summary, title):
    groups = tables.mean_tables(summary).values()
    return next(table.rows for group in groups for table in group if table.title == title)


def test_means_weigh_images_alike_and_need_every_image():
    summary = summarise(
        [
            result("a", PEER, 0, 400),
            result("b", PEER, 0, 2000),
            result("elsewhere", PEER, 0, 99),
            result("a", PEER, 1, 100),
        ]
    )
    assert summary.bpsp(PEER, Setting(0)) == 3.0
    assert summary.bpsp(PEER, Setting(1)) is None
    assert tables.image_tables(summary)[1].rows == [["a.png", "1.000"], ["b.png", "-"]]


def test_retrained_weights_never_mix_with_the_old_ones():
    retrained = dataclasses.replace(MODEL, version="hash-2")
    old = [result(image, MODEL, tau, 400) for image in "ab" for tau in (0, 1)]
    summary = summarise([*old, result("a", retrained, 0, 100)])
    assert summary.codecs == [retrained]
    assert summary.settings(retrained) == [Setting(0)]
    assert summary.bpsp(retrained, Setting(0)) is None


def test_a_renamed_model_keeps_its_results():
    renamed = dataclasses.replace(MODEL, name="moved")
    summary = summarise([result("a", MODEL, 0, 400), result("b", renamed, 0, 2000)])
    assert rows(summary, "Lossless") == [["moved, effort 1", "3.000"]]


def test_differences_count_the_images_won():
    sizes = [("a", MODEL, 100), ("b", MODEL, 2000), ("a", PEER, 300), ("b", PEER, 1000)]
    summary = summarise([result(image, codec, 2, size) for image, codec, size in sizes])
    assert rows(summary, "Size against peers") == [
        ["mine, effort 1", "jpeg-ls", "-", "-", "-25.0% (1/2)", "-"]
    ]
    without_tables = dataclasses.replace(summary, plan=Plan([], [], ["bias"]))
    assert tables.mean_tables(without_tables)["tables"] == []


def test_published_rows_are_marked():
    summary = summarise([result("a", PEER, 0, 400)], quoted="kodak")
    near_lossless = rows(summary, "Near-lossless")
    assert near_lossless[0] == ["The paper's codec (quoted)", "3.04", "1.84", "1.38", "0.92"]
    assert all(row[0].endswith("(quoted)") for row in near_lossless + rows(summary, "Lossless"))


def test_layers_and_bias_add_the_lossy_layer_to_the_residual():
    summary = summarise(
        [
            result("a", MODEL, 1, 200, lossy_bytes=50, bias=BiasBits(1600, 1200, 800)),
            result("b", MODEL, 1, 2000, lossy_bytes=500, bias=BiasBits(16000, 12000, 8000)),
        ]
    )
    assert rows(summary, "Lossy layer and residual")[0][1:5] == ["1", "2.000", "0.500", "1.500"]
    assert [row[1:3] for row in rows(summary, "Bias correction")] == [
        ["Without correction (estimate)", "2.5000"],
        ["With correction (estimate)", "2.0000"],
        ["Ideal (estimate)", "1.5000"],
        ["Real file", "2.0000"],
    ]
    (chart,) = plots.image_rates(summary, MODEL)
    bars = [(bar.get_y(), bar.get_height()) for bar in chart.axes[0].patches]
    assert bars == [(0.5, 1.5)] * 2 + [(0, 0.5)] * 2
    excess = plots.bias_correction(summary, MODEL).axes[1].lines
    assert [line.get_ydata().tolist() for line in excess] == [[1.0], [0.5], [0.0]]


def test_a_crop_finds_the_detail_and_stretches_deep_samples():
    page = np.full((200, 300), -1000, np.int16)
    page[100:110, 170:180] = 3000
    crop = Crop.busiest(page)
    assert (crop.top, crop.left) == (80, 160)
    assert np.unique(crop.picture(crop.original)).tolist() == [0, 255]
    assert np.unique(crop.error(crop.cut(page - 3))).tolist() == [3]
