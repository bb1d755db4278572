import csv
import dataclasses
import json
import os
import sys
from html.parser import HTMLParser

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

import nll_jax
from nll_jax.cli.main import main
from nll_jax.evaluation.images import content_hash
from nll_jax.evaluation.peers import PEERS
from nll_jax.evaluation.results import code_digest

QUICK = ["--models", "--peers", "jpeg-ls", "--experiments", "tables"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.links = set(), [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture
def folder(tmp_path, photo):
    images = tmp_path / "images"
    images.mkdir()
    Image.fromarray(photo).save(images / "a.png")
    Image.fromarray(photo[::-1]).save(images / "b.png")
    return images


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def evaluate(folder, out, capsys):
    def run(*flags, status=0):
        code = main(["eval", str(folder), "-o", str(out), *flags])
        output = capsys.readouterr()
        assert code == status, output.err
        return output

    return run


def results(out):
    return json.loads((out / "results.json").read_text())["results"]


def replace_peer(monkeypatch, name, **changes):
    monkeypatch.setitem(PEERS, name, dataclasses.replace(PEERS[name], **changes))


@pytest.mark.slow
def test_the_default_run_has_every_experiment(evaluate, folder, out, photo, params):
    (folder / "b.png").unlink()
    printed = evaluate("--taus", "0", "2").out
    records = {(r["codec"], r["tau"]): r for r in results(out)}
    assert {codec for codec, _ in records} == {"adaptive", "layered", *PEERS}
    assert records["adaptive", 2]["file_bytes"] == len(nll_jax.encode(params, photo, 2))
    assert records["adaptive", 2]["max_error"] == 2
    assert records["png", 0]["bpsp"] == 8 * len(imagecodecs.png_encode(photo, 9)) / photo.size
    layered = records["layered", 2]
    assert 0 < layered["lossy_bytes"] < layered["file_bytes"]
    residual_bits = 8 * (layered["file_bytes"] - layered["lossy_bytes"])
    # The estimate leaves out the header and the lanes' bytes, a large share of so small a file.
    assert 0.6 * residual_bits < layered["estimated_bits_corrected"] < residual_bits
    assert records["layered", 0]["preview_psnr"] > 20
    assert "With correction (estimate)" in printed

    page = Page(out / "report.html")
    sections = ["#rates", "#curves", "#layers", "#bias", "#crops", "#method"]
    assert [link for link in page.links if not link.startswith("data:image/")] == sections
    assert {"layered, preview", "adaptive, tau 2", "jpeg-ls, tau 2"} <= set(page.texts)
    with open(out / "results.csv", newline="") as file:
        sizes = [int(row["file_bytes"]) for row in csv.DictReader(file)]
    assert sizes == [record["file_bytes"] for record in results(out)]


def test_a_later_run_measures_only_what_is_new(evaluate, folder, out, photo):
    assert "1 new result" in evaluate(*QUICK, "--taus", "0", "--limit", "1").err
    assert "3 new result" in evaluate(*QUICK, "--taus", "0", "1", "--jobs", "2").err
    (folder / "a.png").rename(folder / "renamed.png")
    assert "0 new result" in evaluate(*QUICK, "--taus", "0", "1").err
    Image.fromarray(photo // 2).save(folder / "b.png")
    assert "2 new result" in evaluate(*QUICK, "--taus", "0", "1").err
    assert "2 new result" in evaluate(*QUICK, "--taus", "0", "--redo").err
    printed = evaluate("--models", "--peers", "png", "--experiments", "tables").out
    assert "| png " in printed and "| jpeg-ls " in printed
    assert len(results(out)) == 6


def test_our_results_are_measured_again_after_the_code_changes(evaluate, out, monkeypatch):
    flags = ["--peers", "png", "--experiments", "tables", "--limit", "1", "--models", "adaptive"]
    assert " 3 new result" in evaluate(*flags, "--taus", "0", "2").err
    assert " 0 new result" in evaluate(*flags, "--taus", "0", "2").err
    monkeypatch.setattr("nll_jax.evaluation.results.code_digest", lambda: "other code")
    told = evaluate(*flags, "--taus", "0").err
    assert " 1 new result" in told and "leaving out 1 saved result" in told
    assert {(r["codec"], r["tau"]) for r in results(out)} == {("adaptive", 0), ("png", 0)}


def test_the_code_s_hash_follows_the_native_library_and_the_sources(tmp_path, monkeypatch):
    monkeypatch.setattr(nll_jax, "__file__", str(tmp_path / "__init__.py"))
    monkeypatch.setattr("nll_jax.engines.native.library.PATH", tmp_path / "engine.so")
    (tmp_path / "codec").mkdir()
    digests = {code_digest.__wrapped__()}
    for name in ("engine.so", "codec/encoder.py"):
        (tmp_path / name).write_text("changed")
        digests.add(code_digest.__wrapped__())
    assert len(digests) == 3


def test_an_interrupted_run_continues(evaluate, out, monkeypatch):
    real = PEERS["jpeg-ls"].encoder

    def interrupted(samples, depth, level, threads):
        if level == 2:
            raise KeyboardInterrupt
        return real(samples, depth, level, threads)

    with monkeypatch.context() as patch:
        replace_peer(patch, "jpeg-ls", encoder=interrupted)
        evaluate(*QUICK, "--limit", "1", status=130)
    journal = out / "journal.jsonl"
    journal.write_bytes(journal.read_bytes()[:-20])  # as if killed while writing tau 1
    assert "3 new result" in evaluate(*QUICK, "--limit", "1").err
    assert "0 new result" in evaluate(*QUICK, "--limit", "1").err


def test_a_codec_that_breaks_its_bound_gets_no_rate(evaluate, out, monkeypatch):
    real = PEERS["jpeg-ls"].encoder
    replace_peer(monkeypatch, "jpeg-ls", encoder=lambda x, depth, tau, n: real(x, depth, 2, n))
    output = evaluate(*QUICK, "--taus", "1", "2", status=1)
    assert "a.png: jpeg-ls: at tau 1, the largest error is 2, past the bound of 1" in output.err
    assert {record["tau"] for record in results(out)} == {2}


def test_a_bad_file_is_reported_and_the_rest_go_on(evaluate, folder, out):
    (folder / "a.png").write_bytes((folder / "a.png").read_bytes()[:100])
    assert "nll: a.png: " in evaluate(*QUICK, status=1).err
    assert {record["image"] for record in results(out)} == {"b.png"}


def test_deep_stacks_are_measured_or_declined(evaluate, folder, out, photo):
    bands = photo.transpose(2, 0, 1).astype(np.int16)
    stack = bands * 8 + bands[::-1] - 1000
    tifffile.imwrite(folder / "0.tif", stack, photometric="minisblack")
    flags = ["--peers", "webp", "jpeg-ls", "--taus", "2", "0", "--limit", "1", "--per-image"]
    printed = evaluate(*flags, "--experiments", "tables", "crops").out
    measured = {(r["codec"], r["tau"], r["max_error"], r["samples"]) for r in results(out)}
    assert measured == {(c, t, t, stack.size) for c in ("adaptive", "jpeg-ls") for t in (0, 2)}
    assert printed.count("| Declined ") == 2 and "Each image at tau 2" in printed


def test_grey_images_are_other_images(evaluate, out, photo):
    evaluate(*QUICK)
    assert "8 new result" in evaluate(*QUICK, "--grey").err
    assert {record["samples"] for record in results(out)} == {photo.size // 3}


@pytest.mark.skipif(sys.platform != "linux", reason="other systems forbid such file names")
def test_names_stay_text(evaluate, folder, out, params, tmp_path, monkeypatch):
    from nll_jax.format.model_store import save_params

    markup, model = '=A1,"<script>$\\x{$|.png', "_<b>$\\y$.nllm"
    (folder / "a.png").rename(folder / markup)
    (folder / "b.png").rename(folder / os.fsdecode(b"\x1b[2J\xff\n.png"))
    monkeypatch.chdir(tmp_path)
    save_params(params, model)
    printed = evaluate("--models", model, "--peers", "--taus", "2", "--per-image").out
    assert "\x1b" not in printed and r"\<script\>" in printed
    page = Page(out / "report.html")
    assert not page.tags & {"script"} and {markup, model} <= set(page.texts)
    with open(out / "results.csv", newline="") as file:
        names = {row["image"] for row in csv.DictReader(file)}
    assert names == {"'" + markup, r"\x1b[2J\udcff\n.png"}
    assert markup in {record["image"] for record in results(out)}


def test_a_folder_of_other_files_is_left_alone(evaluate, out):
    out.mkdir()
    (out / "report.html").write_text("mine")
    assert "holds no earlier results" in evaluate(*QUICK, status=1).err
    assert (out / "report.html").read_text() == "mine"


def test_a_run_with_nothing_to_measure_says_so(evaluate, out):
    assert "nothing was measured" in evaluate("--models", "--peers", status=1).err
    assert not out.exists()


def test_a_missing_extra_is_named(evaluate, monkeypatch):
    monkeypatch.setitem(sys.modules, "jinja2", None)
    assert "-m nll_jax.install eval" in evaluate(*QUICK, status=1).err


def test_a_tfds_dataset_gives_its_validation_split(tmp_path, out, photo, monkeypatch):
    tfds = pytest.importorskip("tensorflow_datasets")
    monkeypatch.setenv("TFDS_DATA_DIR", str(tmp_path / "tfds"))
    # Otherwise TFDS looks for every dataset in its cloud bucket first.
    monkeypatch.setattr("tensorflow_datasets.core.utils.gcs_utils._is_gcs_disabled", True)
    Image.fromarray(photo).save(tmp_path / "validation.png")
    Image.fromarray(photo[:8]).save(tmp_path / "train.png")

    class EvaluationPhotos(tfds.core.GeneratorBasedBuilder):
        VERSION = tfds.core.Version("1.0.0")
        url_infos = None

        def _info(self):
            features = tfds.features.FeaturesDict({"hr": tfds.features.Image()})
            return tfds.core.DatasetInfo(builder=self, features=features)

        def _split_generators(self, dl_manager):
            return {split: self._generate_examples(split) for split in ("train", "validation")}

        def _generate_examples(self, split):
            yield 0, {"hr": (tmp_path / f"{split}.png").read_bytes()}

    assert main(["eval", "tfds:evaluation_photos", "-o", str(out), *QUICK, "--taus", "0"]) == 0
    (record,) = results(out)
    assert (record["image"], record["image_hash"]) == ("validation/00000", content_hash([photo]))


@pytest.fixture
def field(folder, photo):
    samples = photo.transpose(2, 0, 1).astype(np.float32) / 8
    samples[:, :4, :5] = np.nan
    np.savez(folder / "0.npz", samples=samples, axes="TYX")
    return samples


def test_arrays_are_set_against_the_best_peer(evaluate, out, field, params):
    flags = ["--limit", "1", "--models", "adaptive", "--taus", "0.01", "0.001", "--per-image"]
    printed = evaluate(*flags, "--relative").out
    ratios = []
    for tau in (0.01, 0.001):
        records = {r["codec"]: r for r in results(out) if r["tau"] == tau}
        ours = records.pop("adaptive")
        # NumPy multiplies in float32 here, and the codec exactly.
        assert ours["bound"] == pytest.approx(tau * (np.nanmax(field) - np.nanmin(field)))
        assert ours["file_bytes"] == len(nll_jax.encode(params, field, ours["bound"], axes="TYX"))
        assert set(records) - {"sz3"} == {"sperr", "zfp", "lerc"}
        assert {r["mask_errors"] for r in records.values()} == {60} and not ours["mask_errors"]
        ratios.append(ours["file_bytes"] / min(r["file_bytes"] for r in records.values()))
    row = next(line for line in printed.splitlines() if "adaptive" in line)
    means = [f"{ratio:.3f}" for ratio in (*ratios, np.sqrt(np.prod(ratios)))]
    assert [cell.strip() for cell in row.split("|")[3:6]] == means
    assert "mask lost at 60 samples" in printed and "not for arrays" in printed
    assert "Size over the best peer's" in Page(out / "report.html").texts
    assert " 0 new result" in evaluate(*flags, "--relative").err
    assert " 0 new result" not in evaluate(*flags).err


def test_no_stable_adds_a_row_and_losses_are_counted(evaluate, out, field, params):
    flags = ["--limit", "1", "--models", "adaptive", "--peers", "sperr", "--taus", "0.01", "100"]
    printed = evaluate(*flags, "--no-stable").out
    sizes = {(r["codec"], r["stable"], r["tau"]): r["file_bytes"] for r in results(out)}
    assert len(sizes) == 6
    for tau in (0.01, 100):
        size = len(nll_jax.encode(params, field, tau, axes="TYX", stable=False))
        assert sizes["adaptive", False, tau] == size
        ratio = size / sizes["sperr", None, tau]
        row = ["adaptive, effort 1, not stable", "sperr", f"tau {tau}", "0.npz"]
        row += [f"{ratio:.3f}", f"{ratio:.3f}", f"{int(ratio > 1)}/1"]
        assert row in [[c.strip() for c in line.split("|")[1:-1]] for line in printed.splitlines()]


def test_an_array_among_images_leaves_their_tables_alone(evaluate, folder, out):
    flags = ["--models", "--peers", "lerc", "--experiments", "tables", "--taus"]
    before = evaluate(*flags, "2").out
    np.save(folder / "c.npy", np.arange(24, dtype=np.int32).reshape(2, 1, 3, 4) << 20)
    tifffile.imwrite(folder / "d.tif", np.ones((2, 5, 6), np.float32), photometric="minisblack")
    after = evaluate(*flags, "2.0")
    assert after.out.startswith(before) and " 2 new result" in after.err
    assert [record["samples"] for record in results(out)][2:] == [24, 60]


def test_a_peer_for_arrays_takes_images_as_arrays(evaluate, out):
    evaluate("--models", "--peers", "sperr", "--taus", "2")
    assert [(r["codec"], r["max_error"]) for r in results(out)] == [("sperr", 2)] * 2


def test_without_pysz_only_naming_it_is_an_error(evaluate, field, monkeypatch):
    monkeypatch.setitem(sys.modules, "pysz", None)
    assert "pip install pysz" in evaluate("--models", "--limit", "1", "--taus", "1").out
    assert "pip install pysz" in evaluate("--peers", "sz3", status=1).err


def test_an_image_keeps_its_bands_last(evaluate, folder, out, photo, params):
    bands = np.ascontiguousarray(photo[:20].transpose(2, 0, 1))
    tifffile.imwrite(folder / "0.tif", bands, photometric="minisblack", planarconfig="contig")
    evaluate("--models", "adaptive", "--peers", "--taus", "0", "--limit", "1")
    assert results(out)[0]["file_bytes"] == len(nll_jax.encode(params, bands, 0, axes="YXC"))


def test_arrays_without_peers_are_given_in_bits_a_sample(evaluate, folder, out, photo):
    np.save(folder / "0.npy", photo.astype("f4") / 3)
    printed = evaluate("--models", "adaptive", "--peers", "--taus", "0.5", "--limit", "1").out
    assert "Bits a sample" in printed
    assert f"{8 * results(out)[0]['file_bytes'] / photo.size:.3f}" in printed
