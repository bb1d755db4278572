"""The real TFDS library, on datasets made here. Every URL is on loopback."""

import functools
import http.server
import importlib.util
import inspect
import io
import socket
import sys
import threading
import zipfile

import numpy as np
import pytest
import tensorflow_datasets as tfds
from PIL import Image
from tensorflow_datasets.core.download import extractor
from tensorflow_datasets.datasets.div2k import div2k_dataset_builder as div2k

from nll_jax import NllError
from nll_jax.main import main
from nll_jax.training.data.sources import open_source
from nll_jax.training.loop import train

needs_tensorflow = pytest.mark.skipif(
    not importlib.util.find_spec("tensorflow"), reason="needs TensorFlow, from the tfds extra"
)


def png(pixels):
    file = io.BytesIO()
    Image.fromarray(pixels).save(file, "PNG")
    return file.getvalue()


@pytest.fixture
def source():
    from configs import div2k as config

    return config.get_config().data.source


@pytest.fixture(autouse=True)
def serve_div2k_from(tmp_path, monkeypatch):
    """Gives TFDS an empty folder, and DIV2K a closed port until a test names another."""
    monkeypatch.setenv("TFDS_DATA_DIR", str(tmp_path / "tfds"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    def point_at(port):
        urls = {}
        for config in div2k.Builder.BUILDER_CONFIGS:
            names = {key: url.rpartition("/")[2] for key, url in config.download_urls.items()}
            local = {key: f"http://127.0.0.1:{port}/{name}" for key, name in names.items()}
            monkeypatch.setattr(config, "download_urls", local)
            urls.update(dict.fromkeys(local.values()))
        monkeypatch.setattr(div2k.Builder, "url_infos", urls)

    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        point_at(closed.getsockname()[1])
        yield point_at


@pytest.fixture
def prepare(source, photo, tmp_path, monkeypatch):
    """Prepares a small dataset with TFDS's own DIV2K builder, which names the features."""

    def examples(rows):
        for row in rows:
            image = photo[row : row + 32]
            yield row, {"hr": png(image), "lr": png(image[::8, ::8])}

    def make(file_format="array_record", **splits):
        generators = {name: examples(rows) for name, rows in splits.items()}
        with monkeypatch.context() as patch:
            patch.setattr(div2k.Builder, "_split_generators", lambda self, manager: generators)
            patch.setattr(div2k.Builder, "url_infos", None)
            builder = tfds.builder(source.removeprefix("tfds:"), data_dir=tmp_path / "tfds")
            builder.download_and_prepare(file_format=file_format)

    return make


def rows_of(images, photo, validation):
    pieces = [images.pixels(entry) for entry in images.entries if entry.validation == validation]
    return sorted(
        row for piece in pieces for row in range(17) if np.array_equal(piece, photo[row : row + 32])
    )


def test_names_splits_and_the_need_for_tensorflow_are_as_tfds_has_them(source):
    builder = tfds.builder(source.removeprefix("tfds:"))
    assert isinstance(builder, div2k.Builder)
    assert builder.info.features["hr"].shape == (None, None, 3)

    class NoDownloads:
        def download_and_extract(self, urls):
            return dict.fromkeys(urls, "folder")

    splits = builder._split_generators(NoDownloads())
    assert [split.name for split in splits] == ["train", "validation"]
    assert "tf.io.gfile" in inspect.getsource(div2k.Builder._generate_examples)
    assert "tf.io.gfile" in inspect.getsource(extractor)


def test_trains_on_the_hr_feature(prepare, source, photo, micro_config, toy_task, tmp_path):
    prepare(train=range(7), validation=(15, 16))
    images = open_source(source)
    assert rows_of(images, photo, validation=False) == list(range(7))
    assert rows_of(images, photo, validation=True) == [15, 16]
    assert train(micro_config(**{"data.source": source}), tmp_path / "run", toy_task) == 4


def test_without_a_validation_split_some_training_images_are_set_aside(prepare, source, photo):
    prepare(train=range(7), test=(15, 16))
    images = open_source(source)
    aside = rows_of(images, photo, validation=True)
    assert len(aside) == 1
    assert sorted(aside + rows_of(images, photo, validation=False)) == list(range(7))


def test_datasets_that_cannot_be_used(prepare, source):
    with pytest.raises(NllError, match="cannot open 'tfds:div2k/bicubic_x5'"):
        open_source("tfds:div2k/bicubic_x5")
    prepare(test=range(2))
    with pytest.raises(NllError, match="no split 'train'"):
        open_source(source)


def test_with_no_network_the_command_says_how_to_use_a_folder(tmp_path, monkeypatch, capsys):
    from configs import div2k as config

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(div2k.Builder, "download_and_prepare", lambda *_, **__: pytest.fail())
    assert main([f"--config={config.__file__}"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "no connection to http://127.0.0.1" in line and "--config.data.source=FOLDER" in line
    assert not (tmp_path / "runs").exists()


@pytest.fixture
def served(serve_div2k_from, tmp_path, photo):
    """Serves archives laid out as DIV2K's are."""
    site = tmp_path / "site"
    site.mkdir()
    for part, rows in {"train": range(3), "valid": [16]}.items():
        for kind, suffix in {"HR": "", "LR_x8": "x8", "LR_bicubic_X2": "x2"}.items():
            with zipfile.ZipFile(site / f"DIV2K_{part}_{kind}.zip", "w") as archive:
                for row in rows:
                    image = photo[row : row + 32] if kind == "HR" else photo[:4, :8]
                    archive.writestr(f"DIV2K_{part}_{kind}/{row:04}{suffix}.png", png(image))
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=site)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        serve_div2k_from(server.server_port)
        yield
        server.shutdown()


@pytest.mark.parametrize("module", ["tensorflow_datasets", "tensorflow"])
def test_a_missing_extra_is_named(served, source, monkeypatch, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(NllError, match=rf"{module} is not installed.*-m nll_jax.install tfds"):
        open_source(source)


@needs_tensorflow
def test_reads_a_copy_prepared_as_tfrecords(prepare, source, photo):
    prepare("tfrecord", train=range(3), validation=[16])
    assert rows_of(open_source(source), photo, validation=False) == [0, 1, 2]


@needs_tensorflow
def test_downloads_unpacks_and_prepares(served, source, photo):
    images = open_source(source)
    assert rows_of(images, photo, validation=False) == [0, 1, 2]
    assert rows_of(images, photo, validation=True) == [16]
